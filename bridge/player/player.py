"""Decides what plays: a request first, then a MultiSync master, then the patch's playlist, then its idle file."""

import datetime
import math
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.mapping.player_layer import PlayerFrame
from bridge.patch.fields import Rgb
from bridge.patch.player import PlayerSettings
from bridge.player.feed import CueQueue, Feed, Programme
from bridge.player.folder import SUFFIX, Folder
from bridge.player.playback import Playback
from bridge.protocols import fpp
from bridge.text import quoted

Reason = Literal["request", "multisync", "playlist", "idle"]

_RETRY = 5.0  # seconds after which a programme with no good file is tried again
_MASTER_PAUSES = 3.0  # seconds that a master keeps the pixels after its file, as the next one may follow
_OPEN_AT_MOST = 30.0  # seconds that a file waits for its start
_HOLD_AT_MOST = 250  # ms by which a playback may be ahead of its master, and wait for it
_FAULT_LINGERS = 60.0
_FIXES = {"is not in": "check its name, or upload it", "the patch reads": "check `show_starts`"}


def is_on(settings: PlayerSettings, time: datetime.time) -> bool:
    on, off = settings.on_at, settings.off_at
    return on is None or off is None or (on <= time < off if on < off else not off <= time < on)


class Player:
    def __init__(self, engine: Engine, wake: Callable[[], None]) -> None:
        """`wake` is called from another thread, and must have `advance` called soon."""
        self._engine, self._feed = engine, Feed(wake)
        self._playback: Playback | None = None
        self.reason: Reason | None = None
        self.is_stopped = False  # by request: the patch's own files wait
        self._is_on = True
        self._retry_at = -math.inf
        self._followed = ""  # the master's name for its file
        self._joined_at, self._master_ends_at = -math.inf, math.inf

    @property
    def settings(self) -> PlayerSettings:
        assert self._engine.plan.patch.settings.player
        return self._engine.plan.patch.settings.player

    @property
    def folder(self) -> Folder:
        return Folder(Path(self._engine.plan.file).absolute().parent / self.settings.folder)

    def _load(
        self, programme: Programme | None, reason: Reason | None, started_at: float | None = None, position: int = 0
    ) -> None:
        """The last frame stays until the new programme has one."""
        channels = self._engine.player.channels
        queue = CueQueue(programme, self.folder, channels, position) if programme and channels else None
        self._playback, self.reason, self._master_ends_at = (
            Playback(queue, started_at) if queue else None,
            reason,
            math.inf,
        )
        self._feed.load(queue)

    def _release(self, now: float) -> None:
        self._load(None, None)
        self._choose(now)

    def play(self, names: list[str], loops: bool) -> None:
        self.is_stopped = False
        self._load(Programme.of(*names, loops=loops), "request")

    def show_colour(self, colour: Rgb, now: float) -> None:
        self._load(None, "request")
        self._engine.player.show(PlayerFrame(colour=colour), now)

    def stop(self, now: float) -> None:
        self.is_stopped = True
        self._release(now)

    def resume(self, now: float) -> None:
        """Back to what the patch says."""
        self.is_stopped = False
        self._retry_at = -math.inf
        if self.reason in (None, "request"):
            self._release(now)

    def replan(self, now: float) -> None:
        """After a reload it plays on from where it is."""
        if self.reason == "multisync" and not self.settings.multisync:
            self._release(now)
        elif (old := self._playback) and (old.queue.channels, old.queue.folder) != (
            self._engine.player.channels,
            self.folder,
        ):
            self._read_again(old, now)
        self._retry_at = -math.inf

    def follow_file(self, name: str, now: float) -> None:
        """It has been replaced or deleted."""
        if (old := self._playback) and old.cue and old.cue.picture.name == name:
            self._read_again(old, now)
        self._retry_at = -math.inf
        self._choose(now)

    def _read_again(self, old: Playback, now: float) -> None:
        self._load(old.queue.programme, self.reason, old.started_at, old.position(now))
        assert self._playback
        self._playback.is_held = old.is_held

    def follow_clock(self, now: float, time: datetime.time) -> None:
        """About once a second."""
        was_on, self._is_on = self._is_on, is_on(self.settings, time)
        self.is_stopped &= was_on or not self._is_on  # a stop lasts until the next day's start
        if now >= self._master_ends_at and self._own_programme()[0]:
            self._release(now)
        self._choose(now)
        self._report(now)

    def _own_programme(self) -> tuple[Programme | None, Reason | None]:
        """The hours are the playlist's; with none, they are the idle file's."""
        settings = self.settings
        if settings.playlist and self._is_on and not self.is_stopped:
            return Programme.of(*settings.playlist, loops=True)._replace(stand_in=settings.idle), "playlist"
        if settings.idle and (self._is_on or settings.playlist) and not self.is_stopped:
            return Programme.of(settings.idle, loops=True), "idle"
        return None, None

    def _choose(self, now: float) -> None:
        if self.reason in ("request", "multisync"):
            return
        programme, reason = self._own_programme()
        if programme and now < self._retry_at:
            programme = reason = None
        if programme != (self._playback and self._playback.queue.programme) or reason != self.reason:
            self._load(programme, reason)
        if programme is None and self._engine.player.frame:
            self._engine.player.show(None, now)

    def advance(self, now: float) -> float:
        """Returns when it must next be called."""
        if (playback := self._playback) is None:
            return math.inf
        if picture := playback.advance(now):
            self._engine.player.show(picture, now)
        self._feed.top_up()
        if playback.has_ended(now):
            self._end(now)
        return self._playback.due_at(now) if self._playback else math.inf

    def _end(self, now: float) -> None:
        self._report(now)
        if self.reason == "multisync":
            self._master_ends_at = min(self._master_ends_at, now + _MASTER_PAUSES)
            if (
                self._playback and self._playback.cue is None and self._engine.player.frame
            ):  # it has not got the master's file
                self._engine.player.show(None, now)
            return
        if self.reason != "request":
            self._retry_at = now + _RETRY
        self._release(now)

    def _report(self, now: float) -> None:
        for name, fault in dict(self._playback.queue.faults).items() if self._playback else ():
            fix = next((fix for words, fix in _FIXES.items() if words in fault), "render it again, and upload it")
            place = ("player", self.reason) if self.reason in ("idle", "playlist") else ("player",)
            finding = Finding("bad_sequence", name, f"the sequence {quoted(name, 200)} {fault}", fix, place)
            self._engine.findings.report(finding, now, _FAULT_LINGERS if self.reason == "request" else 2 * _RETRY)

    def follow(self, sync: fpp.Sync, now: float) -> None:
        """A MultiSync master's packet, as it arrives."""
        if self.reason == "request" or not self.settings.multisync or (self.is_stopped and sync.action == "sync"):
            return
        playback = self._playback if self.reason == "multisync" and sync.name in ("", self._followed) else None
        if sync.action in ("stop", "blank"):
            if playback or (self.reason == "multisync" and sync.action == "blank"):
                self._load(None, "multisync")
                self._master_ends_at = now + _MASTER_PAUSES
                if sync.action == "blank":
                    self._engine.player.show(None, now)
        elif sync.action == "sync" and playback and not playback.is_held:
            self._keep_up(playback, sync, now)
        elif sync.action == "start" and playback and not playback.is_nearly_over(now):  # xSchedule repeats with no stop
            if playback.is_held:
                playback.is_held, playback.started_at, self._master_ends_at = False, now, math.inf
        elif sync.name and not (sync.action == "open" and playback and playback.is_held):
            self._join(sync.name, sync.seconds, now, is_held=sync.action == "open")

    def _join(self, name: str, seconds: float, now: float, is_held: bool = False) -> None:
        own_name = f"{name[: -len(SUFFIX)]}-{socket.gethostname()}{SUFFIX}"  # as FPP's remotes prefer
        self._load(Programme(((own_name, name),)), "multisync", now - seconds, int(seconds * 1000))
        self._followed, self._joined_at, self.is_stopped = name, now, False
        self._master_ends_at = now + _OPEN_AT_MOST if is_held else math.inf
        assert self._playback
        self._playback.is_held = is_held

    def _keep_up(self, playback: Playback, sync: fpp.Sync, now: float) -> None:
        cue = playback.cue or next(iter(playback.queue.cues), None)
        step = cue.until - cue.at if cue else 0
        seconds = sync.seconds or sync.frame * step / 1000
        ahead = playback.position(now) - seconds * 1000
        self._master_ends_at = now + _MASTER_PAUSES if playback.has_ended(now) else math.inf
        if ahead > _HOLD_AT_MOST or (playback.queue.faults and now - self._joined_at > _RETRY):
            self._join(sync.name or self._followed, seconds, now)
        elif abs(ahead) > step / 4:  # less is the network's jitter
            playback.started_at = now - seconds

    def status(self) -> dict[str, Any]:
        picture, cue = self._engine.player.frame, self._playback and self._playback.cue
        step = (cue.until - cue.at) / 1000 if cue else 0
        return {
            "reason": self.reason,
            "stopped": self.is_stopped,
            "file": cue.picture.name if cue else picture.name or None if picture and not self._playback else None,
            "colour": picture and picture.colour,
            "seconds": round(cue.picture.number * step, 3) if cue else None,
            "length": round(cue.frames * step, 3) if cue else None,
        }

    def close(self) -> None:
        self._feed.close()
