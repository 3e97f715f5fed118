"""Brings the engine its packets and the time: when a socket is readable, when it asked to be woken, and each tick."""

from collections.abc import Callable
from math import inf

from bridge.clock import monotonic, sleep
from bridge.diagnosis.channels import Taps
from bridge.engine.loop import Engine
from bridge.inputs.backlog import STALE
from bridge.inputs.datagram import Datagram
from bridge.inputs.readers import PlainReader
from bridge.kernels import IS_COMPILED
from bridge.merge.receiver import Receiver
from bridge.service.alarm import Alarm
from bridge.service.background import Background

_TURN = 0.005  # seconds that packets may keep the rest of the event loop waiting
# Waking up costs as much as dozens of packets do, so a busy socket is left this long to fill. That is the most delay
# which it adds. The interpreter's wake-ups cost several times more, so it trades more delay for CPU.
REST = 0.0009 if IS_COMPILED else 0.009
BUSY_RATE = 2000 if IS_COMPILED else 6000  # packets a second

_SMALL_BACKLOG = 1024  # packets
# An end to reading a backlog that grows as fast as it is read: in packets, and in seconds.
_LONGEST_BACKLOG, _LONGEST_READ = 32_768, 0.25


class Reading:
    def __init__(self, engine: Engine, background: Background, taps: Taps, answer: Callable[[float], None]) -> None:
        self._engine, self._taps, self._answer = engine, taps, answer
        self._background_jobs, self._background_paused = background.jobs, background.paused
        self._questions = engine.artnet.polls, engine.ddp.queries
        self.readers: dict[PlainReader, Receiver] = {}
        self.is_busy = False  # so many packets come that a rest is worth it
        self._may_rest = False  # the last turn has read packets, and has left none
        self._alarm = Alarm(self.wake)

    def on_readable(self) -> None:
        """While it is busy, it reads and rests in turns."""
        until = monotonic() + _TURN
        while True:
            due_at, now = self._run(False), monotonic()
            if not (self.is_busy and self._may_rest):
                break
            sleep(max(0.0, min(REST, due_at - now)))
            if now + REST >= until:
                break
        self._alarm.set(due_at, now)

    def _run(self, is_tick: bool) -> float:
        """Returns when the engine must next be woken."""
        if not self._background_jobs:
            return self._turn(is_tick)
        with self._background_paused:
            return self._turn(is_tick)

    def _turn(self, is_tick: bool) -> float:
        began, heard_until, self._may_rest = monotonic(), inf, False
        for reader, receiver in self.readers.items():
            heard_until = min(heard_until, self._read(reader, receiver, began + _TURN))
        self._may_rest &= heard_until == inf
        now, heard_until = monotonic(), min(heard_until, began)
        return self._engine.tick(now, heard_until) if is_tick else self._engine.wake(now, heard_until)

    def _read(self, reader: PlainReader, receiver: Receiver, until: float) -> float:
        """Returns the time up to which packets have been read; infinity if none are left."""
        while datagrams := reader.read():
            now, arrived, self._may_rest = monotonic(), datagrams[0][2], True
            if reader.has_more and now - arrived > STALE:
                datagrams = self._read_backlog(reader, receiver, datagrams, now + _LONGEST_READ)
                now = monotonic()
            if self._taps:
                self._taps.listen(receiver.protocol, datagrams)
            self._engine.intake.receive(receiver, datagrams, now)
            if self._questions[0] or self._questions[1]:
                self._answer(now)
            if not reader.has_more:
                break
            if now > until:
                return datagrams[-1][2]
        return inf

    def _read_backlog(
        self, reader: PlainReader, receiver: Receiver, backlog: list[Datagram], until: float
    ) -> list[Datagram]:
        """Reads on, to see which packets have been overtaken. Dropping those as it goes keeps the memory small."""
        thin_at = _SMALL_BACKLOG
        while reader.has_more and len(backlog) < _LONGEST_BACKLOG and monotonic() < until:
            if len(backlog) >= thin_at:
                backlog = self._engine.intake.thin_unread(receiver, backlog)
                thin_at = max(_SMALL_BACKLOG, 2 * len(backlog))
            backlog += reader.read()
        return backlog

    def wake(self) -> None:
        self._alarm.set(self._run(False), monotonic())

    def tick(self) -> None:
        self._alarm.set(self._run(True), monotonic())

    def close(self) -> None:
        self._alarm.close()
