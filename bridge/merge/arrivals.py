"""One stream's packets from one batch: in order, checked, and with no part twice."""

from array import array

import numpy as np
from numpy.typing import NDArray

from bridge.merge.columns import INDEX, Ints
from bridge.merge.parts import Parts
from bridge.merge.rows import Row
from bridge.merge.sender import Stream
from bridge.merge.table import Table

_SLOTS = np.arange(512, dtype=np.int16)


Piece = tuple[Row, int, bytes]  # a row, a first slot in it, and levels


class Packets:
    """Taken one by one."""

    __slots__ = ("missed", "numbers", "order", "parts", "pieces", "stream", "sync")

    def __init__(self, stream: Stream, sync: bool = False) -> None:
        self.stream, self.sync = stream, sync  # whether a sync follows them
        self.order = array(INDEX)  # the parts, as they came
        self.parts: Parts = 0
        self.numbers = bytearray()
        self.missed: Parts = 0  # the parts whose last packet before this one is missing
        self.pieces: list[Piece] = []

    def append(self, part: int, number: int, row: Row, start: int, levels: bytes) -> None:
        self.order.append(part)
        self.parts |= 1 << part
        self.numbers.append(number)
        self.pieces.append((row, start, levels))

    def piece(self, index: int) -> Piece:
        return self.pieces[index]

    def store(self, which: slice) -> None:
        for row, start, levels in self.pieces[which]:
            row.incoming[start : start + len(levels)] = levels


class Block:
    """Universes that all came as expected, still in the batch's buffer."""

    __slots__ = ("_payloads", "_rows", "_table", "numbers", "order", "parts", "stream")
    sync = False
    missed: Parts = 0

    def __init__(self, table: Table, rows: Ints, numbers: NDArray[np.uint8], payloads: NDArray[np.uint8]) -> None:
        self._table, self._rows, self._payloads = table, rows, payloads
        order, present = table.columns.arrays.part.take(rows), np.zeros(len(table.addresses), bool)
        present[order] = True
        self.parts: Parts = int.from_bytes(np.packbits(present, bitorder="little").tobytes(), "little")
        self.order, self.numbers = array(INDEX, order.tobytes()), numbers.tobytes()
        self.stream = table.by_index[rows.item(0)].stream

    def piece(self, index: int) -> Piece:
        row = self._table.by_index[self._rows.item(index)]
        return row, 0, self._payloads[index, : self._table.columns.length[row.index]].tobytes()

    def store(self, which: slice) -> None:
        columns, rows, payloads = self._table.columns.arrays, self._rows[which], self._payloads[which]
        lengths = columns.length.take(rows)
        if (each := lengths.tobytes()) and each == each[:2] * len(rows):
            length = lengths.item(0)
            columns.incoming[rows, :length] = payloads[:, :length]
        else:
            columns.incoming[rows] = np.where(lengths[:, None] > _SLOTS, payloads, columns.incoming[rows])


Arrivals = Packets | Block


class Pending:
    """Gathers packets by stream."""

    def __init__(self) -> None:
        self.by_stream: dict[Stream, Packets] = {}

    def of(self, stream: Stream) -> Packets:
        if (packets := self.by_stream.get(stream)) is None:
            packets = self.by_stream[stream] = Packets(stream)
            stream.awaits_sync = True
        return packets

    def flush(self) -> list[Packets]:
        flushed, self.by_stream = list(self.by_stream.values()), {}
        return flushed
