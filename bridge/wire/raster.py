"""Parallel one-wire lanes as a video raster: a display pixel is one clock, and each of its 24 bits is one lane."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bridge.chips import Pulses, Window
from bridge.kernels import draw_lanes
from bridge.wire.signal import GOOD_MARGIN, Encoding, Level, Signal, encodings

LANES = 24
CLOCK_KHZ = 38_400
CLOCK_NS = 1e6 / CLOCK_KHZ
PI4_GRID_NS = 1000 / 54  # a Pi 4 makes the clock from its 54 MHz crystal, so each edge falls on one of the crystal's
# A Pi's driver is known to take this width, with one blank clock a line, since FPP uses it.
USUAL_WIDTH, _MOST_DATA_LINES = 1920, 995
_CLOCKS_A_BIT = range(12, 241)
# FPP's first pixels flashed, in a mode whose first pulse was on the picture's very first clock.
_LEADING_LINES = 2
_TRAILING_LINES = 2  # end the picture, as a controller that loses its buffer may repeat the last line
_LEAST_BLANK_LINES = 3
_LEAST_LINES = 100  # 200 refreshes a second are interrupts enough


class Pitch(NamedTuple):
    """How bits lie along a line."""

    clocks: int  # a bit
    bits: int  # a line
    stretch: int  # clocks that blanking adds to the line's last low; with 0, the blank clock is part of that bit

    @property
    def width(self) -> int:
        return self.clocks * self.bits + self.stretch - 1

    @property
    def line_ns(self) -> float:
        return (self.width + 1) * CLOCK_NS

    @property
    def most_bytes(self) -> int:
        return _MOST_DATA_LINES * self.bits // 8

    def encoding(self, pulses: Pulses, max_kbps: int, grid: float = 0.0) -> Encoding | None:
        """The high times that suit a chip best, with every low in its window, stretched or not."""

        def narrowed(window: Window) -> Window:
            return Window(window.low, window.high and window.high - math.ceil(self.stretch * CLOCK_NS))

        period = pulses.period and narrowed(pulses.period)
        pulses = pulses._replace(t0l=narrowed(pulses.t0l), t1l=narrowed(pulses.t1l), period=period)
        return next(encodings(pulses, [(CLOCK_NS, self.clocks)], max_kbps, grid), None)


def _margin(pitch: Pitch, chips: Sequence[Pulses], max_kbps: int, grid: float = 0.0) -> float:
    found = [pitch.encoding(pulses, max_kbps, grid) for pulses in set(chips)]
    return min(GOOD_MARGIN, *(encoding.margin if encoding else -1 for encoding in found))


def solve(chips: Sequence[Pulses], max_kbps: int) -> Pitch | None:
    """The fastest pitch of the usual width that fits every chip; or else an even width with most margin."""
    usual = (Pitch(clocks, USUAL_WIDTH // clocks, 1) for clocks in _CLOCKS_A_BIT if USUAL_WIDTH % clocks == 0)
    if pitch := next((pitch for pitch in usual if _margin(pitch, chips, max_kbps) >= 0), None):
        return pitch
    fitting = [pitch for pitch in map(_unstretched, _CLOCKS_A_BIT) if _margin(pitch, chips, max_kbps) >= 0]
    return max(fitting, key=lambda pitch: (pitch.width % 2 == 0, _margin(pitch, chips, max_kbps)), default=None)


def for_uneven_clock(pitch: Pitch, chips: Sequence[Pulses], max_kbps: int, grid: float, size: int) -> Pitch:
    """The nearest pitch that also fits with the edges on a grid, and carries so many bytes; failing that, the same."""
    others = sorted(map(_unstretched, _CLOCKS_A_BIT), key=lambda other: abs(other.clocks - pitch.clocks))
    roomy = (other for other in (pitch, *others) if other.most_bytes >= size)
    return next((other for other in roomy if _margin(other, chips, max_kbps, grid) >= 0), pitch)


def _unstretched(clocks: int) -> Pitch:
    bits = (USUAL_WIDTH + 1) // clocks
    return Pitch(clocks, bits - (clocks % 2 > bits % 2), 0)  # an even width, where there is one


class Mode(NamedTuple):
    width: int
    height: int
    blank_lines: int

    @property
    def period(self) -> float:
        return (self.width + 1) * (self.height + self.blank_lines) * CLOCK_NS * 1e-9


class Lane(NamedTuple):
    bit: int  # of a display pixel
    size: int  # bytes
    encoding: Encoding


class Raster:
    def __init__(
        self, pitch: Pitch, lanes: Sequence[Lane], reset_ns: float, grid: float = 0.0, fps: float | None = None
    ) -> None:
        """With `fps`, the blank is lengthened until the refresh is a whole multiple of it, if there is one."""
        self.pitch, self._lanes, self._grid = pitch, lanes, grid
        self._lines = -(-8 * max(lane.size for lane in lanes) // pitch.bits)
        blank = max(_LEAST_BLANK_LINES, int(reset_ns / pitch.line_ns) + 1 - _LEADING_LINES)
        height = max(_LEADING_LINES + self._lines + _TRAILING_LINES, _LEAST_LINES - blank)
        lines_a_frame = 1e9 / fps / pitch.line_ns if fps else 0
        if refreshes := int(lines_a_frame / (height + blank)):
            blank = int(lines_a_frame / refreshes) - height  # rounded so that the display never falls behind
        self.mode = Mode(pitch.width, height, blank)
        # Only these clocks of a bit differ between a zero and a one.
        self._first_changing, end = min(e.zero_high for *_, e in lanes), max(e.one_high for *_, e in lanes)
        zeros, ones = self._high([e.zero_high for *_, e in lanes]), self._high([e.one_high for *_, e in lanes])
        self._zero, self._changing = zeros, np.array([high[self._first_changing : end] for high in (zeros, ones)])

    def _high(self, clocks: Sequence[int]) -> NDArray[np.uint32]:
        """For each clock of a bit, the lanes that are high if each is for as many clocks as given."""
        pairs = list(zip(self._lanes, clocks, strict=True))
        words = [sum(1 << lane.bit for lane, high in pairs if clock < high) for clock in range(self.pitch.clocks)]
        return np.array(words, np.uint32)

    def wire_ns(self, lane: Lane) -> float:
        bits = 8 * lane.size
        return (bits * self.pitch.clocks + bits // self.pitch.bits * self.pitch.stretch) * CLOCK_NS

    def signal(self, lane: Lane) -> Signal:
        reset = self.mode.period * 1e9 - self.wire_ns(lane)
        return lane.encoding.signal(reset, self.pitch.stretch * CLOCK_NS, self._grid)

    def line(self, lane: Lane, data: bytes) -> Iterator[Level]:
        """The pin, blanking included."""
        for number, (is_high, ns) in enumerate(self.signal(lane).line(data, inverted=False), 1):
            yield is_high, ns + self.pitch.stretch * CLOCK_NS * (number % (2 * self.pitch.bits) == 0)

    def _bit_cells(self, picture: NDArray[np.uint32]) -> NDArray[np.uint32]:
        """A view by line, bit and clock. The last clock is always low, and may lie in the blanking."""
        shape = self._lines, self.pitch.bits, self.pitch.clocks - 1
        strides = picture.strides[0], self.pitch.clocks * picture.itemsize, picture.itemsize
        return np.lib.stride_tricks.as_strided(picture[_LEADING_LINES:], shape, strides)

    @cached_property
    def _sending(self) -> NDArray[np.uint32]:
        """By line and bit, the lanes that have not yet come to their end."""
        sending = np.zeros(self._lines * self.pitch.bits, np.uint32)
        for lane in self._lanes:
            sending[: 8 * lane.size] |= 1 << lane.bit
        return sending.reshape(self._lines, -1)

    def prepare(self, picture: NDArray[np.uint32]) -> None:
        """Draws what is the same in every frame, which is itself a frame of zeros. Do so before `draw`."""
        picture[...] = 0
        self._bit_cells(picture)[...] = self._sending[..., None] & self._zero[:-1]

    def draw(self, picture: NDArray[np.uint32], data: Sequence[bytes]) -> None:
        """The picture is only written, and in order: a display's memory is not cached, so reading it is slow."""
        lanes = [(lane.bit, levels) for lane, levels in zip(self._lanes, data, strict=True)]
        cells = picture[_LEADING_LINES:]
        draw_lanes(cells, lanes, self._sending, self.pitch.clocks, self._first_changing, self._changing)
