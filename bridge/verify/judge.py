"""Holds what a meter has counted against a chip's windows. Times are in ns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from bridge.chips import Chip, Pulses, Window
from bridge.verify.meter import Meter, Spot
from bridge.verify.sampling import blur_of_mean
from bridge.wire.signal import margin

Verdict = Literal["inside", "outside", "cannot_tell"]

_CRYSTALS = 0.001  # by how much the sender's clock and the analyser's may differ, with room to spare
_LEAST_BITS = 8


class Length(NamedTuple):
    ns: float
    seen: int  # how often
    first: Spot


@dataclass(frozen=True)
class Measured:
    """All pulses of one kind."""

    name: str
    window: Window | None
    lengths: list[Length]  # ascending
    mean: float
    count: int
    allowance: float  # for a single pulse
    blur: float  # of the mean

    @property
    def strays(self) -> list[Length]:
        """Those that are outside the window, however they were sampled; the worst first."""
        found = [length for length in self.lengths if self.margin(length.ns) < -self.allowance]
        return sorted(found, key=lambda length: self.margin(length.ns))

    @property
    def mean_is_outside(self) -> bool:
        return self.margin(self.mean) < -self.blur

    @property
    def is_in_doubt(self) -> bool:
        """The mean is outside the window, but by less than the sampling may have moved it."""
        return self.margin(self.mean) < -_CRYSTALS * self.mean - 1 and not self.is_outside

    @property
    def is_outside(self) -> bool:
        return self.mean_is_outside or bool(self.strays)

    def margin(self, ns: float) -> float:
        return margin(ns, self.window or Window(0))


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    pulses: dict[str, Measured]  # those that were seen, the bit and the reset among them
    sample: float
    longest_sample: float  # that still tells a zero from a one


def judge(meter: Meter, chip: Chip, sample: float, resolution: float = 0.0) -> Judgement:
    """`resolution` is what the capture's times were rounded to, after they were sampled."""
    assert chip.pulses
    longest_sample = _longest_sample(chip.pulses)
    if meter.bits < _LEAST_BITS or sample > longest_sample:
        return Judgement("cannot_tell", {}, sample, longest_sample)
    kinds = _by_kind(meter, _threshold(meter, chip.pulses, sample))
    bit = _mean(kinds["bit"]) if kinds["bit"] else chip.bit_ns
    allowance = sample + (resolution if resolution < sample else 0.0)
    pulses = {}
    for (name, lengths), window in zip(kinds.items(), chip.pulses, strict=True):
        if count := sum(length.seen for length in lengths):
            mean = _mean(lengths)
            drift = _CRYSTALS * (window.low if window else 0)
            blur = blur_of_mean(sample, bit, count) + allowance - sample + drift
            pulses[name] = Measured(name, window, sorted(lengths), mean, count, allowance + drift, blur)
    # A pulse that seems to be outside may be a one that was taken for a zero, if both can be sampled alike.
    apart = pulses["T1H"].mean - pulses["T0H"].mean if {"T0H", "T1H"} <= pulses.keys() else math.inf
    if apart < 2 * sample and any(measured.is_outside for measured in pulses.values()):
        return Judgement("cannot_tell", {}, sample, apart / 2)
    if meter.resets:
        window, mean = Window(round(chip.reset_us * 1000)), meter.reset_total / meter.resets
        shortest = [Length(meter.shortest_reset, 1, meter.shortest_reset_at)]
        pulses["reset"] = Measured("reset", window, shortest, mean, meter.resets, allowance, allowance)
    is_outside = any(measured.is_outside for measured in pulses.values())
    return Judgement("outside" if is_outside else "inside", pulses, sample, longest_sample)


def _usual_highs(pulses: Pulses) -> Iterator[float]:
    """Of a zero and a one. A window that is open or very wide is used at its lower end."""
    for window in (pulses.t0h, pulses.t1h):
        yield (window.low + min(window.high or 2 * window.low, 1.75 * window.low)) / 2


def _longest_sample(pulses: Pulses) -> float:
    """Each high may come out a sample too long or too short, and a zero must still differ from a one."""
    zero, one = _usual_highs(pulses)
    return max(0.55 * abs(one - zero), (pulses.t1h.low - (pulses.t0h.high or 0)) / 2)


def _threshold(meter: Meter, pulses: Pulses, sample: float) -> float:
    """The high above which a bit is a one: halfway between the two as they are, but not deep in a window."""
    lowest, highest = (pulses.t0h.high or pulses.t1h.low) - sample, pulses.t1h.low + sample
    highs = [Length(shape.high, sighting.count, sighting.first) for shape, sighting in meter.shapes.items()]
    usual = list(_usual_highs(pulses))
    threshold = sum(usual) / 2
    for _ in range(3):
        sides = _sides(highs, threshold)
        middle = sum(_median(side) if side else ns for side, ns in zip(sides, usual, strict=True)) / 2
        threshold = min(max(middle, lowest), highest)
    # One length is seen as two neighbouring ones at most. That says which a high between a zero and a one belongs to.
    return min((threshold, threshold - sample / 2, threshold + sample / 2), key=lambda at: _misfits(highs, at, sample))


def _misfits(highs: list[Length], threshold: float, sample: float) -> int:
    """How many are over a sample from the mean of their side."""
    sides = [(side, _mean(side)) for side in _sides(highs, threshold) if side]
    return sum(high.seen for side, mean in sides for high in side if abs(high.ns - mean) > sample)


def _sides(highs: list[Length], threshold: float) -> tuple[list[Length], list[Length]]:
    return [high for high in highs if high.ns <= threshold], [high for high in highs if high.ns > threshold]


def _by_kind(meter: Meter, threshold: float) -> dict[str, list[Length]]:
    kinds: dict[str, list[Length]] = {name: [] for name in ("T0H", "T0L", "T1H", "T1L", "bit")}
    for (high, low), sighting in meter.shapes.items():
        value = int(high > threshold)
        for name, ns in ((f"T{value}H", high), (f"T{value}L", low), ("bit", low and high + low)):
            if ns:
                kinds[name].append(Length(ns, sighting.count, sighting.first))
    return kinds


def _mean(lengths: list[Length]) -> float:
    return sum(length.ns * length.seen for length in lengths) / sum(length.seen for length in lengths)


def _median(lengths: list[Length]) -> float:
    left = sum(length.seen for length in lengths) / 2
    for length in sorted(lengths):
        if (left := left - length.seen) <= 0:
            break
    return length.ns
