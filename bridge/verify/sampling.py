"""What a capture's sample time is, and how far it blurs what is measured."""

import math

import numpy as np

from bridge.verify.meter import Meter

_USUAL_MHZ = (
    0.1, 0.2, 0.25, 0.5, 1, 2, 2.5, 3, 4, 5, 6, 6.25, 8, 10, 12, 12.5, 16, 20, 24, 25, 30, 32, 40, 48, 50, 64, 80, 100,
    120, 125, 200, 250, 400, 500,
)  # fmt: skip
_TELLING_MHZ = (24, 48)  # whose samples no calculated line is likely to be made of
_ROUNDING = 0.07  # ns, of the meter's lengths
_COMMON = 0.01  # of the bits


def guessed_sample(meter: Meter, resolution: float) -> float:
    """For a file that does not say: that of the slowest usual analyser whose samples make up every pulse.

    A calculated line may lie on a coarse grid too. But only in a sampled one do equal pulses come out unequal.
    """
    lengths, bits = np.array([ns for shape in meter.shapes for ns in shape]), meter.bits
    jitters = sum(sighting.count >= _COMMON * bits for shape, sighting in meter.shapes.items() if shape.low) > 2
    for mhz in _USUAL_MHZ if jitters else _TELLING_MHZ:
        sample = 1000 / mhz
        is_off = np.abs(lengths - np.rint(lengths / sample) * sample) > resolution + _ROUNDING
        if sample > 2 * resolution and not is_off.any():
            return sample
    return resolution


def blur_of_mean(sample: float, bit: float, count: int) -> float:
    """A mean is far finer than a sample if the edges fall at every phase of one: unless the rate divides the bit."""
    phases = np.sort(np.arange(min(count, 500)) * bit / sample % 1) if sample else np.zeros(1)
    widest_gap = float(np.diff(phases, append=phases[0] + 1).max())
    return sample * min(1.0, max(widest_gap, 2 / math.sqrt(count)))
