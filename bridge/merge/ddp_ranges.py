"""The ranges of DDP bytes that the patch reads."""

from collections.abc import Iterable, Iterator

import numpy as np

from bridge.merge.rows import Universe


class Ranges:
    def __init__(self, ranges: Iterable[Universe]) -> None:
        self._ranges = sorted(ranges, key=lambda universe: universe.key)
        self._starts = np.array([universe.first for universe in self._ranges], np.int64)
        self._ends = np.array([universe.first + universe.size for universe in self._ranges], np.int64)
        self._read_by: dict[int, np.ndarray] = {}

    def _reading(self, ddp_id: int) -> np.ndarray:
        """Which ranges read an ID."""
        if ddp_id not in self._read_by:
            self._read_by[ddp_id] = np.array([universe.key.reads(ddp_id) for universe in self._ranges], bool)
        return self._read_by[ddp_id]

    def overlaps(self, start: int, end: int, ddp_id: int) -> Iterator[tuple[Universe, int, int]]:
        for number in np.flatnonzero((self._starts < end) & (self._ends > start) & self._reading(ddp_id)):
            universe = self._ranges[number]
            yield universe, max(start, universe.first), min(end, universe.first + universe.size)

    def is_outside(self, end: int, ddp_id: int) -> bool:
        """Gaps between ranges are the user's choice; only data that ends outside them all is unpatched."""
        read = self._reading(ddp_id)
        return not (read.any() and self._starts[read].min() < end <= self._ends[read].max())
