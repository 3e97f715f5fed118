"""Data that arrives where the patch does not read, and places where it reads but nothing arrives.

An address is only ever suggested for a source that gets nothing, or is shifted: moving one that works would break it.
"""

from collections.abc import Iterator

from bridge.diagnosis import patch_edits
from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.merge.receiver import Receiver, Unpatched, extent
from bridge.merge.rows import Universe
from bridge.merge.sender import NEVER
from bridge.patch import Channels, Place
from bridge.text import runs

_GRACE = 2.5  # seconds that senders get to be heard after a patch is loaded

_Missing = dict[Universe, Channels]


class Addressing:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._reader: dict[Universe, Channels] = {}  # the first source that reads each universe
        self._needs: list[list[tuple[Channels, list[Universe]]]] = []  # of each list, one source must arrive
        for chain in engine.plan.patch.chains:
            lists = [segment.sources for segment in chain.lit_segments]
            for sources in lists + ([(chain.dimmer,)] if chain.dimmer else []):
                self._needs.append([(source, engine.universes_of(source)) for source in sources])
                for source, universes in self._needs[-1]:
                    for universe in universes:
                        self._reader.setdefault(universe, source)
        self._read = {protocol: engine.pixel_universes(protocol) for protocol in engine.receivers}
        self._trigger = engine.dispatch.trigger.layer if engine.dispatch.trigger else None

    def place_of(self, universe: Universe) -> Place:
        trigger = self._trigger
        return _address_place(trigger.source if trigger and universe not in self._reader else self._reader[universe])

    def _missing(self) -> tuple[_Missing, _Missing]:
        """Universes that never came or stopped while the rest of their source goes on; and those of dark segments."""
        gaps: _Missing = {}
        dark: _Missing = {}
        for choices in () if all(universe.members for universe in self._reader) else self._needs:
            live = [(source, universes) for source, universes in choices if any(u.members for u in universes)]
            for source, universes in live:
                gaps.update({u: source for u in universes if not u.rows and not u.terminated})
            if not live and all(u.heard_at == NEVER for _, universes in choices for u in universes):
                dark.update({u: source for source, universes in choices for u in universes})
        return gaps | dark, dark

    def findings(self, now: float) -> Iterator[Finding]:
        missing, dark = self._missing()
        renumbered = list(self._renumbered())
        yield from renumbered
        for receiver in self._engine.receivers.values():
            if renumbered and receiver.protocol == "ddp":
                continue
            own = {u: source for u, source in missing.items() if u.key.protocol == receiver.protocol}
            # Broadcast and multicast for other controllers is normal, as long as we get what we need.
            data = [d for d in receiver.unpatched.values() if now - d.heard_at < 4.5 and (d.unicast or missing)]
            data = [d for d in data if not self._comes_with_the_trigger(receiver.protocol, d)]
            if data:
                yield self._missed_trigger(receiver, data) or self._unpatched(receiver, data, own, dark)
            # A rig that has files to play needs no sender.
            own = {u: source for u, source in own.items() if u not in dark or not self._plays_by_itself}
            if own and now - self._engine.applied_at > _GRACE:
                yield self._silence(receiver, own)

    @property
    def _plays_by_itself(self) -> bool:
        player = self._engine.plan.patch.settings.player
        has_a_show = player and any((player.idle, player.playlist, player.schedule, player.multisync, player.trigger))
        return bool(self._engine.player.frame or has_a_show)

    def _comes_with_the_trigger(self, protocol: str, data: Unpatched) -> bool:
        """The rest of the DDP packet that has it, or what its console broadcasts to other fixtures."""
        trigger, read = self._trigger, self._read[protocol]
        if not trigger or trigger.source.protocol != protocol or trigger.universe.heard_at == NEVER:
            return False
        if protocol == "ddp":
            at = trigger.universe.first
            return data.first <= at < data.first + data.size and not any(0 <= at - u.first < u.size for u in read)
        return not (data.unicast or read)

    def _missed_trigger(self, receiver: Receiver, data: list[Unpatched]) -> Finding | None:
        """Only the trigger reads this protocol, and it has never come."""
        trigger, protocol = self._trigger, receiver.protocol
        if (
            not trigger
            or trigger.source.protocol != protocol
            or self._read[protocol]
            or trigger.universe.heard_at != NEVER
        ):
            return None
        message = f"{data[0].sender.address} sends {receiver.title} {extent(protocol, data)}, unpatched: "
        message += f"the trigger is on {trigger.universe.key}, which gets nothing"
        place = _address_place(trigger.source)
        fix = f"if that is the trigger's console, change `{place[-1]}` here or at the console; otherwise add a chain"
        return Finding("unpatched_universe", protocol, message, fix, place)

    def _renumbered(self) -> Iterator[Finding]:
        """An upload is the same with Keep Channel Numbers off, but the data then starts at 0, and ends too soon."""
        receiver = self._engine.ddp
        if self._engine.plan.patch.settings.xlights and receiver.senders and (ranges := self._read["ddp"]):
            first, end = min(ranges, key=lambda u: u.key), max(u.first + u.size for u in ranges)
            for sender in receiver.senders.values():
                if sender.order.lowest == 0 < first.first and sender.order.end < end:
                    message = f"{sender.key.address} sends DDP channels 1-{sender.order.end}, but the patch reads "
                    message += f"{first.first + 1}-{end}, as they are numbered in the show: pixels are shifted"
                    fix = "turn Keep Channel Numbers on for this controller in xLights"
                    yield Finding("ddp_offset", sender.key.address, message, fix, self.place_of(first))

    def _silence(self, receiver: Receiver, missing: _Missing) -> Finding:
        first = next(iter(missing))
        stopped = first.heard_at != NEVER
        what = extent(receiver.protocol, missing) + f" of ID {first.key.ddp_id}" * bool(first.key.ddp_id)
        message = f"{receiver.title} data for {what} " + ("has stopped" if stopped else "has never arrived")
        if stopped:
            fix = "the rest does arrive: have the sender repeat these too, about once a second"
        elif any(universe.members for universe in self._read[receiver.protocol]):
            fix = "the rest does arrive: add these to the sender's output, or check where the patch reads"
        else:
            fix = f"start the sender's output, aimed at this machine on UDP port {receiver.settings.port}"
        return Finding("never_arrives", receiver.protocol, message, fix, _address_place(missing[first]))

    def _unpatched(self, receiver: Receiver, data: list[Unpatched], own: _Missing, dark: _Missing) -> Finding:
        protocol, numbers, patch = receiver.protocol, [entry.first for entry in data], self._engine.plan.patch
        message = f"{data[0].sender.address} sends {receiver.title} {extent(protocol, data)}"
        if not self._read[protocol] or (dark and not own):
            source = next(iter(dark.values() or self._reader.values()))
            message += f", unpatched: the patch reads {source}"
            fix = f"set `protocol: {protocol}` here, or change the protocol at the sender" if dark else _ADD_A_CHAIN
            is_unheard = all(u.heard_at == NEVER for u in self._read[source.protocol])
            mend = (
                patch_edits.readdressed(patch, source.protocol, protocol, min(numbers)) if dark and is_unheard else None
            )
            return Finding("unpatched_protocol", protocol, message, fix, (*source.place, "protocol"), mend=mend)
        if protocol == "ddp":
            return self._ddp(message, data[0], own)
        patched = {universe.first: universe for universe in self._read[protocol]}
        for first, last in runs(patched):
            for shift, gap, extra in ((-1, last, first - 1), (1, first, last + 1)):
                if patched[gap] in own and patched[gap].heard_at == NEVER and extra in numbers:
                    message += f", unpatched, while universe {gap} gets nothing: the numbering is off by one"
                    fix = f"set `universe: {first + shift}` here; the patch takes the number on the wire"
                    place, mend = (
                        self.place_of(patched[first]),
                        patch_edits.shifted(patch, protocol, range(first, last + 1), shift),
                    )
                    return Finding("off_by_one", (protocol, first), message, fix, place, mend=mend)
        unlit = [universe for universe in own if universe in dark]
        universe = min(unlit or patched.values(), key=lambda universe: universe.key)
        message += f", unpatched: the patch reads {extent(protocol, patched.values())}"
        fix = f"set `universe: {min(numbers)}` here, or change the universes at the sender" if unlit else _ADD_A_CHAIN
        moving = next((range(a, b + 1) for a, b in runs(u.first for u in unlit)), ())
        mend = patch_edits.shifted(patch, protocol, moving, min(numbers) - universe.first)
        return Finding("unpatched_universe", protocol, message, fix, self.place_of(universe), mend=mend)

    def _ddp(self, message: str, data: Unpatched, missing: _Missing) -> Finding:
        receiver, address, ddp_id = self._engine.ddp, data.sender.address, data.sender.identity[0]
        ranges = sorted(self._read["ddp"], key=lambda universe: universe.key)
        reading = [universe for universe in ranges if universe.key.reads(ddp_id)]
        if not reading:
            fix = f"set `id: {ddp_id}` here, or change the ID at the sender" if missing else _ADD_A_CHAIN
            place = (*self._reader[next(iter(missing or ranges))].place, "id")
            message += f" to ID {ddp_id}, which no chain reads"
            return Finding(
                "ddp_ids",
                data.sender,
                message,
                fix,
                place,
                mend=patch_edits.setting(place, ddp_id) if missing else None,
            )
        message += f", beyond the patch, which reads {extent('ddp', reading)}"
        first, sender = reading[0], receiver.senders.get(data.sender)
        lowest = sender.order.lowest if sender else first.first
        # A patch may well read only a part of what is sent. It is misplaced if what is sent does not cover it.
        uncovered = lowest > first.first or any(universe in missing for universe in reading)
        if lowest != first.first and uncovered and not (sender and first.rows and sender not in first.rows):
            switch = "off" if lowest > first.first else "on"
            fix = f"its offsets start at {lowest}: set `channel: {lowest + 1}` here, "
            fix += f"or turn Keep Channel Numbers {switch} in xLights"
            mend = patch_edits.offset(self._engine.plan.patch, first.first + 1, lowest - first.first)
            return Finding("ddp_offset", address, message, fix, self.place_of(first), mend=mend)
        may_be_renumbered = self._engine.plan.patch.settings.xlights and lowest == 0 < first.first
        fix = "if pixels are shifted, turn Keep Channel Numbers on in xLights; or, " * bool(may_be_renumbered)
        return Finding("ddp_offset", address, message, fix + _ADD_A_CHAIN, self.place_of(reading[-1]))


_ADD_A_CHAIN = "if it is meant for this bridge, add a chain for it"


def _address_place(source: Channels) -> Place:
    return (*source.place, "channel" if source.protocol == "ddp" else "universe")
