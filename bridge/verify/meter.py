"""Turns a line's changes into a tally of its bits, resets and frames. Its memory does not grow with the capture."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bridge.chips import Chip
from bridge.verify.captures.base import UNKNOWN, CaptureError, Changes

_STEPS_A_NS = 8  # that lengths are rounded to, so that equal ones are counted together
_LONGEST = (1 << 30) - 1  # steps
_MOST_SHAPES = 50_000
_SHORTEST_PAUSE = 10_000  # ns; chips are known to latch from about here on


class Spot(NamedTuple):
    """Where something was first seen."""

    ns: float  # from the capture's start
    bit: int | None  # of its frame, from 0; None if the frame's start was not seen


class Shape(NamedTuple):
    high: float
    low: float  # 0 if the line then paused, or was not seen


@dataclass
class Sighting:
    count: int
    first: Spot


class Meter:
    """High means the level of a pulse, which on an inverted line is the low one."""

    def __init__(self, chip: Chip) -> None:
        assert chip.pulses
        self.shapes: dict[Shape, Sighting] = {}
        self.frames: Counter[int] = Counter()  # the whole ones, by their bits
        self.resets, self.reset_total = 0, 0.0  # pauses with a pulse at each end
        self.shortest_reset, self.shortest_reset_at = math.inf, Spot(0, None)
        self.longest_rest = 0.0  # of pauses that were not seen whole
        self.rests_high: bool | None = None
        self._expects_high = chip.inverted
        self._pause = max(_SHORTEST_PAUSE, *(2 * (window.high or window.low) for window in chip.pulses if window))
        self._edges = np.zeros(0)  # not yet counted. The first begins a low, and then they take turns
        self._level, self._bit = UNKNOWN, math.nan
        self._last: Changes = np.zeros(0), np.zeros(0, np.uint8)
        self._began_at: float | None = None

    def add(self, changes: Changes) -> None:
        times, levels = np.concatenate([self._last[0], changes[0]]), np.concatenate([self._last[1], changes[1]])
        if self._began_at is None:
            self._began_at = float(times[0])
        # Of several changes at one time the last counts, so the newest waits for the one after it.
        lasts = np.flatnonzero(times[1:] > times[:-1])
        self._last = times[-1:], levels[-1:]
        self._add(times[lasts], levels[lasts], np.diff(times)[lasts])

    def end(self) -> None:
        """The capture, or a stretch of it, ends at the last time that was added."""
        for time in self._last[0]:
            self._break_off(float(time))
        self._last = self._last[0][:0], self._last[1][:0]

    def _add(self, times: NDArray[np.float64], levels: NDArray[np.uint8], lengths: NDArray[np.float64]) -> None:
        if self.rests_high is None and np.count_nonzero(np.diff(levels)) > 1:
            self._find_resting_level(levels, lengths)
        rest, start = self._expects_high if self.rests_high is None else self.rests_high, 0
        for end in [*np.flatnonzero(levels == UNKNOWN).tolist(), len(levels)]:
            self._extend(times[start:end], levels[start:end] ^ rest)
            if end < len(levels):
                self._break_off(float(times[end]))
            start = end + 1

    def _find_resting_level(self, levels: NDArray[np.uint8], lengths: NDArray[np.float64]) -> None:
        """It is as expected, unless the line pauses only at the other level."""
        paused = set(levels[lengths > self._pause].tolist()) - {UNKNOWN}
        self.rests_high = self._expects_high != (paused == {not self._expects_high})
        if self.rests_high != self._expects_high:
            self._edges, self._level = self._edges[:0], UNKNOWN

    def _extend(self, times: NDArray[np.float64], levels: NDArray[np.uint8]) -> None:
        if not len(levels):
            return
        edges = times[levels != np.concatenate([[self._level], levels[:-1]])]
        if self._level == UNKNOWN and levels[0]:  # a pulse whose start was not seen
            edges = edges[1:]
        self._edges, self._level = np.concatenate([self._edges, edges]), int(levels[-1])
        self._count(is_cut=False)

    def _break_off(self, time: float) -> None:
        if len(self._edges) % 2:
            self._edges = np.append(self._edges, time)
            self._count(is_cut=True)
        elif len(self._edges) and (high := time - float(self._edges[-1])) > self._pause:  # the line has stuck
            self._note(Shape(high, 0.0), 1, self._spot(self._edges[-1], self._bit))
        self._edges, self._level, self._bit = self._edges[:0], UNKNOWN, math.nan

    def _count(self, is_cut: bool) -> None:
        """With `is_cut`, the last edge is only where the capture ends."""
        if (count := len(self._edges) // 2 - 1) < 1:
            return
        edges, self._edges = self._edges[: 2 * count + 2], self._edges[2 * count :]
        rises, lengths = edges[1:-1:2], np.diff(edges)
        highs, lows = lengths[1::2], lengths[2::2]
        starts, ends = lengths[:-1:2] > self._pause, lows > self._pause
        numbers = np.arange(count)
        latest_start = np.maximum.accumulate(np.where(starts, numbers, -1))
        bits = np.where(latest_start < 0, self._bit + numbers, numbers - latest_start)
        self._bit = float(bits[-1]) + 1
        self.frames.update(int(bit) + 1 for bit in bits[ends] if not math.isnan(bit))
        is_whole = numbers < count - is_cut
        self._count_resets(lows[ends & is_whole], edges[2::2][ends & is_whole], bits[ends & is_whole])
        self.longest_rest = max(self.longest_rest, float(lengths[0]), float(lows[-1]))
        self._count_shapes(highs, np.where(ends | ~is_whole, 0, lows), rises, bits)

    def _count_resets(
        self, lengths: NDArray[np.float64], times: NDArray[np.float64], bits: NDArray[np.float64]
    ) -> None:
        self.resets, self.reset_total = self.resets + len(lengths), self.reset_total + float(lengths.sum())
        if len(lengths) and lengths[at := lengths.argmin()] < self.shortest_reset:
            self.shortest_reset, self.shortest_reset_at = float(lengths[at]), self._spot(times[at], bits[at])

    def _count_shapes(
        self,
        highs: NDArray[np.float64],
        lows: NDArray[np.float64],
        times: NDArray[np.float64],
        bits: NDArray[np.float64],
    ) -> None:
        high, low = (np.minimum(np.rint(ns * _STEPS_A_NS), _LONGEST).astype(np.int64) for ns in (highs, lows))
        _, firsts, counts = np.unique(high << 32 | low, return_index=True, return_counts=True)
        for at, count in zip(firsts.tolist(), counts.tolist(), strict=True):
            shape = Shape(int(high[at]) / _STEPS_A_NS, int(low[at]) / _STEPS_A_NS)
            self._note(shape, count, self._spot(times[at], bits[at]))

    def _note(self, shape: Shape, count: int, spot: Spot) -> None:
        self.shapes.setdefault(shape, Sighting(0, spot)).count += count
        if len(self.shapes) > _MOST_SHAPES:
            raise CaptureError(
                "has pulses of every length, so it is not a pixel signal; check the probe and the ground"
            )

    def _spot(self, time: float, bit: float) -> Spot:
        return Spot(float(time) - (self._began_at or 0.0), None if math.isnan(bit) else int(bit))

    @property
    def bits(self) -> int:
        return sum(sighting.count for sighting in self.shapes.values())
