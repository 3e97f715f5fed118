"""The player and the recorder on the event loop."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from time import monotonic
from typing import Any

from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.outputs.machine import Machine
from bridge.patch.player import SoundSettings
from bridge.player import outlook
from bridge.player.leader import Leader
from bridge.player.player import Player
from bridge.player.recorder import Recorder
from bridge.service import wall_clock
from bridge.service.alarm import Alarm
from bridge.service.kept import Kept
from bridge.service.lookout import Lookout
from bridge.service.sound import Sound
from bridge.text import quoted

log = logging.getLogger("pixelbridge")

_LAST_BLOCK = 5.0  # seconds that a recording gets to finish
_FAULT_LINGERS = 600.0


class Playing:
    def __init__(
        self, engine: Engine, send: Callable[[], None], kept: Kept, to_followers: Callable[[bytes], None]
    ) -> None:
        """`send` has the engine send what has changed."""
        self._engine, self._send, self._kept = engine, send, kept
        self._loop = asyncio.get_running_loop()
        self._alarm = Alarm(self.wake)
        self._is_closed = False
        self.player = Player(engine, self._wake_soon, kept.state.stopped_at)
        self._leader, self._lookout = Leader(to_followers), Lookout()
        self._sound: Sound | None = None
        self._sound_settings: SoundSettings | None = None
        self._closing: set[asyncio.Task[None]] = set()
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
            if self.player.wishes.stopped_at != self._kept.state.stopped_at:
                self._kept.change(stopped_at=self.player.wishes.stopped_at)
            if self.recorder:
                due_at = min(due_at, self.recorder.advance(now, self._engine.player.arriving))
            self._alarm.set(due_at, now)

    def follow_clock(self, now: float) -> None:
        player, settings = self.player, self.player.settings
        player.follow_clock(now)
        findings = [
            *self._lookout.findings(player, now),
            *([self._sound.fault] if self._sound and self._sound.fault else ()),
        ]
        if settings.schedule or settings.on_at:
            findings += wall_clock.doubts(Machine(), time.time())
            findings += outlook.far_from_its_zone(player.timetable, time.time())
        for finding in findings:
            self._engine.findings.report(finding, now, linger=1.5)
        self._collect_recording(now)
        self.wake()
        state = self.player.reason, self.player.status()["file"]
        if state != self._announced and state[1]:
            log.info("playing %s (%s)", quoted(state[1], 200), state[0])
        self._announced = state

    def replan(self, now: float) -> None:
        settings, deck = self.player.settings, self.player.deck
        if settings.multisync != "lead":
            self._leader.blank()
        deck.leader = self._leader if settings.multisync == "lead" else None
        self._follow_sound_settings(settings.sound, now)
        self.player.replan(now)
        self._lookout.look_again()
        if self.recorder and self.recorder.channels is not self._engine.player.channels:
            self.recorder.stop("the patch now reads other channels")
        self.follow_clock(now)

    def _follow_sound_settings(self, settings: SoundSettings | None, now: float) -> None:
        before, self._sound_settings = self._sound_settings, settings
        if (before and before.device) != (settings and settings.device):
            if self._sound:
                self._closing.add(closing := asyncio.create_task(self._sound.close()))
                closing.add_done_callback(self._closing.discard)
            self._sound = Sound(settings, self.volume or 0.0, self._heard, self._unheard) if settings else None
            self.player.deck.change_speaker(self._sound, now)
        elif self._sound:
            self._sound.set_volume(self.volume or 0.0)

    def _heard(self, seconds: float, at: float) -> None:
        if self._sound_settings:
            self.player.deck.heard(seconds - self._sound_settings.offset, at, monotonic())
            self.wake()

    def _unheard(self) -> None:
        self.player.deck.go_on_unheard(monotonic())
        self._loop.call_soon(self.wake)

    @property
    def volume(self) -> float | None:
        """None without sound."""
        if not self._sound_settings:
            return None
        kept, planned = self._kept.state, self._sound_settings.volume
        return planned if kept.volume is None or kept.patch_volume not in (None, planned) else kept.volume

    def set_volume(self, volume: float) -> None:
        self._kept.change(volume=volume, patch_volume=self._sound_settings.volume if self._sound_settings else None)
        if self._sound:
            self._sound.set_volume(volume)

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
        return self.player.status() | {"volume": self.volume, "recording": recording}

    async def close(self) -> None:
        self._is_closed = True
        self._alarm.close()
        self.player.close()
        await self.stop_recording()
        await asyncio.gather(*self._closing, *([self._sound.close()] if self._sound else ()))
