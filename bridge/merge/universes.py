"""The routing that Art-Net and sACN share."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Literal

from bridge.findings import Findings
from bridge.inputs.batch import ADDRESS_SIZE, Batch
from bridge.merge.convoy import SMALLEST, Convoy, Member
from bridge.merge.feed import Feed, FeedKey, Listener, Sender, Stream
from bridge.merge.router import Router, Stray
from bridge.merge.sync import SyncClock
from bridge.patch.model import Input
from bridge.protocols import MalformedError

MAX_ROUTES = 16_384
MAX_SYNC_SENDERS = 256
_QUIET = 0.5  # seconds; well under every protocol's timeout


class UniverseRouter(Router):
    """A sender repeats one header, frame after frame, but for the sequence number.

    So only the first packet with a given address and header is parsed. Later ones find their stream by
    looking those bytes up.
    """

    sequence_at: ClassVar[int]
    universe_at: ClassVar[int]
    byte_order: ClassVar[Literal["big", "little"]]
    header_size: ClassVar[int]

    def __init__(self, settings: Input, findings: Findings) -> None:
        super().__init__(settings, findings)
        self._routes: dict[bytes, tuple[Stream | Stray, int, int]] = {}  # target, packet size, end of levels
        self._route_of: dict[Stream, bytes] = {}
        self._convoys: dict[bytes, Convoy] = {}  # by the universe, as the packet has it
        self._clocks: dict[tuple[Sender, int], SyncClock] = {}  # by sender and sync address

    @abstractmethod
    def _handle(self, batch: Batch, index: int, now: float) -> tuple[Stream | Stray, int] | None:
        """Parse and apply a packet. Returns where its like may go unparsed, and how many levels they hold."""

    def route(self, batch: Batch, now: float) -> None:
        buffer, sizes, starts, routes, convoys = batch.buffer, batch.sizes, batch.starts, self._routes, self._convoys
        sequence_at, universe_at, header_size = self.sequence_at, self.universe_at, self.header_size
        index, count = 0, len(sizes)
        self.packets += count
        while index < count:
            start = starts[index]
            if convoys and (convoy := convoys.get(buffer[start + universe_at : start + universe_at + 2])):
                if taken := convoy.take(batch, index, now):
                    index += taken
                    continue
                self._disband(convoy)
            number = buffer[start + sequence_at]
            buffer[start + sequence_at] = 0
            key = buffer[start - ADDRESS_SIZE : start + header_size]
            route = routes.get(key)
            if route is not None and route[1] == sizes[index]:
                route[0].receive(number, buffer[start + header_size : start + route[2]], now)
            else:
                buffer[start + sequence_at] = number
                self._learn(key, batch, index, now)
            index += 1

    def form_convoys(self) -> None:
        """Call `disband_convoys` before looking at streams or changing the patch."""
        candidates: dict[Listener, list[Member]] = {}
        for _, feed in sorted(self.feeds.items()):
            key = self._route_of.get(feed.sole) if feed.sole and len(feed.streams) == 1 else None
            if key and feed.sole and feed.sole.slot_priorities is None and len(feed.listeners) == 1:
                _, size, end = self._routes[key]
                candidates.setdefault(feed.listeners[0], []).append(
                    Member(feed.sole, key, size, end - self.header_size)
                )
        for gate, members in candidates.items():
            if len(members) >= SMALLEST and (convoy := Convoy.form(members, gate, self.sequence_at)):
                self._convoys.update({self._universe_field(member.stream): convoy for member in members})

    def _universe_field(self, stream: Stream) -> bytes:
        return stream.feed.first.to_bytes(2, self.byte_order)

    def _disband(self, convoy: Convoy) -> None:
        convoy.disband()
        for stream in convoy.streams:
            del self._convoys[self._universe_field(stream)]

    def age(self, now: float) -> None:
        # Only streams are aged, so a convoy that has gone quiet must hand its own back.
        for convoy in set(self._convoys.values()):
            if now - convoy.heard_at >= _QUIET:
                self._disband(convoy)
        super().age(now)

    def disband_convoys(self) -> None:
        for convoy in set(self._convoys.values()):
            convoy.disband()
        self._convoys.clear()

    def _learn(self, key: bytes, batch: Batch, index: int, now: float) -> None:
        try:
            found = self._handle(batch, index, now)
        except MalformedError as error:
            self._reject(error.reason, batch.address(index), now)
            return
        if found:
            if len(self._routes) >= MAX_ROUTES:
                self._forget_routes()
            target, count = found
            if isinstance(target, Stream):
                # Its earlier header may carry another priority or sync address, and must be parsed again.
                self._forget_route(target)
                self._route_of[target] = key
            self._routes[key] = target, batch.sizes[index], self.header_size + count

    def _forget_route(self, stream: Stream) -> None:
        self._routes.pop(self._route_of.pop(stream, b""), None)

    def _forget_routes(self) -> None:
        self._routes.clear()
        self._route_of.clear()

    def _timed_out(self, streams: list[Stream], now: float) -> None:
        for stream in streams:
            self._forget_route(stream)

    def feed(self, universe: int) -> Feed | None:
        feed = self.feeds.get(FeedKey(self.protocol, universe))
        if feed and feed.convoy:
            self._disband(feed.convoy)
        return feed

    def _stream(self, feed: Feed, sender: Sender, priority: int, now: float) -> Stream | None:
        if stream := feed.streams.get(sender):
            return stream
        before = list(feed.streams.values())
        stream = feed.admit(sender, priority, now)
        if stream is None:
            self._crowded(sender, str(feed.key), feed.rules.max_sources, now)
        for other in before:
            if other.sender not in feed.streams:
                self._forget_route(other)
        return stream

    def _clock(self, sender: Sender, address: int) -> SyncClock | None:
        if not self.settings.sync:
            return None
        if (sender, address) not in self._clocks and len(self._clocks) < MAX_SYNC_SENDERS:
            self._clocks[sender, address] = SyncClock(self.protocol)
        return self._clocks.get((sender, address))

    def _clocks_in_use(self) -> Iterator[tuple[Sender, SyncClock]]:
        return ((sender, clock) for (sender, _), clock in self._clocks.items())

    def prune(self, now: float) -> None:
        if self._clocks:
            used = {stream.clock for stream in self.streams()}
            self._clocks = {
                key: clock
                for key, clock in self._clocks.items()
                if clock in used or now - clock.synced_at < clock.timeout
            }
