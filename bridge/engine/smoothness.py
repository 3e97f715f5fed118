"""What `dither` and `interpolate` can do at an output's rate, in words."""

from collections.abc import Iterator
from typing import Any

from bridge.mapping import dither
from bridge.mapping.motion import SHORTEST_PERIOD
from bridge.outputs import Output, Timing
from bridge.outputs.hooks import hooks_of
from bridge.patch import Chain, Problem
from bridge.text import plural


def frame_rate(timing: Timing) -> float:
    return 1 / max(timing.period, SHORTEST_PERIOD)


def dither_bits(chain: Chain, timing: Timing) -> int:
    return dither.bits_at(frame_rate(timing)) if chain.dither else 0


def notes(chain: Chain, output: Output[Any], timing: Timing) -> Iterator[str]:
    fps, bits = frame_rate(timing), dither_bits(chain, timing)
    if bits:
        yield f"dither: {plural(bits, 'bit')} at {fps:.0f} frames/s, so a mean is within 1/{2 << bits} of a step"
    if bits and output.far_end_reorders:
        yield "dither works only if the controller shows every frame, with no gamma or dimming of its own"
    if chain.interpolate:
        yield f"interpolate: at {fps:.0f} frames/s, so it smooths senders of up to about {fps / 2:.0f}"


def problems(output: Output[Any]) -> Iterator[Problem]:
    chains = [chain for chain in output.chains if chain.dither]
    if not chains or (bits := dither_bits(chains[0], timing := output.timing())) >= 3:
        return
    left = f"more than {plural(bits, 'bit')} of dither" if bits else "any dither, so there is none"
    message = f"at {timing.max_fps:.0f} frames/s the {timing.limit} is too slow to hide {left}"
    change = hooks_of(output).faster_link if timing.limit == "link" else "shorten the longest chain of its output"
    for chain in chains:
        fix = f"{dither.RATES[3]} frames/s give 3 bits: {change}"
        yield Problem((*chain.place, "dither"), message, fix, warning=True)
