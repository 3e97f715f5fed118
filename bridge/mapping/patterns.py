"""Test patterns, as pure functions of time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bridge.patch.fields import COLOURS, Rgb

Pixels = NDArray[np.uint8]  # a row a pixel: R, G, B, W


def _rgbw(colour: Rgb) -> Pixels:
    return np.array((*colour, 0)[:4], np.uint8)


def _solid(count: int, seconds: float, colour: Rgb) -> Pixels:
    return np.tile(_rgbw(colour), (count, 1))


def _chase(count: int, seconds: float, colour: Rgb) -> Pixels:
    """A dot with a tail that runs away from the first pixel."""
    behind = (int(seconds * 20) - np.arange(count)) % min(count, 50)
    return (np.clip(1 - behind / min(count, 4), 0, 1)[:, None] * _rgbw(colour)).astype(np.uint8)


def _count(count: int, seconds: float, colour: Rgb) -> Pixels:
    """Dim white; every 10th blue, every 50th yellow; the first green and the last red."""
    pixels = _solid(count, seconds, (24, 24, 24))
    pixels[9::10], pixels[49::50] = _rgbw(COLOURS["blue"]), _rgbw(COLOURS["yellow"])
    pixels[-1], pixels[0] = _rgbw(COLOURS["red"]), _rgbw(COLOURS["green"])
    return pixels


def _identify(count: int, seconds: float, colour: Rgb) -> Pixels:
    return _solid(count, seconds, colour if seconds % 1 < 0.5 else COLOURS["black"])


def _order(count: int, seconds: float, colour: Rgb) -> Pixels:
    """One red, two green, three blue, a gap, and again."""
    names = ("red", "green", "green", "blue", "blue", "blue", "black", "black")
    return np.array([_rgbw(COLOURS[name]) for name in names])[np.arange(count) % len(names)]


def _rainbow(count: int, seconds: float, colour: Rgb) -> Pixels:
    hue = (np.arange(count) / min(count, 120) - seconds / 4) % 1 * 6
    rgb = np.clip(np.abs((hue[:, None] + [0, 4, 2]) % 6 - 3) - 1, 0, 1)
    return np.pad(rgb * 255, ((0, 0), (0, 1))).astype(np.uint8)


PATTERNS: dict[str, Callable[[int, float, Rgb], Pixels]] = {
    "solid": _solid,
    "chase": _chase,
    "count": _count,
    "identify": _identify,
    "order": _order,
    "rainbow": _rainbow,
}


def draw(pattern: str, count: int, width: int, seconds: float, colour: Rgb) -> bytes:
    return PATTERNS[pattern](count, seconds, colour)[:, :width].tobytes()
