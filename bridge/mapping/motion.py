"""Frames that change between one source frame and the next, by dither or by a blend.

A motion is a value: a lane asks it for bytes on its own thread, each time that its wire is free.
"""

from math import inf

from bridge.mapping.depth import NEAREST, Depth
from bridge.mapping.raw import Exact
from bridge.mapping.renderer import Renderer

SHORTEST_PERIOD = 1 / 400  # seconds; faster would cost much, and outrun the chips' own PWM


class Blend:
    """A straight line in light, so that a budget which holds at both ends holds all along."""

    def __init__(
        self, target: Exact, origin: Exact | None = None, began_at: float = -inf, ends_at: float = -inf
    ) -> None:
        self.target, self.origin, self.began_at, self.ends_at = target, origin, began_at, ends_at

    def share_left(self, time: float) -> float:
        return 0.0 if time >= self.ends_at else min(1.0, (self.ends_at - time) / (self.ends_at - self.began_at))

    def at(self, time: float) -> Exact:
        share = self.share_left(time)
        return self.target + (self.origin - self.target) * share if share and self.origin is not None else self.target


# A part of the frame that moves: its number, its blend, its depth, and the offsets of a dither that would show.
Mover = tuple[int, Blend, Depth, Exact | None]


class Motion:
    def __init__(self, renderer: Renderer, movers: list[Mover], lead: float, ends_at: float, dithers: bool) -> None:
        self._parts, self._in_wire_order = tuple(renderer.parts), renderer.in_wire_order  # the frame at rest
        self._movers, self._ends_at, self.dithers, self.final_draw = movers, ends_at, dithers, renderer.draw
        self.lead = lead  # a frame shows the moment at which the next could start, so the last is not late

    def has_ended(self, now: float) -> bool:
        return now + self.lead >= self._ends_at

    def frame(self, now: float, count: int) -> bytes:
        """`count` goes up by one with each frame that is sent."""
        parts = list(self._parts)
        for part, blend, depth, offsets in self._movers:
            share, offset = (
                blend.share_left(now + self.lead),
                NEAREST if offsets is None else offsets[count % len(offsets)],
            )
            if share or offsets is not None:
                parts[part] = depth.to_bytes(blend.target, offset, blend.origin if share else None, share)
        return self._in_wire_order(b"".join(parts))
