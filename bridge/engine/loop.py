"""The frame loop, without its sockets and timers: the caller brings packets and the time."""

import contextlib
import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from bridge.engine.pipeline import Pipeline
from bridge.engine.plan import Plan
from bridge.engine.supplies import Supplies, Supply
from bridge.findings import Findings
from bridge.inputs.batch import Batch
from bridge.mapping.group import Group, feed_key
from bridge.merge.artnet_router import ArtnetRouter
from bridge.merge.ddp_router import DdpRouter
from bridge.merge.feed import Feed, FeedKey, Listener
from bridge.merge.router import Router
from bridge.merge.sacn_router import SacnRouter
from bridge.outputs import Output
from bridge.outputs.lanes import Lane, lane_for
from bridge.patch import Chain, Channels
from bridge.patch.model import Inputs
from bridge.scheduler.gate import Gatekeeper

TICK = 0.1  # seconds between calls of `tick`
_LANE_ROUNDS = 1.5 * TICK  # so every second tick
_ANIMATION_STEP = 1 / 40
_SUPPLY_STEP = 0.005


@dataclass(frozen=True)
class Prepared:
    """A plan compiled against a running engine."""

    plan: Plan
    pipelines: dict[str, Pipeline]
    feeds: dict[FeedKey, Feed]


class Engine:
    plan: Plan

    def __init__(self, make_lane: Callable[[Output[Any]], Lane] = lane_for) -> None:
        self.findings = Findings()
        defaults = Inputs()
        self.artnet = ArtnetRouter(defaults.artnet, self.findings)
        self.sacn = SacnRouter(defaults.sacn, self.findings)
        self.ddp = DdpRouter(defaults.ddp, self.findings)
        self.routers: dict[str, Router] = {"artnet": self.artnet, "sacn": self.sacn, "ddp": self.ddp}
        self.pipelines: dict[str, Pipeline] = {}
        self.supplies = Supplies()
        self.applied_at = -math.inf
        self._started_at = math.inf
        self._make_lane = make_lane
        self._keeper = Gatekeeper(0)
        self._changed: dict[Pipeline, None] = {}
        self._wakeups: list[tuple[float, int, Pipeline]] = []
        self._order = itertools.count()
        self._watched: list[Pipeline] = []  # those with a choice of source, or a loss look
        self._moving: list[Pipeline] = []
        self._rounds_at = -math.inf
        self._step_at = math.inf  # of tests, fades and supplies
        self._now = 0.0

    def prepare(self, plan: Plan, now: float) -> Prepared:
        """The slow half of loading a plan. Safe on another thread while frames flow."""
        self._started_at = min(self._started_at, now)
        keys = dict.fromkeys(feed_key(span) for source in plan.patch.sources() for span in source.spans)
        feeds = {key: self.routers[key.protocol].feed_for(key) for key in keys}
        pipelines = {}
        for name, output in plan.outputs.items():
            old = self.pipelines.get(name)
            pipelines[name] = (
                old if old and old.does_the_same_as(output) else Pipeline(output, feeds.__getitem__, self._started_at)
            )
        return Prepared(plan, pipelines, feeds)

    def between_frames(self, prepared: Prepared) -> bool:
        """Whether `apply` would now catch no output in the middle of a source frame."""
        replaced = (old for name, old in self.pipelines.items() if prepared.pipelines.get(name) is not old)
        return all(gate.idle for old in replaced for gate in old.gates)

    def apply(self, prepared: Prepared, now: float) -> list[Pipeline]:
        """Switch to the plan. Returns the pipelines whose lanes are left over, for the caller to stop."""
        self.settle(now)
        self._disband_convoys()
        settings = prepared.plan.patch.settings
        old, self.pipelines = self.pipelines, prepared.pipelines
        self.plan, self.applied_at = prepared.plan, now
        self._keeper.deadline = settings.frame_deadline
        self.findings.withdraw(now)
        for protocol, router in self.routers.items():
            feeds = {key: feed for key, feed in prepared.feeds.items() if key.protocol == protocol}
            router.configure(getattr(settings.inputs, protocol), feeds, now)
        self._keeper.flush()
        replaced = [pipeline for name, pipeline in old.items() if self.pipelines.get(name) is not pipeline]
        for pipeline in replaced:
            self._detach(pipeline)
        spare = {pipeline.lane_key: pipeline for pipeline in replaced}
        for name, pipeline in self.pipelines.items():
            if old.get(name) is not pipeline:
                self._attach(pipeline, spare.pop(pipeline.lane_key, None), now)
        self._connect_feeds(prepared.feeds)
        self._watched = [pipeline for pipeline in self.pipelines.values() if not pipeline.picture.plain]
        patch = prepared.plan.patch
        supplies = (Supply(name, amps, patch.supply_room[name]) for name, amps in patch.supplies.items())
        self.supplies = Supplies(supplies, self.pipelines.values())
        self._step_at = now
        self.settle(now)
        return list(spare.values())

    def _detach(self, pipeline: Pipeline) -> None:
        for gate in pipeline.gates:
            self._keeper.waiting.pop(gate, None)
        self._changed.pop(pipeline, None)
        self._moving = [other for other in self._moving if other is not pipeline]
        pipeline.wakes_at = math.inf

    def _attach(self, pipeline: Pipeline, before: Pipeline | None, now: float) -> None:
        pipeline.attach(self._keeper, self._frame_came, now)
        if before:
            pipeline.lane, pipeline.superseded = before.lane, before.superseded
        else:
            pipeline.lane = self._make_lane(pipeline.output)
            pipeline.lane.start()
        pipeline.lane.pacer.refresh = min(chain.chip.refresh_s for chain in pipeline.output.chains)
        pipeline.correct(now)
        # Pixels that the last run left holding are not blanked by this one.
        if before or any(pipeline.raw) or self.plan.patch.settings.on_stop != "hold":
            self.redraw(pipeline, now)

    def _connect_feeds(self, feeds: dict[FeedKey, Feed]) -> None:
        listeners: dict[Feed, list[Listener]] = {feed: [] for feed in feeds.values()}
        for pipeline in self.pipelines.values():
            for gate, group in pipeline.gates.items():
                for feed in group.feeds:
                    listeners[feed].append(gate)
        for feed, gates in listeners.items():
            feed.listeners = tuple(gates)

    def route(self, protocol: str, batch: Batch, now: float) -> None:
        """Take in packets. Frames that they complete leave at the next `settle`."""
        self._now = now
        self.routers[protocol].route(batch, now)

    def _frame_came(self, pipeline: Pipeline, group: Group) -> None:
        if pipeline.picture.commit(group, self._now):
            if pipeline in self._changed and len(pipeline.gates) == 1:
                pipeline.superseded += 1
            self._changed[pipeline] = None

    def settle(self, now: float) -> float:
        """Send what is ready. Returns when `wake` must next be called."""
        self._now = now
        if self._keeper.ready:
            self._keeper.flush()
        if self._changed:
            self._send_changed(now)
        due = self._wakeups[0][0] if self._wakeups else math.inf
        return min(due, self._step_at, self._keeper.next_deadline() if self._keeper.waiting else due)

    def _send_changed(self, now: float) -> None:
        changed, self._changed = self._changed, {}
        sharing = self.supplies.users
        for pipeline in changed:
            if pipeline in sharing:
                pipeline.correct(now)
            elif (when := pipeline.send(now)) < pipeline.wakes_at:
                self._wake_for(pipeline, when)
        if sharing and any(pipeline in sharing for pipeline in changed):
            self._share(changed, now)

    def _share(self, changed: dict[Pipeline, None], now: float) -> None:
        for pipeline in self.supplies.share(changed, now):
            self._wake_for(pipeline, pipeline.send_shared(now))
        if self.supplies.waiting:
            self._step_at = min(self._step_at, now + _SUPPLY_STEP)

    def _wake_for(self, pipeline: Pipeline, when: float) -> None:
        if when < pipeline.wakes_at:
            pipeline.wakes_at = when
            heapq.heappush(self._wakeups, (when, next(self._order), pipeline))

    def wake(self, now: float) -> float:
        """Act on deadlines and free wires. Read the sockets first: what looks late may be waiting there."""
        self._keeper.expire(now)
        if now >= self._step_at:
            self._step(now)
        self.settle(now)
        while self._wakeups and self._wakeups[0][0] <= now:
            when, _, pipeline = heapq.heappop(self._wakeups)
            if when == pipeline.wakes_at:
                pipeline.wakes_at = math.inf
                self._wake_for(pipeline, pipeline.lane.service(now))
        return self.settle(now)

    def _step(self, now: float) -> None:
        self._changed.update(dict.fromkeys(self._moving))
        self._moving = [pipeline for pipeline in self._moving if pipeline.picture.moving(now)]
        self._step_at = now + _ANIMATION_STEP if self._moving else math.inf
        if self.supplies.users and not any(pipeline in self.supplies.users for pipeline in self._changed):
            self._share({}, now)

    def tick(self, now: float) -> float:
        """Timeouts, signal loss, refreshes and retries."""
        self.settle(now)
        for router in self.routers.values():
            router.age(now)
        for pipeline in (*self._watched, *self._moving):
            if pipeline.picture.review(now):
                self.redraw(pipeline, now)
        self.settle(now)
        if now >= self._rounds_at:
            self._rounds_at = now + _LANE_ROUNDS
            for pipeline in self.pipelines.values():
                if pipeline.lane.needs_service(now):
                    self._wake_for(pipeline, pipeline.lane.service(now))
        return self.wake(now)

    @contextlib.contextmanager
    def inspection(self, now: float) -> Iterator[None]:
        """About once a second. Inside it, every stream is up to date."""
        self._disband_convoys()
        for router in self.routers.values():
            router.prune(now)
        yield
        self.artnet.form_convoys()
        self.sacn.form_convoys()

    def _disband_convoys(self) -> None:
        self.artnet.disband_convoys()
        self.sacn.disband_convoys()

    def redraw(self, pipeline: Pipeline, now: float) -> None:
        """The picture has changed by other means than a frame."""
        self._changed[pipeline] = None
        if pipeline.picture.moving(now) and pipeline not in self._moving:
            self._moving.append(pipeline)
            self._step_at = min(self._step_at, now + _ANIMATION_STEP)

    def find_chain(self, name: str) -> tuple[Pipeline, int, Chain]:
        """The chain with its pipeline and position there. Raises KeyError."""
        for chain in self.plan.patch.chains:
            if chain.name == name:
                pipeline = self.pipelines[chain.output]
                return pipeline, [other.name for other in pipeline.output.chains].index(name), chain
        raise KeyError(name)

    def feeds_of(self, source: Channels) -> list[Feed]:
        feeds = self.routers[source.protocol].feeds
        return [feeds[feed_key(span)] for span in source.spans]
