"""What the three protocols' routers share: their feeds, their counters and their view of strays."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import ClassVar

from bridge.findings import Finding, Findings
from bridge.inputs.batch import Batch
from bridge.merge.feed import Feed, FeedKey, Sender, Stream
from bridge.merge.sync import SyncClock
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.patch.model import Input
from bridge.text import quoted, ranges

MAX_STRAYS = 256
STRAY_MEMORY = 5.0


@dataclass(slots=True)
class Stray:
    """Data that the patch has no use for: a universe, or a run of DDP bytes."""

    first: int
    size: int
    address: str
    unicast: bool  # it was meant for this machine, not for all on the network
    heard_at: float

    def receive(self, number: int, levels: bytes, now: float) -> None:
        self.heard_at = now


def extent(protocol: str, parts: Collection[Feed | Stray]) -> str:
    """As `universes 1-3, 7`, or for DDP `channels 1-600`."""
    firsts = [part.first for part in parts]
    if protocol == "ddp":
        return f"channels {min(firsts) + 1}-{max(part.first + part.size for part in parts)}"
    return f"universe{'s' * (len(firsts) > 1)} {ranges(firsts)}"


class Router(ABC):
    """Takes one protocol's packets to the feeds that the patch reads."""

    protocol: ClassVar[str]
    sync_name: ClassVar[str]

    def __init__(self, settings: Input, findings: Findings) -> None:
        self.settings = settings
        self.findings = findings
        self.title = PROTOCOL_TITLES[self.protocol]
        self.feeds: dict[FeedKey, Feed] = {}
        self.strays: dict[int, Stray] = {}
        self.packets = self._packets_when_aged = 0
        self.heard: list[Feed] = []  # the feeds that may have streams, as of the last `age`
        self.malformed: Counter[str] = Counter()
        self.discarded: Counter[str] = Counter()

    @abstractmethod
    def route(self, batch: Batch, now: float) -> None: ...

    @abstractmethod
    def _forget_routes(self) -> None:
        """Drop every shortcut from a packet to a stream or a stray."""

    @abstractmethod
    def _clocks_in_use(self) -> Iterator[tuple[Sender, SyncClock]]: ...

    def feed_for(self, key: FeedKey) -> Feed:
        """The feed in use, with its levels and sources, or else a new one for `configure`."""
        return self.feeds.get(key) or Feed(key, self.discarded)

    def configure(self, settings: Input, feeds: dict[FeedKey, Feed], now: float) -> None:
        ltp = settings.merge == "ltp"
        old, self.feeds, self.settings = self.feeds, feeds, settings
        for key, feed in feeds.items():
            if key not in old:
                self._prepare(feed, now)
        for key, feed in old.items():
            if key not in self.feeds:
                feed.remove(list(feed.streams.values()), now)
        for feed in self.feeds.values():
            if feed.merger.ltp != ltp:
                feed.set_mode(ltp, now)
        if not settings.sync:
            for _, clock in self._clocks_in_use():
                clock.give_up(now)
        self.heard = [feed for feed in feeds.values() if feed.streams]
        self.strays.clear()
        self._forget_routes()

    def _prepare(self, feed: Feed, now: float) -> None:  # noqa: B027
        """Called for each feed that is new to the patch."""

    def streams(self) -> Iterator[Stream]:
        for feed in self.feeds.values():
            yield from feed.streams.values()

    def age(self, now: float) -> None:
        # Sync first: what it still holds belongs to streams that may time out next.
        for sender, clock in self._clocks_in_use():
            if clock.overdue(now):
                self._sync_lost(sender, clock, now)
        if self.packets != self._packets_when_aged:  # only a packet can give a feed a stream
            self._packets_when_aged, self.heard = self.packets, list(self.feeds.values())
        elif self.heard:
            self.heard = [feed for feed in self.heard if feed.streams]
        for feed in self.heard:
            if feed.streams and not feed.convoy and (gone := feed.age(now)):
                self._timed_out(gone, now)
                for stream in (stream for stream in gone if stream.joined):
                    message = f"{self.title} from {who(stream)} has stopped"
                    self.findings.report(Finding("source_lost", stream.sender, message, remark=True), now)
        stale = [first for first, stray in self.strays.items() if now - stray.heard_at > STRAY_MEMORY]
        for first in stale:
            del self.strays[first]
        if stale:
            self._forget_routes()

    @abstractmethod
    def _timed_out(self, streams: list[Stream], now: float) -> None: ...

    @abstractmethod
    def prune(self, now: float) -> None:
        """Forget senders that have left. About once a second is enough."""

    def _sync_lost(self, sender: Sender, clock: SyncClock, now: float) -> None:
        place = ("inputs", self.protocol)
        stopped = f"{self.sync_name} from {sender.address} stopped while its data went on"
        if clock.freezes:
            fix = "restart sync at the sender, or turn `freeze_on_sync_loss` off"
            finding = Finding("sync_lost", sender, f"{stopped}, so its pixels are frozen", fix, place)
        else:
            message = f"{stopped}; its pixels were held for {clock.timeout:g} s and now show data on arrival"
            finding = Finding("sync_lost", sender, message, "if it recurs, set `sync: false` here", place)
        if clock.held:
            self.findings.report(finding, now)
        if not clock.freezes:
            clock.give_up(now)

    def _stray(self, first: int, size: int, batch: Batch, index: int, now: float) -> Stray | None:
        address, unicast = batch.address(index), batch.arrival(index).unicast
        stray = self.strays.get(first)
        if stray:
            stray.size, stray.address, stray.heard_at = size, address, now
        elif len(self.strays) < MAX_STRAYS:
            stray = self.strays[first] = Stray(first, size, address, unicast, now)
        return stray

    def _reject(self, reason: str, address: str, now: float) -> None:
        self.malformed[reason] += 1
        message = f"malformed {self.title} packets from {address} are dropped ({reason.replace('_', ' ')})"
        fix = f"check that this sender is set to {self.title}, on port {self.settings.port}"
        self.findings.report(Finding("malformed", (self.protocol, reason), message, fix), now)

    def _crowded(self, sender: Sender, what: str, limit: int, now: float) -> None:
        self.discarded["too_many_sources"] += 1
        message = f"{what} has its limit of {limit} sources, so {sender.address} is ignored"
        self.findings.report(Finding("too_many_sources", what, message, "stop one of the others"), now)


def who(stream: Stream) -> str:
    address = stream.sender.address
    return f"{quoted(stream.name)} at {address}" if stream.name else address
