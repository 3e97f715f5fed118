"""Gamma, white, balance and brightness. Levels stay exact here; they are rounded once, by the caller."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bridge.patch import Chain

Exact = NDArray[np.float64]  # a row a pixel, levels from 0 to 255


def rounded(levels: Exact) -> NDArray[np.uint8]:
    return (levels + 0.5).astype(np.uint8)


@lru_cache(maxsize=64)
def _curve_starts(width: int, size: int) -> NDArray[np.uint16]:
    return np.tile(np.arange(width, dtype=np.uint16) * 256, size // width)


class Correction:
    def __init__(self, chain: Chain) -> None:
        self._width = chain.width
        self._extracts_white = chain.white == "extract"
        self._gains = np.array(chain.white_balance) * chain.brightness
        curves = 255 * (np.arange(256) / 255) ** np.array(chain.gamma)[:, None]
        # White is taken out after gamma, where levels are amounts of light and can be subtracted.
        self._curves: Exact = curves if self._extracts_white else curves * self._gains[:, None]

    def is_like(self, other: "Correction") -> bool:
        same_curves = np.array_equal(self._curves, other._curves) and np.array_equal(self._gains, other._gains)
        return same_curves and self._extracts_white == other._extracts_white

    def table(self) -> bytes | None:
        """One byte-to-byte table, if the same one serves every channel."""
        same = not self._extracts_white and bool((self._curves == self._curves[0]).all())
        return rounded(self._curves[0]).tobytes() if same else None

    def exact(self, raw: bytes | bytearray, dimmer: int = 255) -> Exact:
        places = np.frombuffer(raw, np.uint8) + _curve_starts(self._width, len(raw))
        levels = self._curves.take(places, mode="wrap").reshape(-1, self._width)
        if self._extracts_white:
            white = np.minimum(np.minimum(levels[:, 0], levels[:, 1]), levels[:, 2])
            levels[:, :3] -= white[:, None]
            levels[:, 3] = np.maximum(levels[:, 3], white)
            levels *= self._gains
        if dimmer != 255:
            levels *= dimmer / 255
        return levels
