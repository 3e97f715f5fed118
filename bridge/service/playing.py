"""The player and the recorder on the event loop."""

import asyncio
import contextlib
import datetime
import logging
from collections.abc import Callable
from time import monotonic
from typing import Any

from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.player.player import Player
from bridge.player.recorder import Recorder
from bridge.service.alarm import Alarm
from bridge.text import quoted

log = logging.getLogger("pixelbridge")

_LAST_BLOCK = 5.0  # seconds that a recording gets to finish
_FAULT_LINGERS = 600.0


class Playing:
    def __init__(self, engine: Engine, send: Callable[[], None]) -> None:
        """`send` has the engine send what has changed."""
        self._engine, self._send = engine, send
        self._loop = asyncio.get_running_loop()
        self._alarm = Alarm(self.wake)
        self._is_closed = False
        self.player = Player(engine, self._wake_soon)
        self.recorder: Recorder | None = None
        self._announced: tuple[object, object] = None, None

    def _wake_soon(self) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self.wake)

    def wake(self) -> None:
        """Also after each request."""
        if not self._is_closed:
            due_at = self.player.advance(now := monotonic())
            self._send()
            if self.recorder:
                due_at = min(due_at, self.recorder.advance(now, self._engine.player.arriving))
            self._alarm.set(due_at, now)

    def follow_clock(self, now: float) -> None:
        self.player.follow_clock(now, datetime.datetime.now().time())
        self._collect_recording(now)
        self.wake()
        state = self.player.reason, self.player.status()["file"]
        if state != self._announced and state[1]:
            log.info("playing %s (%s)", quoted(state[1], 200), state[0])
        self._announced = state

    def replan(self, now: float) -> None:
        self.player.replan(now)
        if self.recorder and self.recorder.channels is not self._engine.player.channels:
            self.recorder.stop("the patch now reads other channels")
        self.follow_clock(now)

    def record(self, recorder: Recorder) -> None:
        self.recorder = recorder
        log.info("recording %s", quoted(recorder.name, 200))
        if self._is_closed or recorder.channels is not self._engine.player.channels:
            recorder.stop("the patch now reads other channels")
        self.wake()

    async def stop_recording(self) -> None:
        if recorder := self.recorder:
            recorder.stop()
            await asyncio.to_thread(recorder.wait, _LAST_BLOCK)
            self._collect_recording(monotonic())

    def _collect_recording(self, now: float) -> None:
        if not (recorder := self.recorder) or not recorder.has_ended:
            return
        self.recorder, name, seconds = None, quoted(recorder.name, 200), recorder.saved * recorder.step_ms / 1000
        if recorder.fault:
            message = f"the recording {name} has ended, as {recorder.fault}"
            finding = Finding("recording_ended", recorder, message, f"its first {seconds:.0f} s are kept", ("player",))
            self._engine.findings.report(finding, now, _FAULT_LINGERS)
        else:
            log.info("recorded %s: %.1f s", name, seconds)

    def status(self) -> dict[str, Any]:
        taking = self.recorder
        recording = taking and {"file": taking.name, "seconds": round(taking.frames * taking.step_ms / 1000, 1)}
        return self.player.status() | {"recording": recording}

    async def close(self) -> None:
        self._is_closed = True
        self._alarm.close()
        self.player.close()
        await self.stop_recording()
