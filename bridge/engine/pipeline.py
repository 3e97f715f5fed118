"""Everything between the table and one output's lane."""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

from bridge.engine.smoothness import dither_bits
from bridge.mapping.picture import Picture
from bridge.mapping.renderer import Renderer
from bridge.mapping.smoother import Smoother
from bridge.merge.rows import Universe, UniverseKey
from bridge.outputs import Output
from bridge.outputs.hooks import hooks_of
from bridge.outputs.lanes import Lane
from bridge.outputs.pacer import Frame


class Pipeline:
    """Building one changes nothing that runs, so a reload can do it on another thread."""

    lane: Lane

    def __init__(
        self,
        output: Output[Any],
        universe_of: Callable[[UniverseKey], Universe],
        started_at: float,
        has_player: bool = False,
    ) -> None:
        self.output = output
        self.hooks = hooks_of(output)
        self.timing = self._planned_timing = output.timing()
        self.picture = Picture(output.chains, universe_of, started_at, has_player)
        self.renderer = Renderer(output.chains, output.far_end_reorders)
        self.shares_a_supply = any([segment.supply for chain in output.chains for segment in chain.segments])
        self.supply_scales: Mapping[str, float] = {}
        self.supply_free: Mapping[str, float] = {}  # the amps that the other outputs leave
        self.peak_draw: Mapping[str, float] = {}  # the most that the last frame takes, a blend to it included
        self.raw = bytearray(self.picture.starts[-1])
        self._starts = [0, *itertools.accumulate([chain.size for chain in output.chains])]
        self.pixels = bytes(self._starts[-1])  # corrected and packed, but not yet in wire order
        self._smoother = Smoother(self.renderer) if any([chain.is_smooth for chain in output.chains]) else None
        self.drawn = 0  # frames
        self.superseded = 0  # frames replaced before they reached the lane
        self.wakes_at = math.inf

    @property
    def lane_key(self) -> Hashable:
        """A device keeps its lane through a reload, even if its output is renamed."""
        return self.output.resource or self.output.name, self.output.blocking

    @property
    def skipped(self) -> int:
        return self.superseded + self.lane.pacer.skipped

    def chain_pixels(self, number: int) -> bytes:
        """One chain's share of `pixels`, by its position on the output."""
        return self.pixels[self._starts[number] : self._starts[number + 1]]

    def byte_offset(self, number: int, pixel: int) -> int:
        return self._starts[number] + pixel * self.output.chains[number].width

    def does_the_same_as(self, output: Output[Any]) -> bool:
        same = (self.output.settings, self.output.chains) == (output.settings, output.chains)
        return same and self._planned_timing == output.timing()

    def follow_device(self) -> bool:
        """Returns whether the picture must be drawn again, as its dither was made for another rate."""
        before, self.timing = self.timing, self.hooks.measured or self._planned_timing
        return before is not self.timing and any(
            [dither_bits(chain, before) != dither_bits(chain, self.timing) for chain in self.output.chains]
        )

    def start(self, now: float) -> None:
        """From the levels that the table already has."""
        for layer in self.picture.layers:
            self.picture.commit(layer, now)
        self.picture.review(now)
        self.raw = self.picture.raw(now)
        if self.renderer.limited:  # shared supplies ask what it demands
            self.correct(now)

    def correct(self, now: float) -> None:
        self.raw, self.drawn = self.picture.raw(now), self.drawn + 1
        if self.picture.shade is not self.renderer.shade:
            self.renderer.set_shade(self.picture.shade)
        self.renderer.correct(self.raw, self.picture.dimmers)

    def send_shared(self, now: float) -> float:
        """After `correct`, with `supply_scales` set. Returns when the lane must next be serviced."""
        self.pixels, data = self.renderer.finish(self.supply_scales)
        frame = self._smoothed(Frame(self.output, self.timing, data, self.renderer.draw), now)
        self.peak_draw = frame.draw
        return self.lane.offer(frame, now)

    def send(self, now: float) -> float:
        """As `correct` and `send_shared`, for an output that shares no supply."""
        picture, renderer = self.picture, self.renderer
        self.raw = raw = picture.raw(now)
        self.drawn += 1
        if picture.shade is not renderer.shade:
            renderer.set_shade(picture.shade)
        self.pixels, data = renderer.render(raw, picture.dimmers)
        frame = Frame(self.output, self.timing, data, renderer.draw)
        return self.lane.offer(self._smoothed(frame, now) if self._smoother is not None else frame, now)

    def _smoothed(self, frame: Frame, now: float) -> Frame:
        if self._smoother:
            ends, timing = self.picture.blend_ends(), frame.timing
            frame.motion, frame.draw = self._smoother.follow(ends, self.supply_free, timing.period, now)
            if frame.motion and frame.motion.lead > timing.period:
                frame.timing = replace(timing, period=frame.motion.lead)
        return frame

    def blank(self) -> Frame:
        return Frame(self.output, self.timing, bytes(len(self.pixels)), {})
