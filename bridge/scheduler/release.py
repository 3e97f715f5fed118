"""When a layer that several senders feed is shown: once a frame, at the pace of the oldest on each universe."""

import math
from collections.abc import Container

from bridge.mapping.layer import Layer
from bridge.merge.sender import Stream
from bridge.scheduler.learner import DEADLINE


class Releases:
    def __init__(self) -> None:
        self.deadline = DEADLINE
        self.waiting: dict[Layer, float] = {}  # those with something new, and when it is shown at the latest

    def replan(self, layers: Container[Layer], deadline: float) -> None:
        self.deadline, self.waiting = deadline, {layer: at for layer, at in self.waiting.items() if layer in layers}

    def frame_ended(self, layer: Layer, stream: Stream, now: float) -> bool:
        """Whether to show the layer now."""
        if layer.stale:
            layer.follow_sources()
        leaders = layer.leaders
        if stream not in leaders:
            if stream in layer.winners:
                self.defer(layer, now)
            return False
        if len(leaders) > 1:
            # Senders of other universes are waited for if, last time, they came within the deadline of this one.
            before, leaders[stream], shown_at = leaders[stream], now, layer.shown_at
            to_come = [abs(at - before) for other, at in leaders.items() if other is not stream and at <= shown_at]
            if before <= shown_at and min(to_come, default=math.inf) <= self.deadline:
                self.defer(layer, now)
                return False
            layer.shown_at = now
        if self.waiting:
            self.waiting.pop(layer, None)
        return True

    def defer(self, layer: Layer, now: float) -> None:
        """Levels have changed outside a frame: show them with the next one, or at the deadline."""
        self.waiting.setdefault(layer, now + self.deadline)

    @property
    def due_at(self) -> float:
        return next(iter(self.waiting.values()), math.inf)

    def expire(self, now: float) -> list[Layer]:
        due = [layer for layer, when in self.waiting.items() if when <= now]
        for layer in due:
            layer.shown_at = now
            del self.waiting[layer]
        return due
