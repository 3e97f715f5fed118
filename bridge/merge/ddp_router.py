from collections.abc import Callable, Iterator

import numpy as np

from bridge.findings import Finding, Findings
from bridge.inputs.batch import Arrival, Batch
from bridge.merge.feed import RULES, Feed, FeedKey, Sender, Stream
from bridge.merge.router import Router, Stray
from bridge.merge.sync import SyncClock
from bridge.patch.model import Input
from bridge.protocols import MalformedError, ddp

_MAX_ROUTES = 16_384
_MAX_HELD = 65_536  # pieces; past this a sender is not making frames
_PRIORITY = 100

_Piece = tuple[Stream, int, int, int]  # the stream, the first slot in it, and the slice of the packet


class DdpSender:
    """A DDP sender may skip what has not changed, so it lives and is lost as a whole, not by range."""

    def __init__(self, sender: Sender, now: float) -> None:
        self.sender = sender
        self.clock = SyncClock("ddp")
        self.routes: dict[tuple[int, int], tuple[list[_Piece], Stray | None]] = {}  # by offset and length
        self.heard_at = now
        self.previous = b""
        self.lowest: int | None = None  # the first offset that it sends


class DdpRouter(Router):
    protocol = "ddp"
    sync_name = "DDP PUSH"
    on_query: Callable[[ddp.Query, Arrival, float], None] | None = None

    def __init__(self, settings: Input, findings: Findings) -> None:
        super().__init__(settings, findings)
        self.senders: dict[str, DdpSender] = {}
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
        self.packets += len(batch.sizes)
        for index in range(len(batch.sizes)):
            raw, address = batch.packet(index), batch.address(index)
            try:
                packet = ddp.parse(raw)
            except MalformedError as error:
                self._reject(error.reason, address, now)
                continue
            if not isinstance(packet, ddp.Data):
                self._not_pixels(packet, batch.arrival(index), now)
            elif sender := self.senders.get(address) or self._admit(address, packet, now):
                sender.heard_at = now
                if packet.sequence and packet.levels and raw == sender.previous:
                    self.discarded["out_of_order"] += 1
                    continue
                sender.previous = raw
                self._data(sender, packet, batch, index, now)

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
        self.senders[address] = DdpSender(sender, now)
        return self.senders[address]

    def _data(self, sender: DdpSender, packet: ddp.Data, batch: Batch, index: int, now: float) -> None:
        offset, _, push, levels = packet
        clock = sender.clock
        push = push and self.settings.sync
        if levels:
            pieces, stray = sender.routes.get((offset, len(levels))) or self._learn(sender, packet, batch, index, now)
            if stray:
                stray.heard_at = now
            for stream, slot, start, end in pieces:
                stream.heard_at = now
                stream.packets += not slot  # one a frame, as for a universe
                if clock.active:
                    clock.held[stream, slot] = levels[start:end]
                else:
                    stream.feed.announce(stream, slot, end - start, 1, now)
                    stream.feed.write(stream, slot, levels[start:end], now)
        if push and not clock.active:
            self._release_all(sender)
        if push:
            clock.sync(now)
        elif len(clock.held) > _MAX_HELD:
            clock.release(now)

    def _release_all(self, sender: DdpSender) -> None:
        """A sender's first PUSH ends a frame whose packets were not held."""
        for stream in self.streams():
            if stream.sender == sender.sender:
                for listener in stream.feed.listeners:
                    listener.release_open()

    def _learn(
        self, sender: DdpSender, packet: ddp.Data, batch: Batch, index: int, now: float
    ) -> tuple[list[_Piece], Stray | None]:
        offset, size = packet.offset, len(packet.levels)
        sender.lowest = offset if sender.lowest is None else min(sender.lowest, offset)
        pieces = []
        for feed, start, end in self._overlaps(offset, offset + size):
            if stream := feed.streams.get(sender.sender) or feed.admit(sender.sender, _PRIORITY, now):
                stream.clock = sender.clock
                stream.longest = max(stream.longest, end - feed.first)
                pieces.append((stream, start - feed.first, start - offset, end - offset))
        # Gaps between patched ranges are the user's choice; only data outside them all is a stray.
        outside = not self._ordered or offset + size <= self._starts[0] or offset + size > self._ends.max()
        stray = self._stray(offset, size, batch, index, now) if outside else None
        if len(sender.routes) >= _MAX_ROUTES:
            sender.routes.clear()
        sender.routes[offset, size] = pieces, stray
        return pieces, stray

    def _not_pixels(self, packet: ddp.Query | ddp.Reply | ddp.Other, arrival: Arrival, now: float) -> None:
        if isinstance(packet, ddp.Query) and self.on_query:
            self.on_query(packet, arrival, now)
        elif isinstance(packet, ddp.Other):
            self.discarded["not_pixels"] += 1
            message = f"DDP from {arrival.address} is not pixel data (ID {packet.target}), and is ignored"
            finding = Finding("not_pixels", packet.target, message, "set the sender's destination ID to 1")
            self.findings.report(finding, now)

    def _forget_routes(self) -> None:
        for sender in self.senders.values():
            sender.routes.clear()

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
        self.senders = {
            address: sender
            for address, sender in self.senders.items()
            if address in lighting or now - sender.heard_at < RULES["ddp"].timeout
        }
