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


class Blend(NamedTuple):
    """A straight line in light, so that a budget which holds at both ends holds all along."""

    target: Exact
    origin: Exact | None = None
    began_at: float = -math.inf
    ends_at: float = -math.inf

    def share_left(self, time: float) -> float:
        return 0.0 if time >= self.ends_at else min(1.0, (self.ends_at - time) / (self.ends_at - self.began_at))

    def at(self, time: float) -> Exact:
        share = self.share_left(time)
        return self.target + (self.origin - self.target) * share if share and self.origin is not None else self.target


class Mover(NamedTuple):
    part: int  # of the frame
    blend: Blend
    depth: Depth
    offsets: Exact | None  # of the dither, unless that would change nothing


@dataclass(frozen=True, slots=True)
class Motion:
    parts: Sequence[bytes]  # of the frame at rest
    movers: Sequence[Mover]
    in_wire_order: Callable[[bytes], bytes]
    lead: float  # a frame shows the moment at which the next could start, so the last is not late
    ends_at: float
    dithers: bool
    final_draw: Mapping[str, float]

    def has_ended(self, now: float) -> bool:
        return now + self.lead >= self.ends_at

    def frame(self, now: float, count: int) -> bytes:
        """`count` goes up by one with each frame that is sent."""
        parts = list(self.parts)
        for part, blend, depth, offsets in self.movers:
            share, offset = (
                blend.share_left(now + self.lead),
                NEAREST if offsets is None else offsets[count % len(offsets)],
            )
            if share or offsets is not None:
                parts[part] = depth.to_bytes(blend.target, offset, blend.origin if share else None, share)
        return self.in_wire_order(b"".join(parts))
