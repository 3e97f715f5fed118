"""Test patterns, as pure functions of time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bridge.mapping.raw import Exact, emitted, rgbwc
from bridge.patch.fields import COLOURS, Rgb

Pixels = NDArray[np.uint8]  # a row a pixel: R, G, B, W, C


def _levels(colour: Rgb) -> Pixels:
    return np.array(rgbwc(colour), np.uint8)


def _solid(count: int, seconds: float, colour: Rgb) -> Pixels:
    return np.tile(_levels(colour), (count, 1))


def _chase(count: int, seconds: float, colour: Rgb) -> Pixels:
    """A dot with a tail that runs away from the first pixel."""
    behind = (int(seconds * 20) - np.arange(count)) % min(count, 50)
    return (np.clip(1 - behind / min(count, 4), 0, 1)[:, None] * _levels(colour)).astype(np.uint8)


def _count(count: int, seconds: float, colour: Rgb) -> Pixels:
    """Dim white; every 10th blue, every 50th yellow; the first green and the last red."""
    pixels = _solid(count, seconds, (24, 24, 24))
    pixels[9::10], pixels[49::50] = _levels(COLOURS["blue"]), _levels(COLOURS["yellow"])
    pixels[-1], pixels[0] = _levels(COLOURS["red"]), _levels(COLOURS["green"])
    return pixels


def _identify(count: int, seconds: float, colour: Rgb) -> Pixels:
    return _solid(count, seconds, colour if seconds % 1 < 0.5 else COLOURS["black"])


def _order(count: int, seconds: float, colour: Rgb, lit: str = "RGB") -> Pixels:
    """One of the first colour, two of the second and so on, a gap, and again."""
    letters = "".join(letter * times for times, letter in enumerate(lit, 1)) + "--"
    rows = np.array([[255 * (letter == column) for column in "RGBWC"] for letter in letters], np.uint8)
    return rows[np.arange(count) % len(rows)]


def _rainbow(count: int, seconds: float, colour: Rgb) -> Pixels:
    hue = (np.arange(count) / min(count, 120) - seconds / 4) % 1 * 6
    rgb = np.clip(np.abs((hue[:, None] + [0, 4, 2]) % 6 - 3) - 1, 0, 1)
    return np.pad(rgb * 255, ((0, 0), (0, 2))).astype(np.uint8)


PATTERNS: dict[str, Callable[[int, float, Rgb], Pixels]] = {
    "solid": _solid,
    "chase": _chase,
    "count": _count,
    "identify": _identify,
    "order": _order,
    "rainbow": _rainbow,
}


def probes(colours: str) -> str:
    """The colours that the order test lights. A lone white is found by what is left."""
    return "".join(c for c in "RGBWC" if c in colours and (c != "W" or "C" in colours or "R" not in colours))


def draw(pattern: str, count: int, colours: str, seconds: float, colour: Rgb) -> Exact:
    """A column for each of `colours`."""
    if pattern == "order":
        return emitted(colours, _order(count, seconds, colour, probes(colours)))
    return emitted(colours, PATTERNS[pattern](count, seconds, colour))
