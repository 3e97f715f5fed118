"""A sender repeats its headers but for the sequence number, so each is parsed once and then looked up."""

import numpy as np
from numpy.typing import NDArray

from bridge.inputs.batch import Batch, words_of
from bridge.merge.columns import Ints

NEW, IGNORED = -1, -2  # in place of a row

Words = NDArray[np.uint32]


class Headers:
    """The row for each. Many at once are found by a 64-bit hash, whose factors are this process's secret."""

    def __init__(self, size: int, sequence_at: int) -> None:
        self._size, self._sequence_at = size, sequence_at
        self.rows: dict[tuple[bytes, int], int] = {}  # by the header, with its sender, and the packet's size
        self.version = self._hashed_version = self._found_version = 0
        self._hashes = np.zeros(0, np.uint64)  # ascending
        self._hashed_rows: Ints = np.zeros(0, np.intp)
        whole = bytearray(b"\xff" * size)
        whole[sequence_at] = 0
        self._mask: Words = words_of([bytes(whole).rjust(Batch.SENDER_SIZE + size, b"\xff")])[0]
        self._factors = np.random.default_rng().integers(2**64, size=len(self._mask), dtype=np.uint64) | np.uint64(1)

    def key(self, batch: Batch, index: int) -> tuple[tuple[bytes, int], int]:
        """Also the packet's sequence number."""
        header, number = batch.header(index, self._size, self._sequence_at)
        return (header, batch.sizes[index]), number

    def add(self, key: tuple[bytes, int], row: int) -> None:
        self.rows[key] = row
        self.version += 1

    def forget(self, key: tuple[bytes, int] | None) -> None:
        if key and self.rows.pop(key, None) is not None:
            self.version += 1

    def clear(self) -> None:
        self.rows.clear()
        self.version += 1

    def find(self, batch: Batch) -> Ints | None:
        """The row of every packet; None if they are better looked up one by one."""
        # While headers keep changing, hashing them all again would cost more than it saves.
        is_changing, self._found_version = self._found_version != self.version, self.version
        if is_changing or not self.rows:
            return None
        if self._hashed_version != self.version:
            self._hashed_version = self.version
            headers, sizes = zip(*self.rows, strict=True)
            known = self._hash(words_of(headers), np.array(sizes, np.uint32))
            order = known.argsort()
            self._hashes, self._hashed_rows = known[order], np.array([*self.rows.values()], np.intp)[order]
        hashes = self._hash(*batch.words(len(self._mask)))
        places = self._hashes.searchsorted(hashes)
        rows, found = self._hashed_rows.take(places, mode="clip"), self._hashes.take(places, mode="clip")
        return rows if found.tobytes() == hashes.tobytes() else np.where(found == hashes, rows, NEW)

    def _hash(self, words: Words, sizes: Words) -> NDArray[np.uint64]:
        hashes: NDArray[np.uint64] = (words & self._mask).dot(self._factors)
        return hashes + sizes
