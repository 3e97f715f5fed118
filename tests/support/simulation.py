"""The engine on a fake clock, with no sockets. Only the device's write is replaced, by a recorder."""

import json
import math
from collections import defaultdict
from typing import NamedTuple

from bridge.diagnosis import Diagnosis
from bridge.diagnosis.status import sources
from bridge.engine.loop import TICK, Engine
from bridge.engine.plan import plan_from_text
from bridge.engine.reload import apply, prepare
from bridge.inputs.datagram import Origin
from bridge.outputs.lanes import InlineLane


def one_chain(protocol="sacn", pixels=1, top=None, **keys):
    """A patch of one ws2811 chain, which sends RGB, on universe 1 or from DDP's first byte."""
    source = {"protocol": protocol} | ({} if protocol == "ddp" else {"universe": 1})
    chain = {"name": "strip", "output": "out", "chip": "ws2811", "pixels": pixels, "source": source} | keys
    if "segments" in keys:
        del chain["pixels"], chain["source"]
    if "matrix" in keys or "map" in keys:
        del chain["pixels"]
    return {"outputs": {"out": {"backend": "virtual"}}, "chains": [chain]} | (top or {})


def as_text(patch):
    return patch if isinstance(patch, str) else json.dumps(patch, indent=1)


class Write(NamedTuple):
    started: float
    ended: float
    data: bytes


class _Lane(InlineLane):
    def _open_aside(self, output):
        self._connect(output)


class Simulation:
    def __init__(self, patch, write_delay=lambda: 0.0):
        self.now = 1000.0
        self.writes = defaultdict(list)
        self.logged, self.log_losses = [], False
        self.kernel_drops, self.buffers = {}, {}
        self._write_delay = write_delay
        self._due, self._ticks, self._started = math.inf, 0, self.now
        self.engine = Engine(lambda output: _Lane(output, lambda: self.now))
        self.load(patch)
        self.diagnosis = Diagnosis(self.engine)
        self.wait(0.2)
        self.writes.clear()  # the black frame at start

    def load(self, patch):
        plan = plan_from_text(as_text(patch))
        for output in plan.outputs.values():
            output.write = lambda data, name=output.name: self._record(name, data)
        left_over = apply(self.engine, prepare(self.engine, plan, self.now), self.now)
        self._due = self.engine.wake(self.now)
        if hasattr(self, "diagnosis"):
            self.diagnosis.replan()
        return left_over

    def _record(self, name, data):
        started = self.now
        self.now += self._write_delay()
        self.writes[name].append(Write(started, self.now, data))

    def send(self, *packets, address="10.0.0.1", port=50000, wait=0.0):
        """The packets arrive together. Their protocol is told from their first bytes."""
        protocol = {b"A": "artnet", b"\0": "sacn"}.get(packets[0][:1], "ddp")
        if protocol == "artnet" and not packets[0].startswith(b"Art"):
            protocol = "ddp"
        self.deliver(protocol, packets, address, port)
        self.wait(wait)

    def deliver(self, protocol, packets, address="10.0.0.1", port=50000):
        self.deliver_from(protocol, [(packet, address, port) for packet in packets])

    def deliver_from(self, protocol, datagrams):
        """Each is a packet with its sender's address and port."""
        stamped = [(packet[:1500], Origin(address, port), self.now) for packet, address, port in datagrams]
        self.read(protocol, *(stamped[start : start + 64] for start in range(0, len(stamped), 64)))

    def read(self, protocol, *reads):
        """Each is what one read of the socket brings: packets with their origins and times of arrival."""
        for datagrams in reads:
            self.engine.intake.receive(self.engine.receivers[protocol], datagrams, self.now)
        self._due = self.engine.settle(self.now)

    def wait(self, seconds):
        until = self.now + seconds
        while (when := min(self._due, tick := self._started + (self._ticks + 1) * TICK)) <= until:
            self.now = max(self.now, when)
            if when == tick:
                self._tick()
            else:
                self._due = self.engine.wake(self.now)
        self.now = max(self.now, until)

    def hurry(self, heard_until):
        """Does what is overdue, while packets that came after this time are still in the socket."""
        while self._started + (self._ticks + 1) * TICK <= self.now:
            self._tick(heard_until)
        self._due = self.engine.wake(self.now, heard_until)

    def leap(self, seconds):
        """As `wait`, for a process that was paused meanwhile: the ticks in between never happen."""
        self.now += seconds
        if seconds >= 1:
            self._ticks = -1  # so that this one also runs the diagnosis
            self._tick()
            self._ticks = int((self.now - self._started) / TICK)
        self.wait(0)

    def _tick(self, heard_until=math.inf):
        self._ticks += 1
        self._due = self.engine.tick(self.now, heard_until)
        if self._ticks % 10 == 0:
            self.diagnosis.examine(self.kernel_drops, self.buffers, self.now)
        self.logged += [f for f in self.engine.findings.take_unlogged() if f.kind != "source_lost" or self.log_losses]

    def shown(self, output="out"):
        return self.writes[output][-1].data if self.writes[output] else None

    def looks(self, output="out"):
        """What the pixels have shown, without repeats."""
        looks = []
        for write in self.writes[output]:
            if not looks or looks[-1] != write.data:
                looks.append(write.data)
        return looks

    def sources(self):
        """As in the status."""
        return sources(self.engine, self.diagnosis)

    @property
    def findings(self):
        return {finding.kind: finding for finding in self.engine.findings.standing(self.now)}
