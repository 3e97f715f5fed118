"""The receiving that Art-Net and sACN share."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bridge.findings import Findings
from bridge.inputs.batch import Batch
from bridge.merge.arrivals import Arrivals, Block, Packets, Pending
from bridge.merge.columns import WORTH_ARRAYS, Ints
from bridge.merge.headers import IGNORED, NEW
from bridge.merge.numbering import DROPPED, check_number
from bridge.merge.receiver import MAX_HEADERS, Receiver, Unpatched
from bridge.merge.rows import Row, Universe, UniverseKey
from bridge.merge.sender import Ports, Sender, SenderKey, Stream
from bridge.patch.model import Input
from bridge.protocols import MalformedError


class Levels(NamedTuple):
    """A parsed packet of levels for a patched universe."""

    row: Row
    number: int
    levels: bytes
    repeatable: bool  # later packets with its header need no parsing


# Levels, patched or not; the row of a source that says goodbye; or the streams that a packet syncs, if any.
Parsed = Levels | Unpatched | Row | list[Stream]


class UniverseReceiver(Receiver):
    def __init__(self, settings: Input, findings: Findings) -> None:
        super().__init__(settings, findings)
        self._ignored: dict[tuple[bytes, int], Unpatched] = {}  # by header

    @abstractmethod
    def _parse(self, batch: Batch, index: int, now: float) -> Parsed:
        """Apply what a packet says of its sender."""

    def read(self, batch: Batch, now: float) -> Iterator[Arrivals]:
        self.packets += (count := len(batch.sizes))
        return self._take_many(batch, now) if count >= WORTH_ARRAYS else self._take_each(batch, 0, count, now)

    def _take_many(self, batch: Batch, now: float) -> Iterator[Arrivals]:
        """Packets that come as expected are taken at once, from one new header or repeated universe to the next."""
        headers, start = self.table.headers, 0
        rows, version = headers.find(batch), headers.version
        if rows is None:
            yield from self._take_each(batch, 0, len(batch.sizes), now)
            return
        if blocks := self._take_expected(rows, slice(0, len(rows)), batch, now):
            yield from blocks
            return
        while start < len(rows) and version == headers.version:
            end, where = self._stretch(rows, start)
            if end - start >= WORTH_ARRAYS // 2:
                blocks = self._take_expected(rows, where, batch, now)
            else:  # a lone sync aside, what is irregular tends to stay so
                blocks, end = [], min(len(rows), start + 1 if end == start else end + WORTH_ARRAYS)
            for index in np.flatnonzero(rows[start:end] == IGNORED).tolist() if blocks else ():
                self._pass_over(*headers.key(batch, start + index), now)
            yield from blocks or self._take_each(batch, start, end, now)
            start = end
        yield from self._take_each(batch, start, len(rows), now)

    @staticmethod
    def _stretch(rows: Ints, start: int) -> tuple[int, slice | Ints]:
        """Where the next new header or repeated row is; and up to there, where the patched packets are."""
        places: dict[int, int] = {}
        end = len(rows)
        for index, row in enumerate(rows[start:].tolist(), start):
            if row == NEW or (row != IGNORED and places.setdefault(row, index) != index):
                end = index
                break
        return end, slice(start, end) if len(places) == end - start else np.array([*places.values()], np.intp)

    def _take_expected(self, all_rows: Ints, where: slice | Ints, batch: Batch, now: float) -> list[Block]:
        """All of them, if each is of another row and one step on from its last; or else none."""
        table, arrays, rows = self.table, self.table.columns.arrays, all_rows[where]
        if not len(rows) or rows.item(rows.argmin()) < 0:
            return []
        numbers = batch.table[where, self.sequence_at]
        if ((numbers - arrays.number.take(rows)) & 255).tobytes() != arrays.step.take(rows).tobytes():
            return []
        payloads, streams = batch.table[where, self.header_size : self.header_size + 512], arrays.stream.take(rows)
        if (serials := streams.tobytes()) == serials[:8] * len(rows):
            blocks = [Block(table, rows, numbers, payloads)]
        else:
            shares = (np.flatnonzero(streams == serial) for serial in dict.fromkeys(streams.tolist()))
            blocks = [Block(table, rows.take(share), numbers[share], payloads[share]) for share in shares]
        for block in blocks:
            last = block.stream.sender.last_row
            if block.parts.bit_count() < len(block.order) or (last and last.parts == 1 << block.order[0]):
                return []  # there may be doubles
        arrays.number[rows], arrays.heard_at[rows], arrays.packets[rows] = numbers, now, arrays.packets.take(rows) + 1
        for block in blocks:
            sender, block.stream.awaits_sync = block.stream.sender, True
            sender.numbers.extend(block.numbers[-4:])
            sender.last_row, _, sender.last_levels = block.piece(-1)
        return blocks

    def _pass_over(self, key: tuple[bytes, int], number: int, now: float) -> None:
        data = self._ignored[key]
        data.heard_at = now
        if sender := self.senders.get(data.sender):  # it may share their counter
            sender.numbers.append(number)

    def _take_each(self, batch: Batch, start: int, end: int, now: float) -> Iterator[Packets]:
        """Packets of any kind, one by one."""
        table, headers, pending, packets = self.table, self.table.headers, Pending(), None
        for index in range(start, end):
            key, number = headers.key(batch, index)
            if (known := headers.rows.get(key, NEW)) >= 0:
                row, at = table.by_index[known], batch.starts[index] + self.header_size
                levels = batch.buffer[at : at + table.columns.length[known]]
            elif known == IGNORED:
                self._pass_over(key, number, now)
                continue
            else:
                found = self._new_header(key, batch, index, now)
                if not isinstance(found, Levels):
                    if found:  # a sync or a goodbye comes after the data before it
                        yield from pending.flush()
                        packets = None
                    if isinstance(found, Row):
                        table.remove(found.universe, [found], now, terminated=True)
                    else:
                        yield from (Packets(stream, sync=True) for stream in found)
                    continue
                row, number, levels, _ = found
            if (missed := check_number(row, number, levels, now)) == DROPPED:
                self.discarded["out_of_order"] += 1
                continue
            if packets is None or packets.stream is not row.stream:
                packets = pending.of(row.stream)
            if packets.parts & row.parts:
                yield from pending.flush()
                packets = pending.of(row.stream)
            packets.append(row.part_at[0], number, row, 0, levels)
            if missed:
                packets.missed |= row.parts
        yield from pending.flush()

    def _new_header(self, key: tuple[bytes, int], batch: Batch, index: int, now: float) -> Levels | Row | list[Stream]:
        try:
            found = self._parse(batch, index, now)
        except MalformedError as error:
            self._reject(error.reason, batch.address(index), now)
            return []
        if isinstance(found, Row | list):
            return found
        if isinstance(found, Unpatched):
            if len(self._ignored) >= MAX_HEADERS:
                self._forget_headers()
            self._ignored[key] = found
            self.table.headers.add(key, IGNORED)
            return []
        row, size = found.row, len(found.levels)
        row.lengths_vary |= row.longest not in (0, size)
        row.longest = max(row.longest, size)
        if found.repeatable:
            # Its earlier header may carry another priority or sync address, and must be parsed again.
            self.table.forget_header(row)
            self.table.headers.add(key, row.index)
            row.header, self.table.columns.length[row.index] = key, size
        return found

    def configure(self, settings: Input, universes: dict[UniverseKey, Universe], now: float) -> None:
        if settings != self.settings:
            self.table.headers.clear()
        super().configure(settings, universes, now)
        self._forget_headers()

    def _forget_headers(self) -> None:
        while self._ignored:  # those of rows leave with them
            self.table.headers.forget(self._ignored.popitem()[0])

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
        self.table.part(row)
        return row

    def _set_sync_address(self, row: Row, address: int) -> None:
        if row.stream.sync_address != address:
            self.table.move(row, row.sender.stream(address))
