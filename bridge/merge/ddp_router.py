from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bridge.findings import Finding, Findings
from bridge.inputs.batch import ADDRESS_SIZE, Arrival, Batch
from bridge.merge.feed import RULES, Feed, FeedKey, Sender, Stream
from bridge.merge.router import Router, Stray
from bridge.merge.sync import SyncClock
from bridge.patch.model import Input
from bridge.protocols import MalformedError, ddp

_MAX_ROUTES = 16_384
_MAX_HELD = 65_536  # pieces; past this a sender is not making frames
_PRIORITY = 100

_Piece = tuple[tuple[Stream, int], slice]  # a stream and the first slot in it, and the part of the packet


class DdpSender:
    """A DDP sender may skip what has not changed, so it lives and is lost as a whole, not by range."""

    def __init__(self, sender: Sender, now: float) -> None:
        self.sender = sender
        self.clock = SyncClock("ddp")
        self.heard_at = now
        self.previous = (0, b"")  # the sequence number of its last packet, and that packet
        self.lowest: int | None = None  # the first offset that it sends


@dataclass(slots=True)
class _Route:
    sender: DdpSender
    size: int
    pieces: list[_Piece]
    stray: Stray | None
    push: bool


class DdpRouter(Router):
    protocol = "ddp"
    sync_name = "DDP PUSH"
    on_query: Callable[[ddp.Query, Arrival, float], None] | None = None

    def __init__(self, settings: Input, findings: Findings) -> None:
        super().__init__(settings, findings)
        self.senders: dict[str, DdpSender] = {}
        self._routes: dict[bytes, _Route] = {}
        self._ordered: list[Feed] = []
        self._starts = self._ends = np.zeros(0, np.int64)

    def configure(self, settings: Input, feeds: dict[FeedKey, Feed], now: float) -> None:
        super().configure(settings, feeds, now)
        self._ordered = sorted(self.feeds.values(), key=lambda feed: feed.key)
        self._starts = np.array([feed.first for feed in self._ordered], np.int64)
        self._ends = np.array([feed.first + feed.size for feed in self._ordered], np.int64)

    def _prepare(self, feed: Feed, now: float) -> None:
        """A range that a reload has moved starts with the bytes already received for it."""
        levels = bytearray(feed.size)
        for old, start, end in self._overlaps(feed.first, feed.first + feed.size):
            levels[start - feed.first : end - feed.first] = old.levels[start - old.first : end - old.first]
        feed.levels = bytes(levels)

    def _overlaps(self, start: int, end: int) -> Iterator[tuple[Feed, int, int]]:
        for number in np.flatnonzero((self._starts < end) & (self._ends > start)):
            feed = self._ordered[number]
            yield feed, max(start, feed.first), min(end, feed.first + feed.size)

    def route(self, batch: Batch, now: float) -> None:
        buffer, routes = batch.buffer, self._routes
        self.packets += len(batch.sizes)
        for index, (start, size) in enumerate(zip(batch.starts, batch.sizes, strict=False)):
            number = buffer[start + ddp.SEQUENCE_AT]
            buffer[start + ddp.SEQUENCE_AT] = 0
            key = buffer[start - ADDRESS_SIZE : start + ddp.HEADER_SIZE]
            route = routes.get(key)
            if route is None or route.size != size:
                route = self._learn(key, batch, index, now)
                if route is None:
                    continue
            sender, packet = route.sender, buffer[start : start + size]
            sender.heard_at = now
            if number & 0x0F and route.pieces and (number, packet) == sender.previous:
                self.discarded["out_of_order"] += 1
            else:
                sender.previous = number, packet
                self._data(route, packet, now)

    def _learn(self, key: bytes, batch: Batch, index: int, now: float) -> _Route | None:
        """As for universes, a sender repeats its headers, and only the first of each is parsed."""
        raw, address = batch.packet(index), batch.address(index)
        try:
            packet = ddp.parse(raw)
        except MalformedError as error:
            self._reject(error.reason, address, now)
            return None
        if not isinstance(packet, ddp.Data):
            self._not_pixels(packet, batch.arrival(index), now)
            return None
        if (sender := self.senders.get(address) or self._admit(address, packet, now)) is None:
            return None
        offset, size = packet.offset, len(packet.levels)
        pieces, stray = [], None
        if size:
            sender.lowest = offset if sender.lowest is None else min(sender.lowest, offset)
            pieces = list(self._pieces(sender, offset, size, packet.header_size - offset, now))
            # Gaps between patched ranges are the user's choice; only data outside them all is a stray.
            if not self._ordered or offset + size <= self._starts[0] or offset + size > self._ends.max():
                stray = self._stray(offset, size, batch, index, now)
        if len(self._routes) >= _MAX_ROUTES:
            self._routes.clear()
        self._routes[key] = _Route(sender, len(raw), pieces, stray, packet.push and self.settings.sync)
        return self._routes[key]

    def _pieces(self, sender: DdpSender, offset: int, size: int, shift: int, now: float) -> Iterator[_Piece]:
        for feed, start, end in self._overlaps(offset, offset + size):
            if stream := feed.streams.get(sender.sender) or feed.admit(sender.sender, _PRIORITY, now):
                stream.clock = sender.clock
                stream.longest = max(stream.longest, end - feed.first)
                yield (stream, start - feed.first), slice(start + shift, end + shift)

    def _admit(self, address: str, packet: ddp.Data, now: float) -> DdpSender | None:
        sender, limit = Sender(self.protocol, address), RULES["ddp"].max_sources
        if len(self.senders) >= limit:
            # One that lights nothing here, such as a broadcaster of PUSH for others, gives up its place.
            lighting = {stream.sender.address for stream in self.streams()}
            idle = next((other for other in self.senders if other not in lighting), None)
            if idle is None:
                if packet.levels:
                    self._crowded(sender, "DDP", limit, now)
                return None
            del self.senders[idle]
            self._forget_routes()
        self.senders[address] = DdpSender(sender, now)
        return self.senders[address]

    def _data(self, route: _Route, packet: bytes, now: float) -> None:
        clock = route.sender.clock
        if route.stray:
            route.stray.heard_at = now
        for place, part in route.pieces:
            stream, slot = place
            stream.heard_at = now
            if not slot:
                stream.packets += 1  # one a frame, as for a universe
            if clock.active:
                clock.held[place] = packet[part]
            else:
                stream.feed.announce(stream, slot, part.stop - part.start, 1, now)
                stream.feed.write(stream, slot, packet[part], now)
        if route.push:
            if not clock.active:
                self._release_all(route.sender)
            clock.sync(now)
        elif len(clock.held) > _MAX_HELD:
            clock.release(now)

    def _release_all(self, sender: DdpSender) -> None:
        """A sender's first PUSH ends a frame whose packets were not held."""
        for stream in self.streams():
            if stream.sender == sender.sender:
                for listener in stream.feed.listeners:
                    listener.release_open()

    def _not_pixels(self, packet: ddp.Query | ddp.Reply | ddp.Other, arrival: Arrival, now: float) -> None:
        if isinstance(packet, ddp.Query) and self.on_query:
            self.on_query(packet, arrival, now)
        elif isinstance(packet, ddp.Other):
            self.discarded["not_pixels"] += 1
            message = f"DDP from {arrival.address} is not pixel data (ID {packet.target}), and is ignored"
            finding = Finding("not_pixels", packet.target, message, "set the sender's destination ID to 1")
            self.findings.report(finding, now)

    def _forget_routes(self) -> None:
        self._routes.clear()

    def _timed_out(self, streams: list[Stream], now: float) -> None:
        self._forget_routes()

    def _clocks_in_use(self) -> Iterator[tuple[Sender, SyncClock]]:
        return ((sender.sender, sender.clock) for sender in self.senders.values())

    def age(self, now: float) -> None:
        for stream in self.streams():
            if sender := self.senders.get(stream.sender.address):
                stream.heard_at = sender.heard_at
        super().age(now)

    def prune(self, now: float) -> None:
        lighting = {stream.sender.address for stream in self.streams()}
        for address, sender in list(self.senders.items()):
            if address not in lighting and now - sender.heard_at >= RULES["ddp"].timeout:
                del self.senders[address]
                self._forget_routes()
