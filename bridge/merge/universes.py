"""The receiving that Art-Net and sACN share."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bridge.findings import Findings
from bridge.inputs.batch import Batch
from bridge.merge.arrivals import Arrivals, Block, Packets, Pending
from bridge.merge.columns import ROW_MASK, WORTH_ARRAYS
from bridge.merge.numbering import DROPPED, check_number
from bridge.merge.receiver import MAX_HEADERS, Receiver, Unpatched
from bridge.merge.sender import Ports, Sender, SenderKey, Stream
from bridge.merge.table import Row, Universe, UniverseKey
from bridge.patch.model import Input
from bridge.protocols import MalformedError

_NEW = -1  # in place of a part, for a header that the table does not have


class Levels(NamedTuple):
    """A parsed packet of levels for a patched universe."""

    row: Row
    number: int
    levels: bytes
    repeatable: bool  # later packets with its header need no parsing


# Levels, patched or not; the row of a source that says goodbye; or the streams that a packet syncs, if any.
Parsed = Levels | Unpatched | Row | list[Stream]


class UniverseReceiver(Receiver):
    sequence_at: ClassVar[int]
    header_size: ClassVar[int]

    def __init__(self, settings: Input, findings: Findings) -> None:
        super().__init__(settings, findings)
        self._ignored: dict[bytes, Unpatched] = {}  # by header

    @abstractmethod
    def _parse(self, batch: Batch, index: int, now: float) -> Parsed:
        """Apply what a packet says of its sender."""

    def read(self, batch: Batch, now: float) -> Iterator[Arrivals]:
        self.packets += (count := len(batch.sizes))
        return self._take_many(batch, now) if count >= WORTH_ARRAYS else self._take_each(batch, 0, count, now)

    def _take_many(self, batch: Batch, now: float) -> Iterator[Arrivals]:
        headers, numbers = batch.headers(self.header_size, self.sequence_at)
        start = 0
        while start < len(headers):
            end, blocks = self._take_expected(headers, numbers, batch, start, now)
            yield from blocks or self._take_each(batch, start, end, now)
            start = end

    def _take_expected(
        self, headers: list[bytes], numbers: NDArray[np.uint8], batch: Batch, start: int, now: float
    ) -> tuple[int, list[Block]]:
        """Takes the packets up to the next new header or repeated part, if each is one step on from its row's last.

        Returns where they end. With no blocks, none were taken.
        """
        table, arrays = self.table, self.table.columns.arrays
        end, parts, unique, where = self._known(headers, start, now)
        if 2 * len(parts) < WORTH_ARRAYS:
            # A lone sync aside, what is irregular tends to stay so.
            is_lone = not parts and end + 1 < len(headers) and headers[end + 1] in table.parts
            return min(len(headers), end + (1 if is_lone else WORTH_ARRAYS)), []
        rows, numbers, first = (
            np.fromiter(parts, np.int64, len(parts)) & ROW_MASK,
            numbers[where],
            table.row_of(parts[0]),
        )
        sizes = batch.sizes[where] if isinstance(where, slice) else [batch.sizes[index] for index in where]
        in_step = ((numbers - arrays.number.take(rows)) & 255).tobytes() == arrays.step.take(rows).tobytes()
        may_be_double = first.sender.last_row is first
        if may_be_double or not in_step or arrays.size.take(rows).tolist() != sizes:
            return end, []
        arrays.number[rows], arrays.heard_at[rows], arrays.packets[rows] = numbers, now, arrays.packets.take(rows) + 1
        payloads, streams = batch.table[where, self.header_size : self.header_size + 512], arrays.stream.take(rows)
        if (serials := streams.tobytes()) == serials[:8] * len(parts):
            blocks = [Block(table, parts, unique, numbers.tobytes(), rows, payloads)]
        else:
            blocks, each = [], np.array(parts)
            for share in (np.flatnonzero(streams == serial) for serial in set(streams.tolist())):
                parts = each[share].tolist()
                blocks.append(Block(table, parts, set(parts), numbers[share].tobytes(), rows[share], payloads[share]))
        for block in blocks:
            sender, block.stream.awaits_sync = block.stream.sender, True
            sender.numbers.extend(block.numbers[-4:])
            sender.last_row, _, sender.last_levels = block.piece(-1)
        return end, blocks

    def _known(
        self, headers: list[bytes], start: int, now: float
    ) -> tuple[int, list[int], set[int], slice | list[int]]:
        """Where the next new header or repeated part is; and up to there, the patched parts and where they are."""
        parts = list(map(self.table.parts.get, headers[start:], itertools.repeat(_NEW)))
        if _NEW not in (unique := set(parts)) and len(unique) == len(parts):
            return len(headers), parts, unique, slice(start, len(headers))
        places: dict[int, int] = {}
        end = len(headers)
        for index, part in enumerate(parts, start):
            if part == _NEW and (data := self._ignored.get(headers[index])):
                data.heard_at = now
            elif part == _NEW or places.setdefault(part, index) != index:
                end = index
                break
        where = slice(start, end) if len(places) == end - start else list(places.values())
        return end, list(places), set(places), where

    def _take_each(self, batch: Batch, start: int, end: int, now: float) -> Iterator[Packets]:
        """Packets of any kind, one by one."""
        table, header_size, pending, packets = self.table, self.header_size, Pending(), None
        for index in range(start, end):
            header, number = batch.header(index, header_size, self.sequence_at)
            part = table.parts.get(header, _NEW)
            if part != _NEW and table.columns.size[part & ROW_MASK] == batch.sizes[index]:
                row, at = table.row_of(part), batch.starts[index] + header_size
                levels = batch.buffer[at : at + table.columns.length[row.index]]
            elif data := self._ignored.get(header):
                data.heard_at = now
                if sender := self.senders.get(data.sender):  # it may share their counter
                    sender.numbers.append(number)
                continue
            else:
                found = self._new_header(header, batch, index, now)
                if not isinstance(found, Levels):
                    if found:  # a sync or a goodbye comes after the data before it
                        yield from pending.flush()
                        packets = None
                    if isinstance(found, Row):
                        table.remove(found.universe, [found], now, terminated=True)
                    else:
                        yield from (Packets(stream, sync=True) for stream in found)
                    continue
                (row, number, levels, _), part = found, found.row.part()
            if (missed := check_number(row, number, levels, now)) == DROPPED:
                self.discarded["out_of_order"] += 1
                continue
            if packets is None or packets.stream is not row.stream:
                packets = pending.of(row.stream)
            if part in packets.unique:
                yield from pending.flush()
                packets = pending.of(row.stream)
            packets.append(part, number, row, 0, levels)
            if missed:
                packets.missed.add(part)
        yield from pending.flush()

    def _new_header(self, header: bytes, batch: Batch, index: int, now: float) -> Levels | Row | list[Stream]:
        try:
            found = self._parse(batch, index, now)
        except MalformedError as error:
            self._reject(error.reason, batch.address(index), now)
            return []
        if isinstance(found, Row | list):
            return found
        if isinstance(found, Unpatched):
            if len(self._ignored) >= MAX_HEADERS:
                self._ignored.clear()
            self._ignored[header] = found
            return []
        row, size = found.row, len(found.levels)
        row.lengths_vary |= row.longest not in (0, size)
        row.longest = max(row.longest, size)
        if found.repeatable:
            # Its earlier header may carry another priority or sync address, and must be parsed again.
            self.table.forget_header(row)
            row.header, self.table.parts[header] = header, row.part()
            self.table.columns.size[row.index], self.table.columns.length[row.index] = batch.sizes[index], size
        return found

    def configure(self, settings: Input, universes: dict[UniverseKey, Universe], now: float) -> None:
        if settings != self.settings:
            self.table.parts.clear()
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
