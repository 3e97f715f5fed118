"""A data line as VCD, for a logic analyser's software, and as SVG."""

from collections.abc import Iterable, Iterator, Sequence
from xml.sax.saxutils import escape

from bridge.chips import Chip, Window
from bridge.text import printable
from bridge.wire.signal import Level, Signal, margin

WIDTH, LEFT = 900, 40
GOOD, BAD = "#1a7f4b", "#c0362c"
_BITS_DRAWN = 24


def edges(line: Sequence[Level], idle: bool, frames: int, period: float, lead: float) -> Iterator[tuple[int, bool]]:
    """The time in ns of each change, for frames that start one period apart; last, the end of the trace."""
    level, now = idle, lead
    yield 0, idle
    for frame in range(frames):
        now = max(now, lead + frame * period)
        for high, duration in (*line, (idle, 0.0)):
            if high != level:
                level = high
                yield round(now), high
            now += duration
    yield round(max(now, lead + frames * period)), idle


def vcd(changes: Iterable[tuple[int, bool]]) -> Iterator[str]:
    yield "$comment calculated at 1 GHz $end\n"
    for declaration in ("timescale 1ns", "scope module pixelbridge", "var wire 1 ! data", "upscope", "enddefinitions"):
        yield f"${declaration} $end\n"
    level = None
    for time, high in changes:
        yield f"#{time}\n" if high == level else f"#{time}\n{high:d}!\n"
        level = high


def svg(title: str, chip: Chip, signal: Signal, changes: Sequence[tuple[int, bool]]) -> str:
    """A zero and a one against their windows, then the start of the real trace."""
    assert chip.pulses
    t0h, t0l, t1h, t1l, _ = chip.pulses
    scale = (WIDTH - 2 * LEFT) / (signal.bit * 1.45)
    reset = f"reset {signal.reset / 1000:.0f} us, needs over {chip.reset_us:g} us; shaded: where each edge may fall"
    parts = [
        svg_text(LEFT, 50, reset),
        *_bit("0", 90, signal.t0h, signal.bit, t0h, t0l, scale, chip.inverted),
        *_bit("1", 240, signal.t1h, signal.bit, t1h, t1l, scale, chip.inverted),
        svg_text(LEFT, 410, f"the first {_BITS_DRAWN} bits"),
    ]
    first = changes[1][0]
    scale = (WIDTH - 2 * LEFT) / (signal.bit * _BITS_DRAWN)
    drawn = [(LEFT + (time - first) * scale, high) for time, high in changes[1 : 2 * _BITS_DRAWN + 1]]
    return svg_page(title, 520, [*parts, _trace(drawn, 425, WIDTH - LEFT)])


def svg_page(title: str, height: int, parts: Iterable[str]) -> str:
    font = 'font-family="sans-serif" font-size="14"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" {font}>'
    paper = f'<rect width="{WIDTH}" height="{height}" fill="white"/>'
    return "\n".join([head, paper, svg_text(LEFT, 28, title, 'font-size="18" font-weight="bold"'), *parts, "</svg>\n"])


def _bit(
    name: str,
    top: int,
    high: float,
    bit: float,
    high_window: Window,
    low_window: Window,
    scale: float,
    inverted: bool,
) -> Iterator[str]:
    for row, (pulse, start, ns, window) in enumerate(
        (("H", 0.0, high, high_window), ("L", high, bit - high, low_window))
    ):
        room = margin(ns, window)
        colour = GOOD if room >= 0 else BAD
        left = LEFT + (start + window.low) * scale
        right = min(WIDTH - 10, LEFT + (start + (window.high or 10**6)) * scale)
        box = f'x="{left:.1f}" y="{top - 8}" width="{max(0, right - left):.1f}" height="76"'
        yield f'<rect {box} fill="{colour}" opacity="0.2"/>'
        verdict = f"margin {room:.0f}" if room >= 0 else f"OUTSIDE by {-room:.0f}"
        yield svg_text(
            LEFT,
            top + 88 + 19 * row,
            f"T{name}{pulse} {ns:.0f} ns, window {window}, {verdict}",
            f'fill="{colour}"',
        )
    changes = [(LEFT + ns * scale, active != inverted) for ns, active in ((0, True), (high, False), (bit, True))]
    yield _trace(changes, top, changes[-1][0] + 20)


def _trace(changes: Sequence[tuple[float, bool]], top: int, end: float) -> str:
    steps = "".join(f"H{x:.1f}V{top if high else top + 60}" for x, high in changes)
    start = top + 60 if changes[0][1] else top
    return f'<path d="M{LEFT - 20} {start}{steps}H{end:.1f}" fill="none" stroke="#123" stroke-width="2"/>'


def svg_text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x}" y="{y}" {attributes}>{escape(printable(words))}</text>'
