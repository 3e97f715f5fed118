"""The receiving that Art-Net and sACN share."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from bridge.findings import Findings
from bridge.inputs.batch import SENDER_SIZE, Batch
from bridge.merge.receiver import MAX_HEADERS, Arrivals, Receiver, Unpatched, flushed
from bridge.merge.sender import SENT_TWICE, Ports, Sender, SenderKey, Stream
from bridge.merge.sequence import WINDOW
from bridge.merge.table import Packet, Route, Row, Universe, UniverseKey
from bridge.patch.model import Input
from bridge.protocols import MalformedError

_DROPPED = -1
_LONG_IDLE = 2.0  # seconds in which a count of frames can come round to look late
_NO_PART = -1


class Levels(NamedTuple):
    """A parsed packet of levels for a patched universe."""

    row: Row
    number: int
    levels: bytes
    repeatable: bool  # later packets with its header need no parsing


class UniverseReceiver(Receiver):
    sequence_at: ClassVar[int]
    header_size: ClassVar[int]

    def __init__(self, settings: Input, findings: Findings) -> None:
        super().__init__(settings, findings)
        self._ignored: dict[bytes, Unpatched] = {}  # by header

    @abstractmethod
    def _parse(self, batch: Batch, index: int, now: float) -> Levels | Unpatched | list[Stream]:
        """Apply a packet, all but its levels. The list is of the streams that it syncs."""

    def read(self, batch: Batch, now: float) -> Iterator[Arrivals]:
        buffer, routes, header_size = batch.buffer, self.table.routes, self.header_size
        pending: dict[Stream, list[Packet]] = {}
        stream, last_part = None, _NO_PART
        self.packets += len(batch.sizes)
        for start, size, number in zip(batch.starts, batch.sizes, batch.blank(self.sequence_at), strict=False):
            header = buffer[start - SENDER_SIZE : start + header_size]
            route = routes.get(header)
            if route is not None and route.packet_size == size:
                levels = buffer[start + header_size : start + route.end]
            elif data := self._ignored.get(header):
                self._pass_over(data, number, now)
                continue
            else:
                yield from flushed(pending)
                stream, buffer[start + self.sequence_at] = None, number
                found = self._new_header(header, batch, batch.starts.index(start), now)
                if isinstance(found, list):
                    yield from ((synced, [], True) for synced in found)
                    continue
                route, number, levels = found
            row, part = route.row, route.part
            if row.stream is not stream:
                stream = row.stream
                packets, recent, stream.awaits_sync = pending.setdefault(stream, []), row.sender.recent, True
                last_part = recent[-1][0] if recent else _NO_PART
            sequence, missed = row.sequence, 0
            if (number - sequence.last) & 255 == sequence.step and part != last_part:
                sequence.last = number
            elif (missed := self._check(row, number, levels, now)) == _DROPPED:
                continue
            row.heard_before, row.heard_at, last_part = row.heard_at, now, part
            row.packets += 1
            packet = part, number, missed, levels, route
            packets.append(packet)
            recent.append(packet)
        yield from flushed(pending)

    def _check(self, row: Row, number: int, levels: bytes, now: float) -> int:
        """How many packets are missing before this one, unless it is late or a double."""
        sender, sequence = row.sender, row.sequence
        if sequence.is_late(number) and _follows_the_others(row, number, now):
            sequence.last, frames_on = number, 1
        else:
            frames_on = sequence.frames_on(number, now, levels)
        last = sender.recent[-1] if sender.recent else None
        if not frames_on or (last and last[4].row is row and last[3] == levels and now - row.heard_at < SENT_TWICE):
            if frames_on and last and number != last[1]:
                sender.recent.append((last[0], number, 0, levels, last[4]))
            self.discarded["out_of_order"] += 1
            row.heard_at = now
            return _DROPPED
        missed = frames_on - 1
        if not (missed or sequence.irregular):
            return 0
        shared = _shares_a_counter(sender, number, now)
        is_keep_alive = missed > 2 and row.levels.startswith(levels) and _went_on_without(row)
        if sequence.irregular or is_keep_alive or (shared and sequence.step == 1):
            sender.losses.doubt(now)
        else:
            sender.losses.note_gap(row, missed, now)
        return 0 if shared else missed  # one counter for all says little about frames

    def _pass_over(self, data: Unpatched, number: int, now: float) -> None:
        data.heard_at = now
        if (sender := self.senders.get(data.sender)) and sender.recent:  # it may share their counter
            sender.recent.append((data.first, number, 0, b"", sender.recent[-1][4]))

    def _new_header(
        self, header: bytes, batch: Batch, index: int, now: float
    ) -> tuple[Route, int, bytes] | list[Stream]:
        try:
            found = self._parse(batch, index, now)
        except MalformedError as error:
            self._reject(error.reason, batch.address(index), now)
            return []
        if isinstance(found, list):
            return found
        if isinstance(found, Unpatched):
            if len(self._ignored) >= MAX_HEADERS:
                self._ignored.clear()
            self._ignored[header] = found
            return []
        row, size = found.row, len(found.levels)
        row.lengths_vary |= row.longest not in (0, size)
        row.longest = max(row.longest, size)
        route = Route(row, 0, size)
        if found.repeatable:
            # Its earlier header may carry another priority or sync address, and must be parsed again.
            self.table.forget_header(row)
            route.packet_size, route.end = batch.sizes[index], self.header_size + size
            row.header, self.table.routes[header] = header, route
        return route, found.number, found.levels

    def configure(self, settings: Input, universes: dict[UniverseKey, Universe], now: float) -> None:
        if settings != self.settings:
            self.table.routes.clear()
        super().configure(settings, universes, now)
        self._forget_headers()

    def _forget_headers(self) -> None:
        self._ignored.clear()  # those of rows leave with them

    def _universe(self, number: int) -> Universe | None:
        return self.table.universes.get(UniverseKey(self.protocol, number))

    def _find_row(self, universe: Universe, key: SenderKey, port: int, physical: int = 0) -> Row | None:
        for candidate in (key._replace(port=port), key._replace(physical=physical)):
            if (sender := self.senders.get(candidate)) and universe in sender.rows:
                return sender.rows[universe]
        return sender.rows.get(universe) if (sender := self.senders.get(key)) else None

    def _row(
        self, universe: Universe, key: SenderKey, port: int, number: int, priority: int, now: float, physical: int = 0
    ) -> Row | None:
        """The sender's row, which is made if there is room for it."""
        if row := self._find_row(universe, key, port, physical):
            counts_on = number != row.sequence.last and (number - row.sequence.last) & 255 in (1, row.sequence.step)
            if row.physical != physical:
                key = key._replace(physical=physical)
            elif row.ports and row.sender.key == key and row.ports.is_rival(port, counts_on):
                key = key._replace(port=port)
                row.sequence.start_over()  # it has been following both
                row.sender.losses.doubt(now)
            else:
                return row
        if not self.table.has_room(universe, priority, self.rules.max_sources, now):
            self._crowded(key.address, str(universe.key), now)
            return None
        if key not in self.senders:
            self.senders[key] = Sender(key, now)
        row = self.table.add(universe, self.senders[key], priority, now)
        row.ports, row.physical = Ports(port), physical
        return row

    def _set_sync_address(self, row: Row, address: int) -> None:
        if row.stream.sync_address != address:
            self.table.move(row, row.sender.stream(address))


def _shares_a_counter(sender: Sender, number: int, now: float) -> bool:
    """Whether this number carries on a count of all the sender's packets."""
    numbers = [*(packet[1] for packet in sender.recent), number]
    steps = [1 if (a, b) == (255, 1) else (b - a) & 255 for a, b in itertools.pairwise(numbers)]
    if steps == [1, 1, 1, 1]:
        sender.counted_packets_at = now
    return now - sender.counted_packets_at < 1 and 0 < steps[-1] < WINDOW


def _went_on_without(row: Row) -> bool:
    return any(packet[4].row.heard_at > row.heard_at + SENT_TWICE for packet in row.sender.recent)


def _follows_the_others(row: Row, number: int, now: float) -> bool:
    """A counter of all packets, or of frames, can come round while one universe waits, so that it only looks late."""
    sender = row.sender
    if not sender.recent or sender.recent[-1][0] == row.universe.first:
        return False
    idle = now - row.heard_at > _LONG_IDLE and (number - sender.recent[-1][1]) & 255 in (0, 1)
    return idle or _shares_a_counter(sender, number, now)
