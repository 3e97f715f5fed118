from collections import deque

from bridge.findings import Finding, Findings
from bridge.inputs.datagram import Origin
from bridge.merge.ddp_ranges import Ranges
from bridge.merge.ddp_sender import DdpSender, Route, part_at
from bridge.merge.receiver import Receiver, Taken
from bridge.merge.rows import Row, Universe, UniverseKey
from bridge.merge.sender import Ports, Sender, SenderKey, Stream
from bridge.patch.model import Input
from bridge.protocols.ddp import HEADER_SIZE, SEQUENCE_AT, Data, Other, Query, Reply, parse

_IDS = [bytes([number]) for number in range(256)]
_PRIORITY = 100
_MAX_ROWS = 8  # on one range: each address may send it under several IDs, or from several programs
_MAX_SENDERS = 1024
_MAX_ROUTES = 8192


class DdpReceiver(Receiver):
    protocol = "ddp"
    sync_name = "DDP PUSH"
    sequence_at = SEQUENCE_AT
    header_size = HEADER_SIZE
    senders: dict[tuple[str, bytes, int, int], DdpSender]  # type: ignore[assignment]

    def __init__(self, settings: Input, findings: Findings) -> None:
        super().__init__(settings, findings)
        self.queries: deque[tuple[Query, Origin]] = deque(maxlen=256)  # for the caller to answer
        self._routes = 0  # of all senders
        self._ranges = Ranges([])

    def configure(self, settings: Input, universes: dict[UniverseKey, Universe], now: float) -> None:
        super().configure(settings, universes, now)
        self._ranges = Ranges(universes.values())
        self._forget_routes()

    def _prepare(self, universe: Universe, now: float) -> None:
        """A range that a reload has moved starts with the bytes and the senders that it had before."""
        for old, start, end in self._ranges.overlaps(
            universe.first, universe.first + universe.size, universe.key.ddp_id
        ):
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
                    row.heard_at, row.has_incoming = before.heard_at, True
                    if not row.joined:
                        self.table.join(row)

    def take(self, datagram: bytes, origin: Origin, now: float) -> Taken:
        packet = parse(datagram)
        if isinstance(packet, Data):
            return self._data(packet, origin, now) if packet.size else self._bare_push(packet, origin.address, now)
        self._not_pixels(packet, origin, now)
        return ()

    def _data(self, packet: Data, origin: Origin, now: float) -> Taken:
        size = packet.size
        sender = self.senders.get((origin.address, _IDS[packet.target], 0, -1))
        route = None if sender is None else sender.routes.get(packet.offset * 65536 + size)
        if sender is None or route is None or route.ports.last != origin.port:
            if (sender := self._sender(packet, origin, now)) is None:
                return ()
            route = self._route(sender, packet.offset, size, origin, now)
        if sender.is_double(packet, now):
            self.discarded["out_of_order"] += 1
            return ()
        if route.is_unpatched:
            self._note_unpatched(packet.offset, size, sender.key, origin.unicast, now)
        parts = sender.deliver(packet, route, now)
        ends_frame = sender.order.follow(packet.offset, size, packet.sequence, packet.push, now)
        if not (ends_frame and self.settings.sync and sender.streams):
            return parts
        sender.streams[0].sync(now, sender.order.push_is_early)
        return [*parts, sender.streams[0]]

    def _route(self, sender: DdpSender, offset: int, size: int, origin: Origin, now: float) -> Route:
        if route := sender.routes.get(offset * 65536 + size):
            return route
        if self._routes >= _MAX_ROUTES:
            self._forget_routes()
        sender.order.lowest, sender.order.end = min(sender.order.lowest, offset), max(sender.order.end, offset + size)
        pieces = []
        for universe, start, end in self._ranges.overlaps(offset, offset + size, sender.ddp_id):
            if sender in universe.rows or self.table.has_room(universe, _PRIORITY, _MAX_ROWS, now):
                row = universe.rows.get(sender) or self.table.add(universe, sender, _PRIORITY, now)
                row.longest, slot = max(row.longest, end - universe.first), start - universe.first
                pieces.append((part_at(row, slot), slot, start - offset, end - offset))
        ports = sender.ports.setdefault(offset, Ports(origin.port))
        route = Route(pieces, self._ranges.is_outside(offset + size, sender.ddp_id), ports)
        sender.routes[offset * 65536 + size], self._routes = route, self._routes + 1
        return route

    def _sender(self, packet: Data, origin: Origin, now: float) -> DdpSender | None:
        key = SenderKey(origin.address, _IDS[packet.target])
        if (second := key._replace(port=origin.port)) in self.senders:
            return self.senders[second]
        if sender := self.senders.get(key):
            ports, counts_on = sender.ports.get(packet.offset), packet.sequence == sender.order.number % 15 + 1
            if not (ports and ports.is_rival(origin.port, counts_on)):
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
        others = {sender.address for sender in self.senders.values()} - {address}
        if len(others) < self.rules.max_sources:
            return len(self.senders) < _MAX_SENDERS
        idle = min(others - {sender.address for sender in self.senders.values() if sender.rows}, default=None)
        for key in [sender.key for sender in self.senders.values() if sender.address == idle]:
            del self.senders[key]
        return idle is not None

    def _bare_push(self, packet: Data, address: str, now: float) -> list[Stream]:
        """It is for the machine's data of the same ID; if there is none, for all of it."""
        machine = [sender for sender in self.senders.values() if sender.address == address]
        streams: list[Stream] = []
        for sender in [sender for sender in machine if sender.ddp_id == packet.target] or machine:
            sender.heard_at = now
            streams += sender.streams.values() if packet.push and self.settings.sync else ()
        for stream in streams:
            stream.sync(now)
        return streams

    def _not_pixels(self, packet: Query | Reply | Other, origin: Origin, now: float) -> None:
        if isinstance(packet, Query):
            self.queries.append((packet, origin))
        elif isinstance(packet, Other):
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
