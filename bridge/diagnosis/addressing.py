"""Data that arrives where the patch does not read, and places where it reads but nothing arrives."""

from collections.abc import Iterator

from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.merge.feed import NEVER, Feed
from bridge.merge.router import Router, Stray, extent
from bridge.patch import Channels, Place
from bridge.text import runs

_GRACE = 2.5  # seconds that senders get to be heard after a patch is loaded

_Missing = dict[Feed, Channels]


class Addressing:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._reader: dict[Feed, Channels] = {}  # the first source that reads each feed
        self._needs: list[list[tuple[Channels, list[Feed]]]] = []  # of each list, one source must arrive
        for chain in engine.plan.patch.chains:
            lists = [segment.sources for segment in chain.lit_segments]
            for sources in lists + ([(chain.dimmer,)] if chain.dimmer else []):
                self._needs.append([(source, engine.feeds_of(source)) for source in sources])
                for source, feeds in self._needs[-1]:
                    for feed in feeds:
                        self._reader.setdefault(feed, source)

    def place_of(self, feed: Feed) -> Place:
        return _address_place(self._reader[feed])

    def _missing(self) -> _Missing:
        """Feeds that never came, or that stopped while the rest of their source goes on."""
        missing: _Missing = {}
        if all(feed.members for feed in self._reader):
            return missing
        for options in self._needs:
            live = [(source, feeds) for source, feeds in options if any(feed.members for feed in feeds)]
            for source, feeds in live:
                missing.update({feed: source for feed in feeds if not feed.streams and not feed.terminated})
            if not live and all(feed.heard_at == NEVER for _, feeds in options for feed in feeds):
                missing.update({feed: source for source, feeds in options for feed in feeds})
        return missing

    def findings(self, now: float) -> Iterator[Finding]:
        routers = self._engine.routers.values()
        missing = self._missing()
        for router in (router for router in routers if router.feeds or router.strays):
            own = {feed: source for feed, source in missing.items() if feed.key.protocol == router.protocol}
            # Broadcast and multicast for other controllers is normal, as long as we get what we need.
            strays = [s for s in router.strays.values() if now - s.heard_at < 4.5 and (s.unicast or missing)]
            if strays:
                yield self._stray_finding(router, strays, own, missing)
            if own and now - self._engine.applied_at > _GRACE:
                yield self._silence(router, own)

    def _silence(self, router: Router, missing: _Missing) -> Finding:
        first = next(iter(missing))
        what = extent(router.protocol, missing)
        stopped = first.heard_at != NEVER
        message = f"{router.title} data for {what} " + ("has stopped" if stopped else "has never arrived")
        if any(feed.members for feed in router.feeds.values()):
            fix = "the rest does arrive: add these to the sender's output, or patch fewer pixels"
        else:
            fix = f"start the sender's output, aimed at this machine on UDP port {router.settings.port}"
        return Finding("never_arrives", router.protocol, message, fix, _address_place(missing[first]))

    def _stray_finding(self, router: Router, strays: list[Stray], own: _Missing, missing: _Missing) -> Finding:
        sender, numbers = strays[0].address, [stray.first for stray in strays]
        message = f"{sender} sends {router.title} {extent(router.protocol, strays)}"
        if not router.feeds or (missing and not own):
            source = next(iter(missing.values() or self._reader.values()))
            message += f", unpatched: the patch reads {source}"
            fix = f"set `protocol: {router.protocol}` here, or change the protocol at the sender"
            return Finding("unpatched_protocol", router.protocol, message, fix, (*source.place, "protocol"))
        if router.protocol == "ddp":
            return self._ddp_offsets(message, sender)
        patched = {feed.first: feed for feed in router.feeds.values()}
        for first, last in runs(patched):
            for shift, gap, extra in ((-1, last, first - 1), (1, first, last + 1)):
                if patched[gap] in own and extra in numbers:
                    message += f", unpatched, while universe {gap} gets nothing: the numbering is off by one"
                    fix = f"set `universe: {first + shift}` here; the patch takes the number on the wire"
                    return Finding("off_by_one", (router.protocol, first), message, fix, self.place_of(patched[first]))
        feed = min(own or patched.values(), key=lambda feed: feed.key)
        message += f", unpatched: the patch reads {extent(router.protocol, patched.values())}"
        fix = f"set `universe: {min(numbers)}` here" if own else "add a chain for it"
        fix += ", or change the universes at the sender"
        return Finding("unpatched_universe", router.protocol, message, fix, self.place_of(feed))

    def _ddp_offsets(self, message: str, address: str) -> Finding:
        router = self._engine.ddp
        feeds = sorted(router.feeds.values(), key=lambda feed: feed.key)
        message += f", beyond the patch, which reads {extent(router.protocol, feeds)}"
        lowest = router.senders[address].lowest if address in router.senders else None
        if lowest is not None and lowest != feeds[0].first:
            switch = "off" if lowest > feeds[0].first else "on"
            fix = f"its offsets start at {lowest}: set `channel: {lowest + 1}` here, "
            fix += f"or turn Keep Channel Numbers {switch} in xLights"
            return Finding("ddp_offset", address, message, fix, self.place_of(feeds[0]))
        fix = "add the pixels to the patch, or send fewer"
        return Finding("ddp_offset", address, message, fix, self.place_of(feeds[-1]))


def _address_place(source: Channels) -> Place:
    return (*source.place, "channel" if source.protocol == "ddp" else "universe")
