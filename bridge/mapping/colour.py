"""Gamma, white, balance and brightness. Levels stay exact here; they are rounded once, by the caller."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bridge.kernels import correct
from bridge.mapping.depth import EIGHT_BITS
from bridge.mapping.raw import Bytes, Exact, RawFormat
from bridge.patch import Chain, Segment


class Curve:
    """The correction of pixels that are set alike."""

    def __init__(self, colours: str, gamma: tuple[float, ...], gains: tuple[float, ...], extracts_white: bool) -> None:
        self._gains = np.array(gains)
        self._gamma = None if set(gamma) == {1} else np.array(gamma)
        self._whites = [column for column, colour in enumerate(colours) if colour in "WC" and extracts_white]
        curves = 255 * (np.arange(256) / 255) ** np.array(gamma)[:, None]
        # White is taken out after gamma, where levels are amounts of light and can be subtracted.
        self._curves: Exact = curves if self._whites else curves * self._gains[:, None]
        self.has_tables = not self._whites

    def tables(self, master: float = 1.0) -> bytes:
        """Byte to byte: one for each colour, or one for all if they are the same."""
        is_uniform = (self._curves == self._curves[0]).all()
        return EIGHT_BITS.to_bytes((self._curves[0] if is_uniform else self._curves) * master)

    def exact(self, raw: Bytes, form: RawFormat) -> Exact:
        if form.is_deep:
            levels, factors = form.read(raw)
            if self._gamma is not None:
                levels = 255 * (levels / 255) ** self._gamma
            return self._finish(levels if factors is None else levels * factors)
        levels = correct(raw, self._curves)
        return self._finish(levels) if self._whites else levels

    def _finish(self, levels: Exact) -> Exact:
        if self._whites:
            white = np.minimum(np.minimum(levels[:, 0], levels[:, 1]), levels[:, 2])
            levels[:, :3] -= white[:, None]
            for column in self._whites:
                levels[:, column] = np.maximum(levels[:, column], white)
        levels *= self._gains
        return levels


_curve = lru_cache(maxsize=256)(Curve)  # one object for equal ones, so that it stays in the processor's cache


def curve_of(chain: Chain, segment: Segment) -> Curve:
    gains = tuple(balance * chain.brightness * segment.brightness for balance in chain.white_balance)
    return _curve(chain.colours, segment.gamma or chain.gamma, gains, chain.white == "extract")


class Shade(NamedTuple):
    """A factor on the light of some parts of a picture, as the master is on all of it."""

    level: float
    parts: tuple[range, ...]  # of its raw bytes


class Stretch(NamedTuple):
    start: int  # in the chain's raw bytes
    end: int
    curve: Curve


class Correction:
    def __init__(self, chain: Chain) -> None:
        self.form = RawFormat(chain)
        self.stretches: list[Stretch] = []
        size = chain.pixels * self.form.width
        for segment in chain.lit_segments or chain.segments:  # skipped pixels are black under any curve
            curve, start = curve_of(chain, segment), segment.start * self.form.width
            if not self.stretches:
                self.stretches = [Stretch(0, size, curve)]
            elif curve is not self.stretches[-1].curve:
                self.stretches[-1:] = self.stretches[-1]._replace(end=start), Stretch(start, size, curve)

    def is_like(self, other: "Correction") -> bool:
        """Whether this one can also correct the other's chain, laid after its own."""
        is_simple = len(self.stretches) == len(other.stretches) == 1 and not (self.form.is_deep or other.form.is_deep)
        return is_simple and self.stretches[0].curve is other.stretches[0].curve

    def exact(self, raw: Bytes, dimmer: float = 255) -> Exact:
        if len(self.stretches) == 1:
            levels = self.stretches[0].curve.exact(raw, self.form)
        else:
            levels = np.concatenate([curve.exact(raw[start:end], self.form) for start, end, curve in self.stretches])
        if dimmer != 255:
            levels *= dimmer / 255
        return levels
