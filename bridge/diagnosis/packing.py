"""Senders that fill their universes otherwise than the patch reads them."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from bridge.diagnosis import patch_edits
from bridge.engine.loop import Engine
from bridge.findings import Finding, PatchEdit
from bridge.merge.rows import Universe
from bridge.patch import Channels

_LOOKS_TO_BE_SURE = 2
_STEADY = 3.5  # seconds for which packets must keep their length: some senders end them at the last channel in use


class _Read(NamedTuple):
    source: Channels
    universe: Universe
    end: int  # of the slots read
    following: Universe | None  # where the source runs on


class Packing:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        furthest: dict[Universe, _Read] = {}
        for source in engine.plan.patch.sources():
            universes = engine.universes_of(source)
            for span, universe, following in zip(source.spans, universes, [*universes[1:], None], strict=True):
                end = span.size if source.protocol == "ddp" else span.start + span.size
                known = furthest.get(universe)
                if not known or (end, following is not None) > (known.end, known.following is not None):
                    furthest[universe] = _Read(source, universe, end, following)
        self._reads = list(furthest.values())
        self._edits: dict[tuple[str, int, int, int], PatchEdit | None] = {}
        self._holes: Counter[Universe] = Counter()
        self._fills_512: set[Universe] = set()

    def findings(self, now: float) -> Iterator[Finding]:
        for read in self._reads:
            source, universe, end, following = read
            if not universe.members:
                continue
            longest = max([row.longest for row in universe.members])
            runs_on = following is not None and bool(following.members) and source.protocol != "ddp"
            if longest < end:
                if longest and not any(row.lengths_vary for row in universe.members):
                    yield from self._too_short(read, longest, runs_on, now)
            elif runs_on and end == 510 and self._uses_spare_slots(universe):
                yield self._mismatch(read, 512, "uses channels 511 and 512 of")
            elif runs_on and end == 512 and self._leaves_a_hole(read):
                yield self._mismatch(read, 510, "never uses channels 511 and 512 of")

    def _uses_spare_slots(self, universe: Universe) -> bool:
        """Channels 511 and 512, unless the trigger is there."""
        trigger, spare = self._engine.plan.patch.trigger, {510, 511}
        if trigger and (trigger.protocol, trigger.universe) == universe.key[:2]:
            spare.discard(trigger.channel - 1)
        return any(buffer[slot] for buffer in universe.buffers for slot in spare)

    def _too_short(self, read: _Read, length: int, runs_on: bool, now: float) -> Iterator[Finding]:
        source, row = read.source, read.universe.members[0]
        steady = now - row.since > _STEADY and now - row.heard_at < _STEADY
        # A sender that puts fewer channels into each universe needs more universes than the patch reads.
        overflows = source.spans[-1].universe + 1 in self._engine.receivers[source.protocol].unpatched
        if source.protocol != "ddp" and (length == 510 or (steady and overflows and runs_on)):
            yield self._mismatch(read, length, f"sends {length} channels in")
        elif steady and not (overflows and len(source.spans) > 1):
            message = f"{row.sender} sends only the first {length} channels of {read.universe.key}, "
            message += f"but the patch reads {read.end}: the pixels past them get nothing"
            fix = "if those should be lit, have the sender send all the channels that the patch reads"
            yield Finding("short_data", source.place, message, fix, source.place)

    def _leaves_a_hole(self, read: _Read) -> bool:
        """Most senders pad 510 channels to 512. That shows as two zeros, always, between lit neighbours."""
        universe, levels, width = read.universe, read.universe.levels, read.source.footprint
        if levels[510:] != b"\0\0":
            self._fills_512.add(universe)
        if universe in self._fills_512 or not read.following:
            return False
        # The same two colours of the pixel before, and of what would be the next one.
        if any(levels[510 - width : 512 - width]) and any(read.following.levels[:width]):
            self._holes[universe] += 1
        return self._holes[universe] >= _LOOKS_TO_BE_SURE

    def _mismatch(self, read: _Read, size: int, what: str) -> Finding:
        source, sender = read.source, read.universe.members[0].sender
        message = f"{sender} {what} {read.universe.key}, but the patch reads {source.universe_size} a universe: "
        message += "later pixels are shifted"
        fix = f"set `universe_size: {size}` here, or {source.universe_size} channels a universe at the sender"
        if (kind := (source.protocol, source.universe_size, source.footprint, size)) not in self._edits:
            self._edits[kind] = patch_edits.repacked(self._engine.plan.patch, source, size)
        place = (*source.place, "universe_size")
        return Finding("universe_size", source.place, message, fix, place, mend=self._edits[kind])
