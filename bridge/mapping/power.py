"""Estimates current from levels, and scales levels down to fit a budget.

The scale follows from the frame alone, with no memory, so the same picture always comes out the same.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from bridge.mapping.depth import DOWN, Packed, depth_of, light_of
from bridge.mapping.raw import Exact
from bridge.patch import Chain

NO_LEVELS: Exact = np.zeros((0, 0))
_SAFETY = 1 - 1e-9  # so that floating-point error cannot tip a frame over its budget


def estimate_amps(chain: Chain, pixels: bytes) -> float:
    return lit_amps(chain, pixels) + chain.resting_amps(chain.pixels)


def lit_amps(chain: Chain, pixels: bytes) -> float:
    """Above rest, for any number of pixels like the chain's."""
    levels = light_of(chain, pixels)
    load = (levels.max(axis=1) if chain.chip.series_leds else levels).sum()
    return float(load) * chain.channel_ma / 255_000


def add_amps(totals: dict[str, float], amps: Mapping[str, float], factor: float = 1) -> None:
    for supply, value in amps.items():
        totals[supply] = totals.get(supply, 0.0) + factor * value


def has_budget(chain: Chain) -> bool:
    return bool(chain.max_amps) or any(segment.max_amps or segment.supply for segment in chain.segments)


def _above_rest(chain: Chain, budget: float | None, pixels: int) -> float:
    return np.inf if budget is None else (budget - chain.reserved_amps(pixels)) * _SAFETY


class Limiter:
    """The budgets of chains that lie back to back, and have one kind of pixel. All currents are those above rest."""

    def __init__(self, chains: Sequence[Chain]) -> None:
        self._width, self._series_leds = len(chains[0].colours), chains[0].chip.series_leds
        self._depth = depth_of(chains[0].chip)
        segments = [(chain, segment) for chain in chains for segment in chain.segments]
        lengths = np.array([segment.pixels for _, segment in segments])
        self._starts, self._sizes = lengths.cumsum() - lengths, lengths * self._width
        self._packed_sizes = lengths * chains[0].width
        self._counts = np.array([len(chain.segments) for chain in chains])
        self._firsts = self._counts.cumsum() - self._counts  # of each chain's segments
        self._amps_a_level = np.array([chain.channel_ma / 255_000 for chain, _ in segments])
        self._room = np.array([_above_rest(chain, segment.max_amps, segment.pixels) for chain, segment in segments])
        self._chain_room = np.array([_above_rest(chain, chain.max_amps, chain.pixels) for chain in chains])
        self._fed_by = {
            supply: np.array([segment.supply == supply for _, segment in segments])
            for supply in {segment.supply for _, segment in segments if segment.supply}
        }
        self._levels, self._rounded = NO_LEVELS, np.zeros((0, 0), np.uint8)
        self._scale = np.ones(len(segments))

    def _amps(self, levels: Exact | Packed) -> Exact:
        """For each segment."""
        total = np.uint32 if levels.dtype == np.uint8 else np.float64
        if self._series_leds:
            sums = np.add.reduceat(levels.max(axis=1), self._starts, dtype=total)
        else:
            sums = np.add.reduceat(levels.ravel(), self._starts * self._width, dtype=total)
        return np.asarray(sums * self._amps_a_level)

    def fit(self, levels: Exact) -> dict[str, float]:
        """Fit the segments' and the chains' budgets. Returns what is then asked of each supply."""
        self._levels, self._rounded = levels, self._depth.pack(levels)
        demand = np.maximum(self._amps(levels), self._amps(self._depth.light(self._rounded)))
        scale = np.minimum(1, self._room / np.maximum(demand, 1e-12))
        totals = np.maximum(np.add.reduceat(demand * scale, self._firsts), 1e-12)
        self._scale = scale * np.minimum(1, self._chain_room / totals).repeat(self._counts)
        return self._by_supply(demand * self._scale)

    @property
    def is_finished(self) -> bool:
        """With no supply to change its scale, a frame is finished once."""
        return self._levels is NO_LEVELS

    def _final_scale(self, supply_scales: Mapping[str, float]) -> tuple[Exact, list[float]]:
        """For each segment, and the lowest of each chain."""
        scale = self._scale.copy()
        for supply, fed in self._fed_by.items():
            if supply_scales[supply] < 1:
                scale[fed] *= supply_scales[supply] * _SAFETY
        return scale, np.minimum.reduceat(scale, self._firsts).tolist()

    def _scaled(self, scale: Exact) -> Exact:
        each = scale.repeat(self._sizes)
        return np.multiply(self._levels.ravel(), each, out=each).reshape(-1, self._width)

    def finish(self, supply_scales: Mapping[str, float]) -> tuple[bytes, dict[str, float], list[float]]:
        """The pixels, what they draw from each supply, and the lowest scale that was applied to each chain."""
        scale, lowest = self._final_scale(supply_scales)
        packed, limited = self._rounded, scale < 1
        if count := np.count_nonzero(limited):
            # Limited pixels round down, as rounding up could put them back over the budget.
            packed = self._depth.pack(self._scaled(scale), DOWN)
            if count < len(scale):
                packed = np.where(limited.repeat(self._packed_sizes).reshape(packed.shape), packed, self._rounded)
        if not self._fed_by:  # only a supply asks again; letting go lets the next output use the same memory
            self._levels = NO_LEVELS
        return packed.tobytes(), self.draw(self._depth.light(packed)) if self._fed_by else {}, lowest

    def finish_exact(self, supply_scales: Mapping[str, float]) -> tuple[Exact, dict[str, float], list[float]]:
        """As `finish`, for a smooth chain. Its budgets keep a level in hand, so it may round either way."""
        scale, lowest = self._final_scale(supply_scales)
        levels = self._scaled(scale)
        return levels, self.draw(levels), lowest

    def draw(self, levels: Exact | Packed) -> dict[str, float]:
        return self._by_supply(self._amps(levels)) if self._fed_by else {}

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
