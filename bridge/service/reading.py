"""Brings the engine its packets and the time: when a socket is readable, when it asked to be woken, and each tick."""

import math
from collections.abc import Callable
from time import monotonic, sleep

from bridge.diagnosis.channels import Taps
from bridge.engine.loop import Engine
from bridge.inputs.readers import PlainReader
from bridge.kernels import IS_COMPILED
from bridge.service.alarm import Alarm
from bridge.service.background import Background

_TURN = 0.005  # seconds that a flood may keep the outputs waiting
# Waking up costs as much as dozens of packets do, so a busy socket is left this long to fill. That is the most delay
# which it adds. The interpreter's wake-ups cost several times more, so it trades more delay for CPU.
REST = 0.0008 if IS_COMPILED else 0.005


class Reading:
    def __init__(self, engine: Engine, background: Background, taps: Taps, answer: Callable[[float], None]) -> None:
        self._engine, self._paused, self._taps, self._answer = engine, background.paused, taps, answer
        self.readers: dict[PlainReader, str] = {}  # with their protocols
        self.busy: set[str] = set()  # the protocols that are worth a rest
        self._alarm = Alarm(self.wake)

    def on_readable(self, reader: PlainReader) -> None:
        protocol = self.readers[reader]
        with self._paused:
            self._read(protocol, reader)
            now = monotonic()
            due_at = self._engine.settle(now)
            self._alarm.set(due_at, now)
        if protocol in self.busy and not reader.has_more:
            sleep(max(0.0, min(now + REST, due_at) - monotonic()))

    def _read(self, protocol: str, reader: PlainReader) -> float:
        """Returns the time up to which packets have been read; infinity if none are left."""
        until = monotonic() + _TURN
        while datagrams := reader.read():
            now = monotonic()
            if self._taps:
                self._taps.listen(protocol, datagrams)
            self._engine.receive(protocol, datagrams, now)
            if self._engine.artnet.polls or self._engine.ddp.queries:
                self._answer(now)
            if not reader.has_more:
                break
            if now > until:
                return datagrams[-1][2]
        return math.inf

    def _read_all(self) -> float:
        heard_until = math.inf
        for reader, protocol in self.readers.items():
            heard_until = min(heard_until, self._read(protocol, reader))
        return heard_until

    def wake(self) -> None:
        with self._paused:
            now = monotonic()
            self._alarm.set(self._engine.wake(now, self._read_all()), now)

    def tick(self) -> float:
        """Returns the time."""
        with self._paused:
            now = monotonic()
            self._alarm.set(self._engine.tick(now, self._read_all()), now)
        return now

    def close(self) -> None:
        self._alarm.close()
