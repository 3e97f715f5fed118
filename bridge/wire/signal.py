"""One-wire pulses, and how they sit in a chip's windows. Times are in ns."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from operator import attrgetter
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from bridge.chips import RATED_BIT_NS, Chip, Pulses, Window
from bridge.patch import Chain, Problem

Level = tuple[bool, float]  # high or low, and for how long
MaxKbps = Annotated[int, Field(ge=100, le=2000)]
RATED_KBPS = 1_000_000 // RATED_BIT_NS

GOOD_MARGIN = 30  # more than this is not worth a slower bit


class Check(NamedTuple):
    pulse: str
    ns: float
    window: Window

    @property
    def margin(self) -> float:
        """To the nearer bound; negative outside the window."""
        return margin(self.ns, self.window)


_MARGIN = attrgetter("margin")


def margin(ns: float, window: Window) -> float:
    return round(min(ns - window.low, math.inf if window.high is None else window.high - ns), 6)


def worst_of(checks: Iterable[Check]) -> Check | None:
    """The pulse that leaves its window, if any does. A zero's high comes first, as a long one reads as a one."""
    outside = [check for check in checks if check.margin < 0]
    return min(outside, key=lambda check: (check.pulse != "T0H", check.margin), default=None)


def lengths(ns: float, grid: float) -> tuple[float, ...]:
    """What a pulse can come to, if its edges must fall on a grid."""
    steps = round(ns / grid, 6) if grid else 0
    return (math.floor(steps) * grid, math.ceil(steps) * grid) if grid else (ns,)


def _least_margin(ns: float, window: Window, grid: float) -> float:
    return min(margin(length, window) for length in lengths(ns, grid))


@dataclass(frozen=True)
class Signal:
    t0h: float
    t1h: float
    bit: float
    reset: float  # the least idle time between frames
    stretch: float = 0.0  # what some lows are longer by
    grid: float = 0.0  # where an uneven clock puts the edges

    def scaled(self, factor: float) -> "Signal":
        return Signal(*(ns * factor for ns in astuple(self)))

    def checks(self, chip: Chip) -> list[Check]:
        assert chip.pulses
        bits = (self.bit, self.bit + self.stretch)
        times = zip(*((self.t0h, bit - self.t0h, self.t1h, bit - self.t1h, bit) for bit in bits), strict=True)
        names = ("T0H", "T0L", "T1H", "T1L", "period")
        pulses = [
            min((Check(name, ns, window) for each in both for ns in lengths(each, self.grid)), key=_MARGIN)
            for name, both, window in zip(names, times, chip.pulses, strict=True)
            if window
        ]
        return [*pulses, Check("reset", self.reset, Window(round(chip.reset_us * 1000)))]

    def worst(self, chip: Chip) -> Check | None:
        return worst_of(self.checks(chip))

    def most_stretch(self, chip: Chip) -> float:
        """How many times as long every pulse may get, and stay in its window."""
        return min((check.window.high / check.ns for check in self.checks(chip) if check.window.high), default=math.inf)

    def line(self, data: bytes, inverted: bool) -> Iterator[Level]:
        for bit in np.unpackbits(np.frombuffer(data, np.uint8)).tolist():
            high = self.t1h if bit else self.t0h
            yield not inverted, high
            yield inverted, self.bit - high


class Encoding(NamedTuple):
    """A bit is `slots` slots of `slot` ns, of which the first few are high."""

    slot: float
    slots: int
    zero_high: int
    one_high: int
    margin: float

    @property
    def bit(self) -> float:
        return self.slot * self.slots

    @property
    def is_aligned(self) -> bool:
        """On SPI every byte then ends low, so a rest between bytes cannot touch a high."""
        return self.slots in (4, 8)

    def signal(self, reset: float, stretch: float = 0.0, grid: float = 0.0) -> Signal:
        return Signal(self.zero_high * self.slot, self.one_high * self.slot, self.bit, reset, stretch, grid)


def encodings(
    pulses: Pulses, slots: Iterable[tuple[float, int]], max_kbps: int, grid: float = 0.0
) -> Iterator[Encoding]:
    """For each slot length and count that can put every pulse in its window, the way with most margin."""
    for slot, count in slots:
        bit = slot * count
        if round(bit * max_kbps, 3) < 1e6 or (pulses.period and _least_margin(bit, pulses.period, grid) < 0):
            continue
        zero_margin, zero = _best_split(slot, count, pulses.t0h, pulses.t0l, grid)
        one_margin, one = _best_split(slot, count, pulses.t1h, pulses.t1l, grid)
        if min(zero_margin, one_margin) >= 0 and zero < one:
            yield Encoding(slot, count, zero, one, min(zero_margin, one_margin))


def _best_split(slot: float, count: int, high: Window, low: Window, grid: float) -> tuple[float, int]:
    def room(n: int) -> float:
        return min(_least_margin(n * slot, high, grid), _least_margin((count - n) * slot, low, grid))

    fitting = range(max(1, int(high.low / slot)), min(count, int((high.high or slot * count) / slot) + 1))
    return max(((room(n), n) for n in fitting), default=(-1, 0))


def longest_bit(pulses: Pulses, max_kbps: int) -> float:
    """No slower bit is worth trying."""
    return 1.5 * max(
        1e6 / max_kbps,
        pulses.t0h.low + pulses.t0l.low,
        pulses.t1h.low + pulses.t1l.low,
        (pulses.period or Window(0)).low,
    )


def misses(chain: Chain, signal: Signal, backend: str, other_fix: str = "") -> Iterator[Problem]:
    """A warning that names each pulse outside the chip's windows."""
    outside = [check for check in signal.checks(chain.chip) if check.margin < 0]
    if outside:
        pulses = ", ".join(f"{check.pulse} is {check.ns:.0f} ns (window {check.window})" for check in outside)
        message = f"on {backend}, {chain.chip.name} is outside its datasheet: {pulses}"
        fix = "`backend: spi`, or a serial `node`, meets every window" + other_fix
        yield Problem((*chain.place, "chip"), message, fix, warning=True)


def preamble(chain: Chain) -> bytes:
    """What a chip wants before the pixels: the TM1814 takes four currents, and their complements."""
    if not chain.chip.sets_current:
        return b""
    current = min(63, max(0, int((chain.channel_ma - 6.5) * 2)))
    return bytes([current] * 4 + [current ^ 0xFF] * 4)


class Words(NamedTuple):
    """A chain as a driver sees it that knows only pixels of three or four bytes."""

    pixels: int
    width: int

    @classmethod
    def of(cls, chain: Chain) -> "Words":
        width = 3 if chain.width == 3 else 4
        return cls(-(-(len(preamble(chain)) + chain.size) // width), width)

    def fill(self, data: bytes) -> bytes:
        return data.ljust(self.pixels * self.width, b"\0")
