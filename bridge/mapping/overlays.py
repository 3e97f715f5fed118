"""What is drawn over the senders' levels: the player's colour, each lost segment's `on_loss`, and tests."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bridge.mapping import patterns
from bridge.mapping.sources import LitSegment
from bridge.patch.fields import Rgb


@dataclass(frozen=True)
class Test:
    pattern: str
    colour: Rgb
    started_at: float
    ends_at: float


def faded(lit: LitSegment, now: float) -> float:
    return 0.0 if lit.lost_at is None else min(1.0, max(0.0, (now - lit.lost_at) / lit.chain.fade_time))


def draw_colour(raw: bytearray, lit: LitSegment, colour: Rgb) -> None:
    raw[lit.start : lit.end] = lit.form.of_colour(colour).tobytes() * lit.segment.pixels


def draw_loss(raw: bytearray, lit: LitSegment, now: float) -> None:
    if isinstance(action := lit.chain.on_loss, tuple):
        draw_colour(raw, lit, action)
    else:
        levels = lit.form.columns(np.frombuffer(raw, np.uint8)[lit.start : lit.end])[:, : len(lit.chain.colours)]
        levels[:] = levels * (1 - faded(lit, now) if action == "fade" else 0.0)


def draw_test(raw: bytearray, segments: Iterable[LitSegment], test: Test, now: float) -> None:
    """On the lit segments of one chain: skipped pixels stay black."""
    drawn = b""
    for lit in segments:
        chain, first = lit.chain, lit.segment.start * lit.form.width
        if not drawn:
            pattern = patterns.draw(test.pattern, chain.pixels, chain.colours, now - test.started_at, test.colour)
            drawn = lit.form.of(pattern).tobytes()
        raw[lit.start : lit.end] = drawn[first : first + lit.end - lit.start]
