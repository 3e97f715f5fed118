from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from bridge.findings import Finding, Findings
from bridge.inputs.datagram import Origin
from bridge.merge.ddp_order import DdpOrder
from bridge.merge.receiver import Event, Receiver
from bridge.merge.rows import Part, Row, Universe, UniverseKey
from bridge.merge.sender import SENT_TWICE, Ports, Sender, SenderKey, Stream
from bridge.patch.model import Input
from bridge.protocols import ddp

_PRIORITY = 100
_MAX_ROWS = 8  # on one range: each address may send it under several IDs, or from several programs
_MAX_SENDERS = 1024
_MAX_ROUTES = 8192


class Route:
    """Where the bytes go that a sender sends with one offset and size."""

    def __init__(self, pieces: list[tuple[Part, int, slice]], is_unpatched: bool) -> None:
        self.pieces = pieces  # for each patched range: the part, its first slot, and its place among the bytes
        self.parts = [part for part, _, _ in pieces]
        self.is_unpatched = is_unpatched


class DdpSender(Sender):
    """One ID of one program. It may skip what has not changed, so it lives and is lost as a whole, not by range."""

    def __init__(self, key: SenderKey, now: float) -> None:
        super().__init__(key, now)
        self.ddp_id = key.identity[0]
        self.order = DdpOrder()
        self.routes: dict[tuple[int, int], Route] = {}
        self.ports: dict[int, Ports] = {}  # by offset, since a program may use a socket for each
        self.previous = ddp.Data(0, 0, False, 0, b"")

    def is_double(self, packet: ddp.Data, now: float) -> bool:
        before, is_soon = self.previous, now - self.heard_at < SENT_TWICE
        self.previous, self.heard_at = packet, now
        is_alike = packet.offset == before.offset and packet.push == before.push and packet.levels == before.levels
        return is_alike and (is_soon or 0 != packet.sequence == before.sequence)

    def count_losses(self, now: float) -> None:
        self.losses.lost = max(self.losses.lost, self.order.lost)

    def forget_numbers(self) -> None:
        self.order.number = 0


class DdpReceiver(Receiver):
    protocol = "ddp"
    sync_name = "DDP PUSH"
    sequence_at = ddp.SEQUENCE_AT
    header_size = ddp.HEADER_SIZE
    senders: dict[SenderKey, DdpSender]  # type: ignore[assignment]

    def __init__(self, settings: Input, findings: Findings) -> None:
        super().__init__(settings, findings)
        self.queries: deque[tuple[ddp.Query, Origin]] = deque(maxlen=256)  # for the caller to answer
        self._routes = 0  # of all senders
        self._ranges: list[Universe] = []
        self._starts = self._ends = np.zeros(0, np.int64)
        self._read_by: dict[int, np.ndarray] = {}

    def configure(self, settings: Input, universes: dict[UniverseKey, Universe], now: float) -> None:
        super().configure(settings, universes, now)
        self._ranges = sorted(universes.values(), key=lambda universe: universe.key)
        self._starts = np.array([universe.first for universe in self._ranges], np.int64)
        self._ends = np.array([universe.first + universe.size for universe in self._ranges], np.int64)
        self._read_by = {}
        self._forget_routes()

    def _prepare(self, universe: Universe, now: float) -> None:
        """A range that a reload has moved starts with the bytes and the senders that it had before."""
        for old, start, end in self._overlaps(universe.first, universe.first + universe.size, universe.key.ddp_id):
            ours, theirs = (
                slice(start - universe.first, end - universe.first),
                slice(start - old.first, end - old.first),
            )
            if not universe.members:
                universe.buffers[0][ours] = old.levels[theirs]
            universe.left_at, universe.ended_at = max(universe.left_at, old.left_at), old.ended_at
            for before in old.members:
                if universe.key.reads(before.sender.key.identity[0]):
                    row = universe.rows.get(before.sender) or self.table.add(universe, before.sender, _PRIORITY, now)
                    row.levels[ours], row.incoming[ours] = before.levels[theirs], before.incoming[theirs]
                    row.heard_at = before.heard_at
                    if not row.joined:
                        self.table.join(row)

    def _reading(self, ddp_id: int) -> np.ndarray:
        """Which ranges read an ID."""
        if ddp_id not in self._read_by:
            self._read_by[ddp_id] = np.array([universe.key.reads(ddp_id) for universe in self._ranges], bool)
        return self._read_by[ddp_id]

    def _overlaps(self, start: int, end: int, ddp_id: int) -> Iterator[tuple[Universe, int, int]]:
        for number in np.flatnonzero((self._starts < end) & (self._ends > start) & self._reading(ddp_id)):
            universe = self._ranges[number]
            yield universe, max(start, universe.first), min(end, universe.first + universe.size)

    def take(self, datagram: bytes, origin: Origin, now: float) -> Sequence[Event]:
        packet = ddp.parse(datagram)
        if not isinstance(packet, ddp.Data):
            self._not_pixels(packet, origin, now)
            return ()
        _, offset, push, number, levels = packet
        if not levels:
            return self._bare_push(packet, origin.address, now)
        if (sender := self._sender(packet, origin, now)) is None:
            return ()
        if sender.is_double(packet, now):
            self.discarded["out_of_order"] += 1
            return ()
        route = sender.routes.get((offset, len(levels))) or self._new_route(sender, offset, len(levels), origin, now)
        if route.is_unpatched:
            self._note_unpatched(offset, len(levels), sender.key, origin.unicast, now)
        for part, start, piece in route.pieces:
            part.start, part.levels, part.number = start, levels[piece], number
            part.row.packets += part.counted_in == part.row.packets  # one a frame, as for a universe
            part.counted_in, part.row.heard_at = part.row.packets, now
        ends_frame = sender.order.follow(offset, len(levels), number, push, now)
        if not (ends_frame and self.settings.sync and sender.streams):
            return route.parts
        sender.streams[0].sync(now, sender.order.push_is_early)
        return [*route.parts, sender.streams[0]]

    def _new_route(self, sender: DdpSender, offset: int, size: int, origin: Origin, now: float) -> Route:
        if self._routes >= _MAX_ROUTES:
            self._forget_routes()
        sender.order.lowest, sender.order.end = min(sender.order.lowest, offset), max(sender.order.end, offset + size)
        pieces = []
        for universe, start, end in self._overlaps(offset, offset + size, sender.ddp_id):
            if sender in universe.rows or self.table.has_room(universe, _PRIORITY, _MAX_ROWS, now):
                row = universe.rows.get(sender) or self.table.add(universe, sender, _PRIORITY, now)
                row.longest, slot = max(row.longest, end - universe.first), start - universe.first
                pieces.append((row.part_at(slot), slot, slice(start - offset, end - offset)))
        # Gaps between patched ranges are the user's choice; only data outside them all is unpatched.
        read = self._reading(sender.ddp_id)
        is_inside = read.any() and self._starts[read].min() < offset + size <= self._ends[read].max()
        sender.routes[offset, size], self._routes = Route(pieces, not is_inside), self._routes + 1
        sender.ports.setdefault(offset, Ports(origin.port))
        return sender.routes[offset, size]

    def _sender(self, packet: ddp.Data, origin: Origin, now: float) -> DdpSender | None:
        key = SenderKey(origin.address, bytes([packet.target]))
        sender = self.senders.get(key)
        ports = sender.ports.get(packet.offset) if sender else None
        if ports and ports.last == origin.port:
            return sender
        if (second := key._replace(port=origin.port)) in self.senders:
            return self.senders[second]
        if sender:
            if not (ports and ports.is_rival(origin.port, packet.sequence == sender.previous.sequence % 15 + 1)):
                return sender
            key = second
            sender.ports.clear()
            sender.routes.clear()
        if not self._has_room(origin.address):
            self._crowded(origin.address, "DDP", now)
            return None
        self.senders[key] = DdpSender(key, now)
        return self.senders[key]

    def _has_room(self, address: str) -> bool:
        """An address that lights nothing here gives up its place."""
        others = {key.address for key in self.senders} - {address}
        if len(others) < self.rules.max_sources:
            return len(self.senders) < _MAX_SENDERS
        idle = min(others - {sender.address for sender in self.senders.values() if sender.rows}, default=None)
        for key in [key for key in self.senders if key.address == idle]:
            del self.senders[key]
        return idle is not None

    def _bare_push(self, packet: ddp.Data, address: str, now: float) -> list[Stream]:
        """It is for the machine's data of the same ID; if there is none, for all of it."""
        machine = [sender for sender in self.senders.values() if sender.address == address]
        streams: list[Stream] = []
        for sender in [sender for sender in machine if sender.ddp_id == packet.target] or machine:
            sender.heard_at = now
            streams += sender.streams.values() if packet.push and self.settings.sync else ()
        for stream in streams:
            stream.sync(now)
        return streams

    def _not_pixels(self, packet: ddp.Query | ddp.Reply | ddp.Other, origin: Origin, now: float) -> None:
        if isinstance(packet, ddp.Query):
            self.queries.append((packet, origin))
        elif isinstance(packet, ddp.Other):
            self.discarded["not_pixels"] += 1
            message = f"DDP from {origin.address} is not pixel data (ID {packet.target}), and is ignored"
            finding = Finding("not_pixels", packet.target, message, "set the sender's destination ID to 1")
            self.findings.report(finding, now)

    def _forget_routes(self) -> None:
        self._routes = 0
        for sender in self.senders.values():
            sender.routes.clear()
            sender.ports.clear()

    def _timed_out(self, rows: list[Row]) -> None:
        self._forget_routes()

    def _has_left(self, sender: Sender, now: float) -> bool:
        return not sender.rows and now - sender.heard_at >= self.rules.timeout

    def age(self, now: float) -> None:
        for sender in self.senders.values():
            for row in sender.rows.values():
                row.heard_at = sender.heard_at
        super().age(now)
