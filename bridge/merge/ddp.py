from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bridge.findings import Finding, Findings
from bridge.inputs.batch import Arrival, Batch
from bridge.merge.arrivals import Arrivals, Packets, Pending
from bridge.merge.receiver import MAX_HEADERS, Receiver, Unpatched
from bridge.merge.rows import Row, Universe, UniverseKey
from bridge.merge.sender import SENT_TWICE, Ports, Sender, SenderKey, Stream
from bridge.patch.model import Input
from bridge.patch.rig import DDP_SPAN
from bridge.protocols import MalformedError, ddp

_PRIORITY = 100
_MAX_ROWS = 8  # on one range: each address may send it under several IDs, or from several programs
_MAX_SENDERS = 1024

_Piece = tuple[int, Row, int, slice]  # a part, its row and first slot there, and where it is among the packet's levels


class DdpSender(Sender):
    """One ID of one program. It may skip what has not changed, so it lives and is lost as a whole, not by range."""

    def __init__(self, key: SenderKey, now: float) -> None:
        super().__init__(key, now)
        self.ddp_id = key.identity[0]
        self.lowest = 2**32  # the first offset that it sends
        self.end = 0  # and the one after the last
        self.ports: dict[int, Ports] = {}  # by offset, since a program may use a socket for each
        self.previous: tuple[_Header | None, int, bytes] = None, 0, b""


@dataclass(slots=True)
class _Header:
    sender: DdpSender
    packet_size: int
    levels: slice  # within the packet
    pieces: list[_Piece]  # one for each patched range that it touches
    unpatched: Unpatched | None
    push: bool
    port: int
    ports: Ports


class DdpReceiver(Receiver):
    protocol = "ddp"
    sync_name = "DDP PUSH"
    sequence_at, header_size = ddp.SEQUENCE_AT, ddp.HEADER_SIZE
    width = DDP_SPAN
    senders: dict[SenderKey, DdpSender]  # type: ignore[assignment]

    def __init__(self, settings: Input, findings: Findings) -> None:
        super().__init__(settings, findings)
        self.queries: deque[tuple[ddp.Query, Arrival]] = deque(maxlen=256)  # for the caller to answer
        self._headers: dict[bytes, _Header] = {}
        self._ranges: list[Universe] = []
        self._starts = self._ends = np.zeros(0, np.int64)
        self._read_by: dict[int, np.ndarray] = {}

    def configure(self, settings: Input, universes: dict[UniverseKey, Universe], now: float) -> None:
        super().configure(settings, universes, now)
        self._ranges = sorted(universes.values(), key=lambda universe: universe.key)
        self._starts = np.array([universe.first for universe in self._ranges], np.int64)
        self._ends = np.array([universe.first + universe.size for universe in self._ranges], np.int64)
        self._read_by = {}
        self._forget_headers()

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

    def read(self, batch: Batch, now: float) -> Iterator[Arrivals]:
        buffer, headers, pending = batch.buffer, self._headers, Pending()
        self.packets += len(batch.sizes)
        for index, (start, size) in enumerate(zip(batch.starts, batch.sizes, strict=False)):
            key, number = batch.header(index, ddp.HEADER_SIZE, ddp.SEQUENCE_AT)
            header, number = headers.get(key), number & ddp.SEQUENCE_MASK
            if header is None or header.packet_size != size or header.port != header.ports.last:
                found = self._new_header(key, number, batch, index, now)
                if isinstance(found, list):
                    yield from pending.flush()
                    yield from (Packets(stream, sync=True) for stream in found)
                    continue
                header = found
            sender, levels = header.sender, buffer[start + header.levels.start : start + header.levels.stop]
            before, number_before, levels_before = sender.previous
            soon, sender.heard_at, sender.previous = now - sender.heard_at < SENT_TWICE, now, (header, number, levels)
            if header is before and (soon or 0 != number == number_before) and levels == levels_before:
                self.discarded["out_of_order"] += 1
                continue
            if header.unpatched:
                header.unpatched.heard_at = now
            if (stream := sender.streams.get(0)) is None:
                continue
            packets = pending.of(stream)
            for part, row, slot, piece in header.pieces:
                if packets.parts >> part & 1:
                    yield from pending.flush()
                    packets = pending.of(stream)
                if slot in row.starts or not row.starts:
                    row.starts.clear()
                    row.columns.packets[row.index] += 1  # one a frame, as for a universe
                row.starts.add(slot)
                row.columns.heard_at[row.index] = now
                packets.append(part, number, row, slot, levels[piece])
            if header.push:
                stream.sync(now)
                packets.sync = True
                yield pending.by_stream.pop(stream)
        yield from pending.flush()

    def _new_header(self, key: bytes, number: int, batch: Batch, index: int, now: float) -> _Header | list[Stream]:
        """The list is of the streams that a PUSH without data syncs."""
        arrival = batch.arrival(index)
        try:
            packet = ddp.parse(batch.packet(index))
        except MalformedError as error:
            self._reject(error.reason, arrival.address, now)
            return []
        if not isinstance(packet, ddp.Data):
            self._not_pixels(packet, arrival, now)
            return []
        if not packet.levels:
            return self._bare_push(packet, arrival.address, now)
        if (sender := self._sender(packet, number, arrival, now)) is None:
            return []
        offset, size = packet.offset, len(packet.levels)
        sender.lowest = min(sender.lowest, offset)
        sender.end = max(sender.end, offset + size)
        # Gaps between patched ranges are the user's choice; only data outside them all is unpatched.
        read, unpatched = self._reading(packet.target), None
        if not (read.any() and self._starts[read].min() < offset + size <= self._ends[read].max()):
            unpatched = self._note_unpatched(offset, size, sender.key, arrival.unicast, now)
        if len(self._headers) >= MAX_HEADERS:
            self._forget_headers()
        self._headers[key] = header = _Header(
            sender, batch.sizes[index], slice(packet.header_size, packet.header_size + size),
            list(self._pieces(sender, offset, size, now)), unpatched, packet.push and self.settings.sync,
            arrival.port, sender.ports.setdefault(offset, Ports(arrival.port)),
        )  # fmt: skip
        return header

    def _pieces(self, sender: DdpSender, offset: int, size: int, now: float) -> Iterator[_Piece]:
        for universe, start, end in self._overlaps(offset, offset + size, sender.ddp_id):
            if sender not in universe.rows and not self.table.has_room(universe, _PRIORITY, _MAX_ROWS, now):
                continue
            row = universe.rows.get(sender) or self.table.add(universe, sender, _PRIORITY, now)
            row.longest = max(row.longest, end - universe.first)
            yield (
                self.table.part(row, start - universe.first),
                row,
                start - universe.first,
                slice(start - offset, end - offset),
            )

    def _sender(self, packet: ddp.Data, number: int, arrival: Arrival, now: float) -> DdpSender | None:
        key = SenderKey(arrival.address, bytes([packet.target]))
        second = key._replace(port=arrival.port)
        if second not in self.senders and (sender := self.senders.get(key)):
            ports, counts_on = sender.ports.get(packet.offset), number == sender.previous[1] % 15 + 1
            if not (ports and ports.is_rival(arrival.port, counts_on)):
                return sender
            self._forget_headers()
            key = second
        elif second in self.senders:
            return self.senders[second]
        if not self._has_room(arrival.address):
            self._crowded(arrival.address, "DDP", now)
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
            self._forget_headers()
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

    def _not_pixels(self, packet: ddp.Query | ddp.Reply | ddp.Other, arrival: Arrival, now: float) -> None:
        if isinstance(packet, ddp.Query):
            self.queries.append((packet, arrival))
        elif isinstance(packet, ddp.Other):
            self.discarded["not_pixels"] += 1
            message = f"DDP from {arrival.address} is not pixel data (ID {packet.target}), and is ignored"
            finding = Finding("not_pixels", packet.target, message, "set the sender's destination ID to 1")
            self.findings.report(finding, now)

    def _forget_headers(self) -> None:
        self._headers.clear()
        for sender in self.senders.values():
            sender.ports.clear()

    def _timed_out(self, rows: list[Row]) -> None:
        self._forget_headers()

    def _has_left(self, sender: Sender, now: float) -> bool:
        return not sender.rows and now - sender.heard_at >= self.rules.timeout

    def age(self, now: float) -> None:
        for sender in self.senders.values():
            self.table.columns.arrays.heard_at[[row.index for row in sender.rows.values()]] = sender.heard_at
        super().age(now)
