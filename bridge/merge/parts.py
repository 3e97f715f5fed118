"""A part of a frame is a universe, or what one DDP packet holds of one patched range.

Each has a small number, so that a set of parts is the bits of an int. After a sleep that is many times quicker than a
set, whose members lie all over the memory.
"""

from collections.abc import Iterable, Iterator

Parts = int


def each(parts: Parts) -> Iterator[int]:
    while parts:
        yield (part := parts.bit_length() - 1)
        parts ^= 1 << part


def together(parts: Iterable[int]) -> Parts:
    return sum(1 << part for part in set(parts))


class Numbers:
    """Hands out the lowest free numbers. One that is given back may still be on its way, so it waits for `recycle`."""

    def __init__(self) -> None:
        self._free: list[int] = []
        self._returned: list[int] = []
        self._next = 0

    def take(self) -> int:
        if self._free:
            return self._free.pop()
        self._next += 1
        return self._next - 1

    def give_back(self, numbers: Iterable[int]) -> None:
        self._returned += numbers

    def recycle(self) -> None:
        if self._returned:
            self._free, self._returned = sorted(self._free + self._returned, reverse=True), []
