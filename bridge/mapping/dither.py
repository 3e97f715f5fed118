"""Ordered dither in time: each level is rounded by a cycle of evenly spread offsets, so that its mean is exact."""

from functools import lru_cache

import numpy as np

from bridge.mapping.raw import Exact

# Bits, and the frames a second that they need. The strongest flicker, at half the rate, stays at 25 Hz or more; the
# slowest, one step once in a cycle, at 11 Hz or more.
RATES = {4: 180, 3: 90, 2: 70, 1: 50}


def bits_at(fps: float) -> int:
    return next((bits for bits, needed in RATES.items() if fps >= needed), 0)


@lru_cache(maxsize=32)
def offsets(pixels: int, colours: int, bits: int) -> Exact:
    """For each frame of the cycle, the offset of each level.

    Each block of as many pixels as the cycle has frames holds every offset once, so its total light is steady. So do
    the same places of as many blocks, for a picture that lights only every second or fourth pixel.
    """
    steps = 1 << bits
    spread = np.array([int(f"{step:0{bits}b}"[::-1], 2) + 0.5 for step in range(steps)]) / steps
    digits = np.arange(pixels) >> np.arange(0, 20, bits)[:, None]
    phases = (np.bitwise_xor.reduce(digits)[:, None] ^ np.arange(colours)) % steps
    return np.asarray(spread[np.arange(steps)[:, None, None] ^ phases])
