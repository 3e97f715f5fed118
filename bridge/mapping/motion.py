"""Frames that change between one source frame and the next, by dither or by a blend.

A motion is a value: a lane asks it for bytes on its own thread, each time that its wire is free.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bridge.mapping.depth import NEAREST, Depth
from bridge.mapping.raw import Exact

SHORTEST_PERIOD = 1 / 400  # seconds; faster would cost much, and outrun the chips' own PWM


class Glide(NamedTuple):
    """A straight line in light, so that a budget which holds at both ends holds all along."""

    target: Exact
    rest: Exact | None = None  # from the target back to where it began
    began_at: float = -math.inf
    lands_at: float = -math.inf

    def at(self, time: float) -> Exact:
        if self.rest is None or time >= self.lands_at:
            return self.target
        return self.target + self.rest * min(1.0, (self.lands_at - time) / (self.lands_at - self.began_at))


class Mover(NamedTuple):
    part: int  # of the frame
    glide: Glide
    depth: Depth
    offsets: Exact | None  # of the dither, unless that would change nothing


@dataclass(frozen=True, slots=True)
class Motion:
    parts: Sequence[bytes]  # of the frame at rest
    movers: Sequence[Mover]
    in_wire_order: Callable[[bytes], bytes]
    lead: float  # a frame shows the moment at which the next could start, so the last is not late
    lands_at: float
    dithers: bool
    final_draw: Mapping[str, float]

    def has_landed(self, now: float) -> bool:
        return now + self.lead >= self.lands_at

    def frame(self, now: float, count: int) -> bytes:
        """`count` goes up by one with each frame that is sent."""
        parts = list(self.parts)
        for part, glide, depth, offsets in self.movers:
            offset = NEAREST if offsets is None else offsets[count % len(offsets)]
            parts[part] = depth.pack(glide.at(now + self.lead), offset).tobytes()
        return self.in_wire_order(b"".join(parts))
