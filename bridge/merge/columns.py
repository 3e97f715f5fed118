"""The part of the table that every packet touches, as arrays, so that a batch can be checked and stored at once."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

# NumPy indexes only by integers as wide as a pointer, which on a 32-bit Pi is four bytes.
Ints = NDArray[np.intp]
INDEX: Literal["q", "i"] = "q" if np.intp().itemsize == 8 else "i"  # the same, for `array`

UNKNOWN = -1
# After a sleep, starting NumPy up costs as much as this many packets or rows taken one by one.
WORTH_ARRAYS = 24


class Arrays:
    def __init__(self, rows: int, width: int) -> None:
        self.incoming = np.zeros((rows, width), np.uint8)  # the newest levels
        self.levels = np.zeros((rows, width), np.uint8)  # as they were when the last frame ended
        self.number = np.zeros(rows, np.int16)  # the last sequence number
        self.step = np.zeros(rows, np.int16)  # from one to the next
        self.length = np.zeros(rows, np.int16)  # of the levels behind its present header
        self.part = np.zeros(rows, np.intp)  # for a universe, which is one part
        self.stream = np.zeros(rows, np.int64)
        self.heard_at = np.zeros(rows, np.float64)
        self.packets = np.zeros(rows, np.int64)


class Columns:
    """`arrays` are for many rows at once. The views of them here are quicker for one."""

    def __init__(self, width: int) -> None:
        self.arrays, self._width = Arrays(0, width), width
        self.grow(1)

    def __len__(self) -> int:
        return len(self.number)

    def grow(self, rows: int) -> None:
        """Views of the old arrays are left behind."""
        old, self.arrays = self.arrays, Arrays(rows, self._width)
        for name, column in vars(old).items():
            getattr(self.arrays, name)[: len(column)] = column
        self.number, self.step = self.arrays.number.data, self.arrays.step.data
        self.length, self.packets = self.arrays.length.data, self.arrays.packets.data
        self.heard_at = self.arrays.heard_at.data.cast("B").cast("d")
