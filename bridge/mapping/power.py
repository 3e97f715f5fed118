"""Estimates current from levels, and scales levels down to fit a budget.

The scale follows from the frame alone, with no memory, so the same picture always comes out the same.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from bridge import kernels
from bridge.mapping.depth import DOWN, EIGHT_BITS, NEAREST, Packed, depth_of, light_of
from bridge.mapping.raw import Exact
from bridge.patch import Chain, Segment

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
    return bool(chain.max_amps) or any([segment.max_amps or segment.supply for segment in chain.segments])


def _above_rest(chain: Chain, budget: float | None, pixels: int) -> float:
    return np.inf if budget is None else (budget - chain.reserved_amps(pixels)) * _SAFETY


class Load:
    """What one segment asks of the budgets. All currents are those above rest."""

    def __init__(self, chain: Chain, segment: Segment) -> None:
        self.supply, self.amps_a_level = segment.supply, chain.channel_ma / 255_000
        self.room = _above_rest(chain, segment.max_amps, segment.pixels)
        self.amps, self.scale = 0.0, 1.0  # once it is within its own budget and its chain's; and what that takes


class Limiter:
    """The budgets of chains that lie back to back, and have one kind of pixel."""

    def __init__(self, chains: Sequence[Chain]) -> None:
        self._depth, self._series_leds = depth_of(chains[0].chip), chains[0].chip.series_leds
        self._chains = [(_above_rest(c, c.max_amps, c.pixels), [Load(c, s) for s in c.segments]) for c in chains]
        self._loads = [load for _, loads in self._chains for load in loads]
        lengths = np.array([segment.pixels for chain in chains for segment in chain.segments])
        self._starts, self._width = lengths.cumsum() - lengths, len(chains[0].colours)
        self._sizes: list[int] = (lengths * self._width).tolist()
        self._has_supply = any([load.supply for load in self._loads])
        self._levels = NO_LEVELS

    def _totals(self, levels: Exact | Packed) -> list[float]:
        """Of each segment's levels that draw current."""
        drawing, starts = (
            (levels.max(axis=1), self._starts) if self._series_leds else (levels, self._starts * self._width)
        )
        totals: list[float] = np.add.reduceat(drawing.ravel(), starts, dtype=np.float64).tolist()
        return totals

    def fit(self, levels: Exact) -> dict[str, float]:
        """Fit the segments' and the chains' budgets. Returns what is then asked of each supply."""
        self._levels = levels
        if self._depth is EIGHT_BITS and not self._series_leds:
            totals = kernels.totals(levels, self._sizes)
        else:
            totals = [*map(max, self._totals(levels), self._totals(self._depth.light(self._depth.pack(levels))))]
        for number, load in enumerate(self._loads):
            load.amps = totals[number] * load.amps_a_level
            load.scale = min(1.0, load.room / max(load.amps, 1e-12))
        demand: dict[str, float] = {}
        for room, loads in self._chains:
            amps = 0.0
            for load in loads:
                amps += load.amps * load.scale
            for load in loads:
                load.scale *= min(1.0, room / max(amps, 1e-12))
                if load.supply:
                    demand[load.supply] = demand.get(load.supply, 0.0) + load.amps * load.scale
        return demand

    @property
    def is_finished(self) -> bool:
        """With no supply to change its scale, a frame is finished once."""
        return self._levels is NO_LEVELS

    def _final_scales(self, supply_scales: Mapping[str, float]) -> tuple[list[float], list[float]]:
        """For each segment, and the lowest of each chain."""
        scales, lowest = [], []
        for _, loads in self._chains:
            lowest.append(1.0)
            for load in loads:
                share = supply_scales[load.supply] if load.supply else 1.0
                scales.append(load.scale * (share * _SAFETY) if share < 1 else load.scale)
                lowest[-1] = min(lowest[-1], scales[-1])
        return scales, lowest

    def finish(self, supply_scales: Mapping[str, float]) -> tuple[bytes, dict[str, float], list[float]]:
        """The pixels, what they draw from each supply, and the lowest scale that was applied to each chain.

        Limited pixels round down, as rounding up could put them back over the budget.
        """
        levels, (scales, lowest) = self._levels, self._final_scales(supply_scales)
        if self._depth is EIGHT_BITS:
            pixels = kernels.scale_to_bytes(levels, self._sizes, scales)
        else:
            offsets = np.repeat(np.where(np.less(scales, 1), DOWN, NEAREST), self._sizes).reshape(levels.shape)
            pixels = self._depth.to_bytes(kernels.scale(levels, self._sizes, scales), offsets)
        if self._has_supply:
            return (
                pixels,
                self.draw(self._depth.light(np.frombuffer(pixels, np.uint8).reshape(len(levels), -1))),
                lowest,
            )
        self._levels = NO_LEVELS  # only a supply asks again; letting go lets the next output use the same memory
        return pixels, {}, lowest

    def finish_exact(self, supply_scales: Mapping[str, float]) -> tuple[Exact, dict[str, float], list[float]]:
        """As `finish`, for a smooth chain. Its budgets keep a level in hand, so it may round either way."""
        scales, lowest = self._final_scales(supply_scales)
        levels = kernels.scale(self._levels, self._sizes, scales)
        self._levels = self._levels if self._has_supply else NO_LEVELS
        return levels, self.draw(levels), lowest

    def draw(self, levels: Exact | Packed) -> dict[str, float]:
        amps: dict[str, float] = {}
        for load, total in zip(self._loads, self._totals(levels), strict=True) if self._has_supply else ():
            if load.supply:
                amps[load.supply] = amps.get(load.supply, 0.0) + total * load.amps_a_level
        return amps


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
