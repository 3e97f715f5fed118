"""Estimates current from levels, and scales levels down to fit a budget.

The scale follows from the frame alone, with no memory, so the same picture always comes out the same.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bridge.mapping.colour import Exact, rounded
from bridge.patch import Chain

_SAFETY = 1 - 1e-9  # so that floating-point error cannot tip a frame over its budget


def estimate_amps(chain: Chain, pixels: bytes) -> float:
    levels = np.frombuffer(pixels, np.uint8).reshape(-1, chain.width)
    load = (levels.max(axis=1) if chain.chip.series_leds else levels).sum()
    return float(load) * chain.channel_ma / 255_000 + chain.resting_amps(chain.pixels)


def has_budget(chain: Chain) -> bool:
    return bool(chain.max_amps) or any(segment.max_amps or segment.supply for segment in chain.segments)


class Limiter:
    """One chain's budgets. All currents here are those above rest."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        segments = chain.segments
        self._starts = np.array([segment.start for segment in segments])
        self._lengths = np.array([segment.pixels for segment in segments])
        self._room = np.array([self._above_rest(segment.max_amps, segment.pixels) for segment in segments])
        self._chain_room = self._above_rest(chain.max_amps, chain.pixels)
        self._fed_by = {
            supply: np.array([segment.supply == supply for segment in segments])
            for supply in {segment.supply for segment in segments if segment.supply}
        }
        self._levels: Exact = np.zeros((chain.pixels, chain.width))
        self._demand = self._scale = np.zeros(len(segments))

    def _above_rest(self, budget: float | None, pixels: int) -> float:
        return np.inf if budget is None else (budget - self._chain.resting_amps(pixels)) * _SAFETY

    def _amps(self, levels: Exact | NDArray[np.uint8]) -> Exact:
        """For each segment."""
        chain = self._chain
        if chain.chip.series_leds:
            sums = np.add.reduceat(levels.max(axis=1), self._starts, dtype=np.float64)
        else:
            sums = np.add.reduceat(levels.ravel(), self._starts * chain.width, dtype=np.float64)
        return np.asarray(sums * (chain.channel_ma / 255_000))

    def fit(self, levels: Exact) -> dict[str, float]:
        """Fit the segments' and the chain's budgets. Returns what is then asked of each supply."""
        self._levels = levels
        self._demand = np.maximum(self._amps(levels), self._amps(rounded(levels)))
        self._scale = np.minimum(1, self._room / np.maximum(self._demand, 1e-12))
        total = float((self._demand * self._scale).sum())
        if total > self._chain_room:
            self._scale *= self._chain_room / total
        return self._by_supply(self._demand * self._scale)

    def finish(self, supply_scales: Mapping[str, float]) -> tuple[bytes, dict[str, float], float]:
        """The levels, what they draw from each supply, and the lowest scale that was applied."""
        scale = self._scale.copy()
        for supply, fed in self._fed_by.items():
            if supply_scales[supply] < 1:
                scale[fed] *= supply_scales[supply] * _SAFETY
        lowest = float(scale.min())
        if lowest >= 1:
            levels = rounded(self._levels)
        else:
            # Limited pixels round down, as rounding up could put them back over the budget.
            each = np.repeat(scale, self._lengths)[:, None]
            levels = (self._levels * each + np.where(each < 1, 0, 0.5)).astype(np.uint8)
        return levels.tobytes(), self._by_supply(self._amps(levels)) if self._fed_by else {}, lowest

    def _by_supply(self, amps: Exact) -> dict[str, float]:
        return {supply: float(amps[fed].sum()) for supply, fed in self._fed_by.items()}


def supply_scale(room: float, demand: float, others_demand: float, others_draw: float) -> tuple[float, bool]:
    """One output's scale on a shared supply, and whether it will get more once the others have dimmed.

    All outputs aim at one scale. But they latch at different times, so each may take only what the others
    are certain not to be drawing.
    """
    if demand <= 0:
        return 1.0, False
    even = min(1.0, room / (demand + others_demand))
    free = max(0.0, room - others_draw) / demand
    return min(even, free), free < even - 1e-6
