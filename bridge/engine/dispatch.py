"""From whole frames to the outputs' lanes."""

import heapq
import itertools
from collections.abc import Container
from math import inf

from bridge.engine.pipeline import Pipeline
from bridge.engine.supplies import Supplies
from bridge.engine.trigger import Trigger
from bridge.mapping.layer import Layer

_ANIMATION_STEP = 1 / 40
_SUPPLY_STEP = 0.005


class Dispatch:
    def __init__(self) -> None:
        self.pipelines: dict[str, Pipeline] = {}
        self.supplies = Supplies()
        self.trigger: Trigger | None = None
        self._pipeline_of: dict[Layer, Pipeline] = {}
        self._changed: dict[Pipeline, Layer | None] = {}  # those to send, and the layer whose frame has ended
        self._wakeups: list[tuple[float, int, Pipeline]] = []
        self._order = itertools.count()
        self._watched: list[Pipeline] = []  # those with a choice of source, or an `on_loss`
        self._moving: list[Pipeline] = []
        self._step_at = inf  # of tests, fades and supplies

    def replan(self, pipelines: dict[str, Pipeline], now: float) -> None:
        for name, pipeline in self.pipelines.items():
            if pipelines.get(name) is not pipeline:
                self._moving = [other for other in self._moving if other is not pipeline]
                pipeline.wakes_at = inf
        self.pipelines, self._step_at = pipelines, now
        self._pipeline_of = {layer: p for p in pipelines.values() for layer in p.picture.layers}
        self._watched = [pipeline for pipeline in pipelines.values() if not pipeline.picture.plain]

    def show(self, layer: Layer, now: float) -> None:
        """A frame of the layer has ended. It leaves at the next `send`, unless a newer one has ended by then."""
        pipeline = self._pipeline_of.get(layer)
        if pipeline is None:
            assert self.trigger
            self.trigger.commit(now)
        elif pipeline.picture.commit(layer, now):
            if self._changed.get(pipeline) is layer:
                pipeline.superseded += 1
            self._changed[pipeline] = layer

    def redraw(self, pipeline: Pipeline, now: float) -> None:
        """The picture has changed by other means than a frame."""
        self._changed[pipeline] = None
        if pipeline.picture.moving(now) and pipeline not in self._moving:
            self._moving.append(pipeline)
            self._step_at = min(self._step_at, now + _ANIMATION_STEP)

    def send(self, now: float) -> float:
        """Returns when `wake` must next be called."""
        if self._changed:
            changed, self._changed, shares_a_supply = self._changed, {}, False
            for pipeline in changed:
                if pipeline.shares_a_supply:
                    pipeline.correct(now)
                    shares_a_supply = True
                else:
                    self._wake_for(pipeline, pipeline.send(now))
            if shares_a_supply:
                self._share(changed, now)
        return min(self._wakeups[0][0], self._step_at) if self._wakeups else self._step_at

    def _share(self, changed: Container[Pipeline], now: float) -> None:
        for pipeline in self.supplies.share(changed, now):
            self._wake_for(pipeline, pipeline.send_shared(now))
        if self.supplies.waiting:
            self._step_at = min(self._step_at, now + _SUPPLY_STEP)

    def _wake_for(self, pipeline: Pipeline, when: float) -> None:
        if when < pipeline.wakes_at:
            pipeline.wakes_at = when
            heapq.heappush(self._wakeups, (when, next(self._order), pipeline))

    def wake(self, now: float) -> None:
        """Moves tests and fades on, and writes to the wires that have become free."""
        if now >= self._step_at:
            self._changed.update(dict.fromkeys(self._moving))
            self._moving = [pipeline for pipeline in self._moving if pipeline.picture.moving(now)]
            self._step_at = now + _ANIMATION_STEP if self._moving else inf
            if self.supplies.users and self._changed.keys().isdisjoint(self.supplies.users):
                self._share({}, now)
        self.send(now)
        while self._wakeups and self._wakeups[0][0] <= now:
            when, _, pipeline = heapq.heappop(self._wakeups)
            if when == pipeline.wakes_at:
                pipeline.wakes_at = inf
                self._wake_for(pipeline, pipeline.lane.service(now))

    def review_pictures(self, now: float) -> None:
        for pipeline in self._watched + self._moving:
            if pipeline.picture.review(now):
                self.redraw(pipeline, now)

    def service_lanes(self, now: float) -> None:
        """Refreshes, retries and stalls."""
        for pipeline in self.pipelines.values():
            if pipeline.follow_device() and pipeline.lane.pacer.sent:
                self.redraw(pipeline, now)
            if pipeline.lane.needs_service(now):
                self._wake_for(pipeline, pipeline.lane.service(now))
