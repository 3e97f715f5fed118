"""A chain of pixel chips, written from the datasheets alone. It rejects any pulse outside its window."""

import itertools
import math
from typing import NamedTuple

import numpy as np


class Datasheet(NamedTuple):
    t0h: tuple
    t0l: tuple
    t1h: tuple
    t1l: tuple
    reset: int
    order: str
    period: tuple = (1250, math.inf)  # all five are rated to 800 kbit/s
    bits: int = 8


DATASHEETS = {
    "ws2811": Datasheet((220, 380), (580, 1600), (580, 1600), (220, 420), 280_000, "RGB"),
    "ws2811f": Datasheet((280, 440), (580, 1000), (700, 1000), (580, 1000), 200_000, "RGB"),
    "ws2811s": Datasheet((220, 380), (580, 1000), (580, 1000), (580, 1000), 280_000, "RGB"),
    "ws2812d": Datasheet((250, 550), (700, 1000), (700, 1000), (250, 550), 50_000, "GRB", (1250, 1400)),
    "ws2808f": Datasheet((220, 380), (900, 5000), (580, 840), (600, 5000), 280_000, "GRB"),
}

# The default chip: the older part's windows, with the T0H and the reset that the V5 also takes.
WS2812B = {"ws2812b": Datasheet((250, 380), (700, 1000), (650, 950), (300, 600), 280_000, "GRB")}

# From extracts of the datasheets. Those of the UCS chips give typical times, which are held to 100 ns here.
SECOND_HAND = {
    "ws2805": Datasheet((220, 380), (580, 1000), (580, 1000), (580, 1000), 280_000, "RGBWC"),
    "ws2816": Datasheet((200, 320), (800, 1200), (520, 800), (480, 1000), 280_000, "GRB", bits=16),
    "ucs8903": Datasheet((300, 500), (700, 900), (750, 950), (350, 550), 300_000, "RGB", bits=16),
    "ucs8904": Datasheet((300, 500), (850, 9999), (750, 950), (400, 9999), 48_000, "RGBW", bits=16),
}


class OutOfWindowError(AssertionError):
    pass


def _within(ns, window):
    return window[0] - 1e-6 <= ns <= window[1] + 1e-6


def latched(chip, pixels, line):
    """The RGB(WC) levels shown at each reset, as bytes. `line` is (level, ns) pairs, and starts low."""
    sheet, bits, shown = (DATASHEETS | WS2812B | SECOND_HAND)[chip], [], []
    count, size = len(sheet.order), sheet.bits
    colours = [0] * count * pixels
    runs = [(level, sum(ns for _, ns in run)) for level, run in itertools.groupby(line, key=lambda pair: bool(pair[0]))]
    for (_, high), (_, low) in zip(runs[1::2], runs[2::2], strict=True):
        if not (_within(high, sheet.t0h) or _within(high, sheet.t1h)):
            raise OutOfWindowError(f"high for {high} ns")
        bits.append(_within(high, sheet.t1h))
        if low > sheet.reset:
            # Each chip keeps the first bits that reach it; one that got too few keeps its colour.
            for pixel in range(min(pixels, len(bits) // (count * size))):
                for place, colour in enumerate(sheet.order):
                    start = (count * pixel + place) * size
                    level = bits[start : start + size]
                    colours[count * pixel + "RGBWC".index(colour)] = int("".join("01"[b] for b in level), 2)
            shown.append(b"".join(level.to_bytes(size // 8) for level in colours))
            bits = []
        elif not _within(low, sheet.t1l if bits[-1] else sheet.t0l) or not _within(high + low, sheet.period):
            raise OutOfWindowError(f"high for {high} ns, then low for {low} ns")
    assert not bits, "the line ended without a reset"
    return shown


def spi_line(data, speed_hz, source_mhz):
    """MOSI, at the clock that Linux makes: the source over an even number, never faster than asked."""
    divisor = math.ceil(source_mhz * 1e6 / speed_hz)
    slot = (divisor + divisor % 2) * 1000 / source_mhz
    return [
        (bit == "1", slot * len(list(run))) for bit, run in itertools.groupby("".join(f"{byte:08b}" for byte in data))
    ]


def dpi_line(pictures, gpio, khz, htotal, vtotal):
    """A pin, for pictures scanned one after another: GPIO 4 is a pixel's lowest bit, and blanking is low."""
    clocks = np.zeros((len(pictures), vtotal, htotal), np.int8)
    for frame, picture in zip(clocks, pictures, strict=True):
        frame[: picture.shape[0], : picture.shape[1]] = picture >> (gpio - 4) & 1
    levels = np.concatenate([[0], clocks.ravel()])
    edges = [0, *(np.flatnonzero(np.diff(levels)) + 1).tolist(), len(levels)]
    return [(number % 2, (end - start) * 1e6 / khz) for number, (start, end) in enumerate(itertools.pairwise(edges))]
