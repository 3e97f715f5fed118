"""How a picture holds a chain's pixels before correction: the senders' own bytes, in columns of a fixed meaning."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bridge.patch import Chain, Channels
from bridge.patch.fields import Rgb

Exact = NDArray[np.float64]  # a row a pixel, levels from 0 to 255
Bytes = bytes | bytearray

# Columns that scale the colours: before gamma, the level of a tint; after it, the dimmer, and the shares that a
# colour temperature takes from warm white and gives to cool. Each with the value that changes nothing.
_NEUTRAL = {"L": 255, "D": 255, "w": 0, "c": 255}
_FINE = 257  # 16-bit steps in one of 8 bits


def constant(level: int) -> int:
    """In place of an offset into a source."""
    return -1 - level


def rgbwc(colour: Rgb) -> Rgb:
    """A single white stands for both."""
    return (*colour, 0, 0)[:5] if len(colour) != 4 else (*colour, colour[3])


def emitted(colours: str, rows: NDArray[np.uint8]) -> Exact:
    """Rows of R, G, B, W and C, as pixels of these colours can show them."""
    levels = np.maximum(rows, 0.0 if "R" in colours else rows[:, :3].mean(axis=1, keepdims=True), dtype=np.float64)
    return np.pad(levels, ((0, 0), (0, 1)))[:, ["RGBWCX".index(colour) for colour in colours]]


class RawFormat:
    def __init__(self, chain: Chain) -> None:
        sources = [source for segment in chain.segments for source in segment.sources]
        letters = {letter for source in sources for letter in source.order}
        self.colours, self._reads_white = chain.colours, chain.white == "source"
        self._scalers = "L" * any(s.tint for s in sources) + "D" * ("D" in letters) + "wc" * ("T" in letters)
        # A fade on loss is made here, so it too needs the finer steps that the chain can show.
        fades_finely = chain.on_loss == "fade" and (chain.dither or chain.chip.bits > 8 or chain.chip.has_gain)
        self.is_deep = bool(self._scalers) or fades_finely or any(source.bits > 8 for source in sources)
        self._type = np.dtype(">u2" if self.is_deep else "u1")
        self._columns = len(self.colours + self._scalers)
        self.width = self._columns * self._type.itemsize  # bytes a pixel

    def offsets(self, source: Channels) -> list[int]:
        """For each byte of a pixel, the channel that it is within the source's pixel, or a `constant`."""
        found = []
        for column in self.colours + self._scalers:
            letter, step = self._letter(source, column), source.bits // 8
            if letter:  # the same byte twice is that level in 16 bits
                both = [source.order.index(letter) * step + fine for fine in (0, step - 1)]
            else:
                both = [constant(byte) for byte in round(self._stand_in(source, column) * _FINE).to_bytes(2)]
            found += both[: self._type.itemsize]
        return found

    def _lights(self, column: str) -> bool:
        return column in "RGB" or (column in "WC" and self._reads_white)

    def _letter(self, source: Channels, column: str) -> str | None:
        if column in self._scalers:
            wanted = {"L": "L" if source.tint else "", "D": "D"}.get(column, "T")
        else:
            wanted = column + "W" * (column == "C") + "L" if self._lights(column) and not source.tint else ""
        return next((letter for letter in wanted if letter in source.order), None)

    def _stand_in(self, source: Channels, column: str) -> float:
        if source.tint and column in self.colours:
            return float(emitted(column if "R" not in self.colours else "R" + column, _row(source.tint))[0, -1])
        return _NEUTRAL.get(column, 0)

    def columns(self, raw: Bytes | NDArray[np.uint8]) -> NDArray[np.uint8 | np.uint16]:
        """A view of the bytes: the colours, then what scales them."""
        return np.frombuffer(raw, self._type).reshape(-1, self._columns)

    def of(self, levels: Exact | NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The bytes that show these levels: a row a pixel."""
        rows = np.empty((len(levels), self._columns), np.float64)
        rows[:, : len(self.colours)], rows[:, len(self.colours) :] = levels, [_NEUTRAL[s] for s in self._scalers]
        return (rows * (_FINE if self.is_deep else 1) + 0.5).astype(self._type).view(np.uint8)

    def of_colour(self, colour: Rgb) -> NDArray[np.uint8]:
        return self.of(emitted(self.colours, _row(colour)))

    def read(self, raw: Bytes) -> tuple[Exact, Exact | None]:
        """The levels before gamma, and the factors that follow it."""
        columns = self.columns(raw) / (_FINE if self.is_deep else 1)
        if not self._scalers:
            return columns, None
        levels, factors = columns[:, : len(self.colours)], np.ones((len(columns), len(self.colours)))
        for number, scaler in enumerate(self._scalers, len(self.colours)):
            share = columns[:, number, None] / 255
            if scaler == "L":
                levels = levels * share
            else:
                factors[:, self._scaled_by[scaler]] *= 1 - share if scaler == "w" else share
        return levels, factors

    @cached_property
    def _scaled_by(self) -> dict[str, slice]:
        def run(colour: str) -> slice:
            return slice(self.colours.find(colour), self.colours.rfind(colour) + 1)

        return {"D": slice(None), "w": run("W"), "c": run("C")}


def _row(colour: Rgb) -> NDArray[np.uint8]:
    return np.array([rgbwc(colour)], np.uint8)
