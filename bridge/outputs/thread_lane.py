"""The lane for devices whose writes block."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from bridge.outputs.base import Output, UnreachableError
from bridge.outputs.lanes import InlineLane, Lane
from bridge.outputs.pacer import Frame

STALL = 1.0  # seconds past its period that a write may take


class ThreadLane(Lane):
    """One thread each, so that none can hold up another."""

    def __init__(self, output: Output[Any], clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__(output, clock)
        self._lock = threading.Lock()
        self._bell = threading.Lock()  # released to wake the thread; a Condition would cost several times as much
        self._thread = threading.Thread(target=self._run, name=output.name, daemon=True)
        self._stopping = False
        self._last: Frame | None = None
        self._stalls_at = math.inf

    def start(self) -> None:
        self._thread.start()

    def offer(self, frame: Frame, now: float) -> float:
        with self._lock:
            already_due = self.pacer.waiting is not None
            self.pacer.offer(frame)
            if not already_due:
                self._ring()
        return math.inf

    def _insist(self, frame: Frame) -> None:
        with self._lock:
            self.pacer.insist(frame)
            self._ring()

    def _ring(self) -> None:
        if self._bell.locked():
            self._bell.release()

    def service(self, now: float) -> float:
        if self.needs_service(now):
            self.faults += 1
            self._reported = ""
            self._report("the device has stalled, and takes no data; check its cable and firmware")
        return math.inf

    def needs_service(self, now: float) -> bool:
        return now > self._stalls_at and not self.error

    def stop(self, last: Frame | None, timeout: float) -> None:
        with self._lock:
            self._stopping, self._last = True, last
            self._ring()
        self._thread.join(0.2 if self.error else timeout)

    def _run(self) -> None:
        while work := self._next():
            output, frame = work
            if frame:
                self._write(frame)
            else:
                self._connect(output)
        self._finish(self._last)

    def _next(self) -> tuple[Output[Any], Frame | None] | None:
        """Waits for a frame to write or an output to open. None means stop."""
        while True:
            with self._lock:
                if self._stopping:
                    return None
                now, pacer = self._clock(), self.pacer
                output = pacer.waiting.output if pacer.waiting else self.output
                due_at = pacer.due_at if self.is_open else self._retry_at
                if now >= due_at:
                    return output, pacer.take(now) if self.is_open and output is self.output else None
                self._bell.acquire(False)  # what it has rung for has just been seen
            self._bell.acquire(True, min(due_at - now, 60))

    def _write(self, frame: Frame) -> None:
        timing, started = self._hooks.measured or frame.timing, self._clock()  # it may be older than the opening
        self._stalls_at = started + timing.period + STALL
        try:
            frame.output.write(frame.data if frame.motion is None else self._next_of(frame, frame.motion, started))
        except UnreachableError as error:
            with self._lock:
                self.pacer.wrote(started, self._clock(), timing.period, timing.settle)
            self._note_fault(error)
        except Exception as error:
            with self._lock:
                self.pacer.failed(self._clock(), timing.period)
            self._fail(error)
        else:
            with self._lock:
                self.pacer.wrote(started, self._clock(), timing.period, timing.settle)
            self._recovered()
        self._stalls_at = math.inf


def lane_for(output: Output[Any]) -> Lane:
    return ThreadLane(output) if output.blocking else InlineLane(output)
