"""The measured pulses over their windows, as SVG."""

import math
from collections import Counter
from collections.abc import Iterator
from textwrap import wrap

from bridge.convert.waveform import BAD, GOOD, LEFT, WIDTH, svg_page, svg_text
from bridge.verify.judge import Measured
from bridge.verify.result import Result, time_text, window_text

_TOP, _ROW, _BAR = 120, 92, 48
_SPAN = WIDTH - 2 * LEFT


def svg(result: Result) -> str:
    """A row for each kind of pulse, with a bar at each length that was seen. Even one pulse gets a visible bar."""
    chain, pulses = result.chain, result.judgement.pulses.values()
    parts = [svg_text(LEFT, 52 + 19 * n, line) for n, line in enumerate(wrap(result.summary(), 110)[:2])]
    parts.append(svg_text(LEFT, 94, "shaded: the window; bars: the lengths that were seen, taller where more often"))
    longest = 1.6 * chain.chip.bit_ns
    for row, measured in enumerate(pulses):
        parts += _row(measured, _TOP + row * _ROW, 4 * chain.reset_time * 1e9 if measured.name == "reset" else longest)
    return svg_page(f"{chain.name}: {chain.chip.name}, as measured", _TOP + len(pulses) * _ROW, parts)


def _row(measured: Measured, top: int, longest: float) -> Iterator[str]:
    def x(ns: float) -> float:
        return LEFT + _SPAN * min(1.0, ns / longest)  # what is longer still is drawn at the end

    base, colour = top + _BAR, BAD if measured.is_outside else GOOD
    if window := measured.window:
        left, right = x(window.low), x(window.high or longest)
        yield f'<rect x="{left:.1f}" y="{top}" width="{right - left:.1f}" height="{_BAR}" fill="{GOOD}" opacity="0.2"/>'
    yield f'<path d="M{LEFT} {base}h{_SPAN}" stroke="#999"/>'
    bars, strays = Counter[tuple[int, bool]](), set(measured.strays)
    for length in measured.lengths:
        bars[round(x(length.ns)), length in strays] += length.seen
    for (at, is_stray), count in bars.items():
        height = _BAR * (0.3 + 0.7 * math.log(count + 1) / math.log(max(bars.values()) + 1))
        yield f'<path d="M{at} {base}v{-height:.1f}" stroke="{BAD if is_stray else "#123"}" stroke-width="3"/>'
    first, last = measured.lengths[0].ns, measured.lengths[-1].ns
    spread = f"shortest {time_text(first)}" if measured.name == "reset" else f"from {first:.0f} to {time_text(last)}"
    label = f"{measured.name}: mean {time_text(measured.mean)}, {spread}"
    label += f", window {window_text(measured)}" * bool(window) + ", OUTSIDE" * measured.is_outside
    label += ", too close to tell" * measured.is_in_doubt
    yield svg_text(LEFT, base + 20, label, f'fill="{colour}"')
