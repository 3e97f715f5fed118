"""The frame loop, without its sockets and timers: the caller brings packets and the time."""

import heapq
import itertools
import math
from array import array
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from bridge.engine.pipeline import Pipeline
from bridge.engine.plan import Plan
from bridge.engine.supplies import Supplies, Supply
from bridge.findings import Findings
from bridge.inputs.batch import Batch
from bridge.mapping.film import Film
from bridge.mapping.layer import Layer
from bridge.merge.artnet import ArtnetReceiver
from bridge.merge.columns import INDEX
from bridge.merge.ddp import DdpReceiver
from bridge.merge.receiver import Receiver
from bridge.merge.rows import Universe, UniverseKey
from bridge.merge.sacn import SacnReceiver
from bridge.merge.sender import Stream
from bridge.merge.table import Table
from bridge.outputs import Output
from bridge.outputs.lanes import Lane, lane_for
from bridge.patch import Chain, Channels
from bridge.patch.model import Inputs
from bridge.patch.show import Tape
from bridge.scheduler.frame import Ended
from bridge.scheduler.framer import Framer
from bridge.scheduler.learner import DEADLINE
from bridge.scheduler.release import Releases

TICK = 0.1  # seconds between calls of `tick`
_LANE_ROUNDS = 1.5 * TICK  # so every second tick
_ANIMATION_STEP = 1 / 40
_SUPPLY_STEP = 0.005


@dataclass(frozen=True)
class Prepared:
    """A plan compiled against a running engine."""

    plan: Plan
    pipelines: dict[str, Pipeline]
    universes: dict[UniverseKey, Universe]
    readers: dict[Universe, list[Layer]]
    tape: Tape | None


class Master(NamedTuple):
    brightness: float = 1.0
    blackout: bool = False

    @property
    def level(self) -> float:
        return 0.0 if self.blackout else self.brightness


class Engine:
    plan: Plan

    def __init__(self, make_lane: Callable[[Output[Any]], Lane] = lane_for) -> None:
        self.findings = Findings()
        defaults = Inputs()
        self.artnet = ArtnetReceiver(defaults.artnet, self.findings)
        self.sacn = SacnReceiver(defaults.sacn, self.findings)
        self.ddp = DdpReceiver(defaults.ddp, self.findings)
        self.receivers: dict[str, Receiver] = {"artnet": self.artnet, "sacn": self.sacn, "ddp": self.ddp}
        self.pipelines: dict[str, Pipeline] = {}
        self.framers: dict[Stream, Framer] = {}
        self.supplies = Supplies()
        self.master = Master()
        self.tape: Tape | None = None  # while the patch has a player
        self.film: Film | None = None
        self.applied_at = -math.inf
        self._started_at = math.inf
        self._make_lane = make_lane
        self._readers: dict[Universe, list[Layer]] = {}
        self._pipeline_of: dict[Layer, Pipeline] = {}
        self._releases = Releases()
        self._changed: dict[Pipeline, Layer | None] = {}  # those to send, and the layer whose frame has ended
        self._wakeups: list[tuple[float, int, Pipeline]] = []
        self._order = itertools.count()
        self._watched: list[Pipeline] = []  # those with a choice of source, or a loss look
        self._moving: list[Pipeline] = []
        self._rounds_at = self._counted_at = -math.inf
        self._step_at = math.inf  # of tests, fades and supplies

    def prepare(self, plan: Plan, now: float) -> Prepared:
        """The slow half of loading a plan. Safe on another thread while frames flow."""
        self._started_at = min(self._started_at, now)
        keys = dict.fromkeys(UniverseKey.of(span) for source in plan.patch.sources() for span in source.spans)
        universes = {key: self.receivers[key.protocol].universe_for(key) for key in keys}
        pipelines, tape = {}, Tape(plan.patch) if plan.patch.settings.player else None
        readers: dict[Universe, list[Layer]] = {}
        for name, output in plan.outputs.items():
            old = self.pipelines.get(name)
            kept = old and old.does_the_same_as(output) and bool(old.picture.film) == bool(tape)
            pipelines[name] = (
                old if old and kept else Pipeline(output, universes.__getitem__, self._started_at, bool(tape))
            )
            for layer in pipelines[name].picture.layers:
                for universe in layer.universes:
                    readers.setdefault(universe, []).append(layer)
        return Prepared(plan, pipelines, universes, readers, tape)

    def between_frames(self, prepared: Prepared) -> bool:
        """Whether `apply` would now drop no universe that an open frame has. It carries the others over."""
        frames = (frame for framer in self.framers.values() for frame in framer.open)
        return all(universe in prepared.readers for frame in frames for universe in frame.layer.universes)

    def apply(self, prepared: Prepared, now: float) -> list[Pipeline]:
        """Switch to the plan; follow with `wake`. Returns the pipelines whose lanes the caller has to stop."""
        self.settle(now)
        patch, old = prepared.plan.patch, self.pipelines
        for pipeline in old.values():
            pipeline.picture.forget_old_looks()
        self.pipelines, self._readers = prepared.pipelines, prepared.readers
        self.plan, self.applied_at = prepared.plan, now
        self._thread(prepared.tape)
        self._pipeline_of = {layer: p for p in self.pipelines.values() for layer in p.picture.layers}
        self._releases.replan(self._pipeline_of, patch.settings.frame_deadline or DEADLINE)
        self.findings.withdraw(now)
        for protocol, receiver in self.receivers.items():
            universes = {key: universe for key, universe in prepared.universes.items() if key.protocol == protocol}
            receiver.configure(getattr(patch.settings.inputs, protocol), universes, now)
        for framer in self.framers.values():
            framer.replan(self._readers, patch.settings.frame_deadline)
        replaced = [pipeline for name, pipeline in old.items() if self.pipelines.get(name) is not pipeline]
        for pipeline in replaced:
            self._moving = [other for other in self._moving if other is not pipeline]
            pipeline.wakes_at = math.inf
        spare = {pipeline.lane_key: pipeline for pipeline in replaced}
        for name, pipeline in self.pipelines.items():
            if old.get(name) is not pipeline:
                self._attach(pipeline, spare.pop(pipeline.lane_key, None), now)
        self._watched = [pipeline for pipeline in self.pipelines.values() if not pipeline.picture.plain]
        supplies = (Supply(n, amps, patch.supply_rest[n], patch.supply_room[n]) for n, amps in patch.supplies.items())
        self.supplies = Supplies(supplies, self.pipelines.values())
        self._step_at = now
        self._expire(self.framers.values(), now)
        return list(spare.values())

    def _thread(self, tape: Tape | None) -> None:
        """A tape of the same channels carries on. For another, the frame that is shown is copied across."""
        if tape and self.tape and tape.is_like(self.tape):
            self.tape.show = tape.show
        else:
            if tape and self.tape and self.film and self.film.levels:
                self.film = self.film._replace(levels=tape.spreader((*self.tape.ranges,))(self.film.levels))
            self.tape, self.film = tape, self.film if tape else None
        for pipeline in self.pipelines.values():
            if self.tape and (layer := pipeline.picture.film):
                layer.thread(self.tape)
                layer.show(self.film)

    def _attach(self, pipeline: Pipeline, before: Pipeline | None, now: float) -> None:
        if before:
            pipeline.lane, pipeline.superseded = before.lane, before.superseded
            pipeline.lane.part_with(pipeline.output)
        else:
            pipeline.lane = self._make_lane(pipeline.output)
            pipeline.lane.start()
        pipeline.lane.pacer.refresh = min(chain.chip.refresh_s for chain in pipeline.output.chains)
        if self.master.level != 1:
            pipeline.renderer.set_master(self.master.level)
        pipeline.start(now)
        # Pixels that the last run left holding are not blanked by this one.
        if before or self.plan.patch.settings.on_stop != "hold" or not pipeline.picture.is_black(pipeline.raw):
            self.redraw(pipeline, now)

    def receive(self, protocol: str, batch: Batch, now: float) -> None:
        """Take in packets. Frames that they complete leave at the next `settle`."""
        receiver = self.receivers[protocol]
        table = receiver.table
        for arrivals in receiver.read(batch, now):
            if table.changed:
                self._follow_sources(table, now)
            framer = self.framers.get(arrivals.stream) or self._new_framer(arrivals.stream, table)
            for packets, ended in framer.cut(arrivals, now):
                arrivals.store(packets)
                if ended:
                    self._show(framer, ended, now)
        if table.changed:
            self._follow_sources(table, now)

    def time_to_look(self, protocol: str, now: float) -> float | None:
        """How long the packets of a protocol may pile up unread; None if that is not known."""
        table = self.receivers[protocol].table
        asked = ((framer, framer.time_to_look(now)) for framer in self.framers.values() if framer.table is table)
        times = {framer: time for framer, time in asked if time is not None}
        longest = max(times.values(), default=None)
        if longest is None or len(times) == 1:
            return longest
        return min(longest, *(max(time, framer.time_to_spare(now)) for framer, time in times.items()))

    def _new_framer(self, stream: Stream, table: Table) -> Framer:
        self.framers[stream] = Framer(stream, table, self._readers, self.plan.patch.settings.frame_deadline)
        return self.framers[stream]

    def _show(self, framer: Framer, ended: list[Ended], now: float) -> None:
        table, stream = framer.table, framer.stream
        rows, arrived = array(INDEX), 0
        for frame, parts, _ in ended:
            rows += frame.rows
            arrived |= parts
        table.latch(rows, arrived, now)
        if table.changed:
            self._follow_sources(table, now)
        for frame, _, worth_showing in ended:
            if worth_showing and self._releases.frame_ended(frame.layer, stream, now):
                self._merge(frame.layer, now)

    def _merge(self, layer: Layer, now: float) -> None:
        pipeline = self._pipeline_of[layer]
        if pipeline.picture.commit(layer, now):
            if self._changed.get(pipeline) is layer:
                pipeline.superseded += 1
            self._changed[pipeline] = layer

    def _follow_sources(self, table: Table, now: float) -> None:
        """Sources have come, gone or changed priority."""
        changed, table.changed = table.changed, {}
        for universe, has_new_levels in changed.items():
            for layer in self._readers.get(universe, ()):
                layer.stale = True
                if has_new_levels:
                    self._releases.defer(layer, now)
        for framer in self.framers.values():
            framer.follow(changed)

    def _expire(self, framers: Iterable[Framer], now: float) -> None:
        for receiver in self.receivers.values():
            if receiver.table.changed:
                self._follow_sources(receiver.table, now)
        for framer in framers:
            if ended := framer.expire(now):
                self._show(framer, ended, now)
        for layer in self._releases.expire(now) if self._releases.waiting else ():
            self._merge(layer, now)

    def settle(self, now: float) -> float:
        """Send what is ready. Returns when `wake` must next be called."""
        if self._changed:
            self._send_changed(now)
        due = min(self._wakeups[0][0], self._step_at) if self._wakeups else self._step_at
        if self._releases.waiting:
            due = min(due, self._releases.due_at)
        for framer in self.framers.values():
            if framer.wants_review:  # only now, so that no frame waits for it
                framer.review(now)
            if framer.due_at < due:
                due = framer.due_at
        return due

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

    def _share(self, changed: Container[Pipeline], now: float) -> None:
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
        if (due := self.settle(now)) > now:
            return due
        self._expire([framer for framer in self.framers.values() if framer.due_at <= now], now)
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
        for receiver in self.receivers.values():
            if receiver.senders or receiver.unpatched:
                receiver.age(now)
        if now - self._counted_at >= 1 - TICK / 2:
            self._counted_at = now
            for receiver in self.receivers.values():
                receiver.count_losses(now)
        self._expire(self.framers.values(), now)  # all of them, as sync may have been lost
        self.framers = {stream: framer for stream, framer in self.framers.items() if stream.rows or framer.open}
        for pipeline in (*self._watched, *self._moving):
            if pipeline.picture.review(now):
                self.redraw(pipeline, now)
        self.settle(now)
        if now >= self._rounds_at:
            self._rounds_at = now + _LANE_ROUNDS
            for pipeline in self.pipelines.values():
                if pipeline.follow_device() and pipeline.lane.pacer.sent:
                    self.redraw(pipeline, now)
                if pipeline.lane.needs_service(now):
                    self._wake_for(pipeline, pipeline.lane.service(now))
        return self.wake(now)

    def redraw(self, pipeline: Pipeline, now: float) -> None:
        """The picture has changed by other means than a frame."""
        self._changed[pipeline] = None
        if pipeline.picture.moving(now) and pipeline not in self._moving:
            self._moving.append(pipeline)
            self._step_at = min(self._step_at, now + _ANIMATION_STEP)

    def show_film(self, film: Film | None, now: float) -> None:
        self.film = film
        for pipeline in self.pipelines.values():
            if pipeline.picture.show_film(film, now):
                self.redraw(pipeline, now)

    def arriving(self) -> bytes:
        """The tape, from what the senders last gave each segment."""
        assert self.tape
        levels = bytearray(self.tape.blank)
        for pipeline in self.pipelines.values():
            pipeline.picture.record(levels)
        return bytes(levels)

    def set_master(self, master: Master, now: float) -> None:
        self.master = master
        for pipeline in self.pipelines.values():
            pipeline.renderer.set_master(master.level)
            self.redraw(pipeline, now)

    def find_chain(self, name: str) -> tuple[Pipeline, int, Chain]:
        """The chain with its pipeline and position there. Raises KeyError."""
        for chain in self.plan.patch.chains:
            if chain.name == name:
                pipeline = self.pipelines[chain.output]
                return pipeline, [other.name for other in pipeline.output.chains].index(name), chain
        raise KeyError(name)

    def universes_of(self, source: Channels) -> list[Universe]:
        universes = self.receivers[source.protocol].table.universes
        return [universes[UniverseKey.of(span)] for span in source.spans]
