"""A lane carries frames to one device: paced, newest first, and reconnecting when the device fails."""

import contextlib
import itertools
import logging
import threading
import time
from collections.abc import Callable
from math import inf
from typing import Any

from bridge.clock import monotonic
from bridge.mapping.motion import Motion
from bridge.outputs.base import Output, OutputError, UnreachableError
from bridge.outputs.hooks import hooks_of
from bridge.outputs.pacer import Frame, Pacer
from bridge.text import quoted

log = logging.getLogger("pixelbridge")

FIRST_RETRY, LAST_RETRY = 0.05, 0.5
# A flapping device is logged once. A fault is news again after good writes, or if it lasts; in seconds.
_STEADY, _STAYS_DOWN = 3.0, 1.0


class Lane:
    def __init__(self, output: Output[Any], clock: Callable[[], float] = monotonic) -> None:
        self.output = output  # the one whose device is open, or is to be opened
        self._hooks = hooks_of(output)
        self.pacer = Pacer()
        self.is_open = False
        self.error = ""
        self.faults = 0
        self._clock = clock
        self._retry_at = self._failed_at = self._down_at = -inf
        self._back_off = FIRST_RETRY
        self._reported = ""

    def start(self) -> None:
        raise NotImplementedError

    def offer(self, frame: Frame, now: float) -> float:
        """Returns when `service` must be called for this frame; infinity if it need not be."""
        raise NotImplementedError

    def service(self, now: float) -> float:
        """As `offer`."""
        raise NotImplementedError

    def needs_service(self, now: float) -> bool:
        """Ask several times a second: refreshes, retries and stalls set no alarm."""
        raise NotImplementedError

    def stop(self, last: Frame | None, timeout: float) -> None:
        """Send the last frame and close. Blocks, so call it off the event loop."""
        raise NotImplementedError

    def part_with(self, successor: Output[Any]) -> None:
        """Before the successor's first frame: darken the pixels that it will not drive, and leave the others lit."""
        pacer, output = self.pacer, self.output
        last = pacer.waiting or pacer.writing or pacer.shown
        if not (self.is_open and last and last.output is output):
            return
        sizes = [chain.size for chain in output.chains]
        kept = self._hooks.still_driven(hooks_of(successor)) if type(successor) is type(output) else [0] * len(sizes)
        starts = itertools.accumulate(sizes, initial=0)
        pieces = [
            last.data[at : at + keep].ljust(size, b"\0") for at, keep, size in zip(starts, kept, sizes, strict=False)
        ]
        if kept != sizes:
            self._insist(Frame(output, last.timing, b"".join(pieces), last.draw))

    def _insist(self, frame: Frame) -> None:
        self.pacer.insist(frame)

    @property
    def state(self) -> str:
        return "down" if self.error else "up" if self.is_open else "opening"

    def may_draw(self, supply: str, now: float) -> float:
        """The most that the pixels can be drawing from a supply, or are about to."""
        pacer = self.pacer
        # Read in the order that frames move, so that one moved meanwhile is still seen.
        frames = [
            pacer.behind,
            pacer.waiting,
            pacer.writing,
            pacer.shown,
            pacer.previous if now < pacer.free_at + self._hooks.latch_delay else None,
        ]
        return max([frame.draw.get(supply, 0.0) for frame in frames if frame], default=0.0)

    def _next_of(self, frame: Frame, motion: Motion, now: float) -> bytes:
        if motion.has_ended(now) and (frame.draw is not motion.final_draw or not motion.dithers):
            self.pacer.writing = Frame(
                frame.output, frame.timing, frame.data, motion.final_draw, motion if motion.dithers else None
            )
        self.pacer.repeats_at_once = motion.dithers or not motion.has_ended(now)
        return motion.frame(now, self.pacer.sent)

    def _connect(self, output: Output[Any]) -> None:
        self._hooks = hooks_of(output)
        previous, self.output = self.output, output
        try:
            if self.is_open:
                if type(previous) is type(output) and output.take_over(previous):
                    return
                self.is_open = False
                _close(previous)
            output.open()
        except Exception as error:
            self._fail(error)
        else:
            self.is_open = True
            if self.pacer.waiting is None and self.pacer.shown is None:
                self.error = ""

    def _fail(self, error: Exception) -> None:
        self.is_open = False
        _close(self.output)
        self._note_fault(error)

    def _note_fault(self, error: Exception) -> None:
        now = self._clock()
        if not self.error:
            self.faults += 1
            self._down_at = now
            if now - self._failed_at > _STEADY:
                self._back_off, self._reported = FIRST_RETRY, ""
        elif self._reported == "back" and now - self._down_at > _STAYS_DOWN:
            self._reported = ""
        self._report(str(error) if isinstance(error, OutputError | OSError) else repr(error))
        self._failed_at, self._retry_at = now, now + self._back_off
        self._back_off = min(2 * self._back_off, LAST_RETRY)

    def _report(self, error: str) -> None:
        self.error = error
        if not self._reported:
            self._reported = "down"
            log.error("output %s: %s (retrying; other outputs carry on)", quoted(self.output.name), error)

    def _recovered(self) -> None:
        self.error = ""
        if self._reported == "down":
            self._reported = "back"
            log.info("output %s is back", quoted(self.output.name))

    def _finish(self, last: Frame | None) -> None:
        if last and last.output is not self.output:  # a reload has not got as far as the device
            last = Frame(self.output, last.timing, bytes(sum([chain.size for chain in self.output.chains])), last.draw)
        shown = self.pacer.shown
        last = last or self.pacer.waiting or (shown if shown and shown.motion else None)  # which then comes to rest
        if last and self.is_open and last.output is self.output:
            time.sleep(max(0.0, self.pacer.free_at - self._clock()))
            with contextlib.suppress(Exception):  # it is being closed in any case
                self.output.write(last.data)
                time.sleep(last.timing.settle)
        self.is_open = False
        _close(self.output)


def _close(output: Output[Any]) -> None:
    with contextlib.suppress(Exception):  # a device that is gone often cannot be closed cleanly
        output.close()


class InlineLane(Lane):
    """For outputs whose writes never wait: they are made on the caller's thread. Only opening gets its own."""

    def __init__(self, output: Output[Any], clock: Callable[[], float] = monotonic) -> None:
        super().__init__(output, clock)
        self._opener: threading.Thread | None = None
        self._ready: Output[Any] | None = None  # the output, while it is open and ours to write to

    def start(self) -> None:
        self._open_aside(self.output)

    def _open_aside(self, output: Output[Any]) -> None:
        self._ready = None
        self._opener = threading.Thread(target=self._connect, args=(output,), name=output.name, daemon=True)
        self._opener.start()

    def offer(self, frame: Frame, now: float) -> float:
        pacer = self.pacer
        if now >= pacer.free_at and pacer.waiting is None and frame.output is self._ready:
            pacer.writing = frame
            self._write(frame)
            return inf if frame.motion is None else self._next_turn()
        pacer.offer(frame)
        return self.service(now)

    def needs_service(self, now: float) -> bool:
        return self._ready is None or now >= self.pacer.due_at

    def service(self, now: float) -> float:
        pacer = self.pacer
        if self._opener:
            if self._opener.is_alive():
                return now + 0.01 if pacer.waiting else inf
            self._opener = None
        output = pacer.waiting.output if pacer.waiting else self.output
        if output is not self.output and not self._take_over(output):
            self._open_aside(output)
            return now + 0.001
        if not self.is_open:
            if now < self._retry_at:
                return inf
            self._open_aside(output)
            return now + 0.001
        self._ready = output
        if frame := pacer.take(now):
            self._write(frame)
        return self._next_turn()

    def _next_turn(self) -> float:
        pacer = self.pacer
        return pacer.free_at if self._ready and (pacer.waiting or (pacer.shown and pacer.shown.motion)) else inf

    def _write(self, frame: Frame) -> None:
        timing, clock = frame.timing, self._clock
        started = clock()
        try:
            frame.output.write(frame.data if frame.motion is None else self._next_of(frame, frame.motion, started))
        except UnreachableError as error:
            self.pacer.wrote(started, clock(), timing.period, timing.settle)
            self._note_fault(error)
        except Exception as error:
            self._ready = None
            self.pacer.failed(clock(), timing.period)
            self._fail(error)
        else:
            self.pacer.wrote(started, clock(), timing.period, timing.settle)
            if self.error:
                self._recovered()

    def _take_over(self, output: Output[Any]) -> bool:
        with contextlib.suppress(Exception):  # `_connect` will try again, and report it
            if self.is_open and type(output) is type(self.output) and output.take_over(self.output):
                self.output, self._hooks = output, hooks_of(output)
        return output is self.output

    def stop(self, last: Frame | None, timeout: float) -> None:
        if self._opener:
            self._opener.join(timeout)
        self._finish(last)
