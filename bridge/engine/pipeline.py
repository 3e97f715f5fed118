"""Everything between the table and one output's lane."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from bridge.mapping.picture import Picture
from bridge.mapping.renderer import Renderer
from bridge.merge.rows import Universe, UniverseKey
from bridge.outputs import Output
from bridge.outputs.lanes import Frame, Lane


class Pipeline:
    """Building one changes nothing that runs, so a reload can do it on another thread."""

    lane: Lane

    def __init__(self, output: Output[Any], universe_of: Callable[[UniverseKey], Universe], started_at: float) -> None:
        self.output = output
        self.timing = self._planned_timing = output.timing()
        self.picture = Picture(output.chains, universe_of, started_at)
        self.renderer = Renderer(output.chains, output.far_end_reorders)
        self.supply_scales: Mapping[str, float] = {}
        self.raw = bytearray(self.picture.starts[-1])  # as RGB(W)
        self.pixels = bytes(self.raw)  # the same, corrected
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
        starts = self.picture.starts
        return self.pixels[starts[number] : starts[number + 1]]

    def does_the_same_as(self, output: Output[Any]) -> bool:
        same = (self.output.settings, self.output.chains) == (output.settings, output.chains)
        return same and self._planned_timing == output.timing()

    def follow_device(self) -> None:
        self.timing = self.output.measured or self._planned_timing

    def start(self, now: float) -> None:
        """From the levels that the table already has."""
        for layer in self.picture.layers:
            self.picture.commit(layer, now)
        self.picture.review(now)
        self.raw = self.picture.raw(now)
        if self.renderer.limited:  # shared supplies ask what it demands
            self.correct(now)

    def correct(self, now: float) -> None:
        self.raw = self.picture.raw(now)
        self.renderer.correct(self.raw, self.picture.dimmers)

    def send_shared(self, now: float) -> float:
        """After `correct`, with `supply_scales` set. Returns when the lane must next be serviced."""
        self.pixels, data = self.renderer.finish(self.supply_scales)
        return self.lane.offer(Frame(self.output, self.timing, data, self.renderer.draw), now)

    def send(self, now: float) -> float:
        """As `correct` and `send_shared`, for an output that shares no supply."""
        picture, renderer = self.picture, self.renderer
        self.raw = raw = picture.raw(now)
        self.pixels, data = renderer.render(raw, picture.dimmers)
        return self.lane.offer(Frame(self.output, self.timing, data, renderer.draw), now)

    def blank(self) -> Frame:
        return Frame(self.output, self.timing, bytes(len(self.raw)), {})
