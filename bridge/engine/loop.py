"""The frame loop, without its sockets and timers: the caller brings packets and the time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from bridge.engine.dispatch import Dispatch
from bridge.engine.intake import Intake
from bridge.engine.pipeline import Pipeline
from bridge.engine.plan import Plan
from bridge.engine.player_input import PlayerInput
from bridge.findings import Findings
from bridge.merge.artnet import ArtnetReceiver
from bridge.merge.ddp import DdpReceiver
from bridge.merge.receiver import Receiver
from bridge.merge.rows import Universe, UniverseKey
from bridge.merge.sacn import SacnReceiver
from bridge.merge.sender import Stream
from bridge.outputs import Output
from bridge.outputs.lanes import Lane
from bridge.outputs.thread_lane import lane_for
from bridge.patch import Chain, Channels
from bridge.patch.model import Inputs
from bridge.scheduler.framer import Framer

TICK = 0.1  # seconds between calls of `tick`
_LANE_ROUNDS = 1.5 * TICK  # so every second tick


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
        self.dispatch = Dispatch()
        self.intake = Intake(list(self.receivers.values()), self.dispatch)
        self.player = PlayerInput(self.dispatch)
        self.master, self.make_lane = Master(), make_lane
        self.started_at = math.inf
        self.applied_at = self._rounds_at = self._counted_at = -math.inf

    @property
    def pipelines(self) -> dict[str, Pipeline]:
        return self.dispatch.pipelines

    @property
    def framers(self) -> dict[Stream, Framer]:
        return self.intake.framers

    def settle(self, now: float) -> float:
        """Send what is ready, and only then learn. Returns when `wake` must next be called."""
        return min(self.dispatch.send(now), self.intake.review(now))

    def wake(self, now: float, heard_until: float = math.inf) -> float:
        """Act on deadlines and free wires. Read the sockets first: what seems late may be waiting there.

        If they could not be emptied, `heard_until` is the arrival of the last packet that was read.
        """
        if (due_at := self.settle(now)) > now:
            return due_at
        self.intake.expire(min(now, heard_until), now)
        self.dispatch.wake(now)
        return self.settle(now)

    def tick(self, now: float, heard_until: float = math.inf) -> float:
        """Timeouts, signal loss, refreshes and retries."""
        self.dispatch.send(now)
        for receiver in self.receivers.values():
            if receiver.senders or receiver.unpatched:
                receiver.age(now)
        if now - self._counted_at >= 1 - TICK / 2:
            self._counted_at = now
            for sender in [sender for receiver in self.receivers.values() for sender in receiver.senders.values()]:
                sender.count_losses(now)
            self.intake.drop_idle_framers()
        self.intake.expire(min(now, heard_until), now, every_stream=True)  # as sync may have been lost
        self.dispatch.review_pictures(now)
        if self.dispatch.trigger:
            self.dispatch.trigger.review(now)
        if now >= self._rounds_at:
            self._rounds_at = now + _LANE_ROUNDS
            self.dispatch.send(now)
            self.dispatch.service_lanes(now)
        return self.wake(now, heard_until)

    def set_master(self, master: Master, now: float) -> None:
        self.master = master
        for pipeline in self.pipelines.values():
            pipeline.renderer.set_master(master.level)
            self.dispatch.redraw(pipeline, now)

    def find_chain(self, name: str) -> tuple[Pipeline, int, Chain]:
        """The chain with its pipeline and position there. Raises KeyError."""
        for chain in self.plan.patch.chains:
            if chain.name == name:
                pipeline = self.pipelines[chain.output]
                return pipeline, [other.name for other in pipeline.output.chains].index(name), chain
        raise KeyError(name)

    def pixel_universes(self, protocol: str) -> list[Universe]:
        """Those that chains read: all but one that only the trigger does."""
        trigger, universes = self.dispatch.trigger, list(self.receivers[protocol].universes)
        if trigger and trigger.layer.source.protocol == protocol and not trigger.layer.is_shared:
            universes.remove(trigger.layer.universe)
        return universes

    def universes_of(self, source: Channels) -> list[Universe]:
        universes = self.receivers[source.protocol].table.universes
        return [universes[UniverseKey.of(span)] for span in source.spans]
