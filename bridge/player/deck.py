"""Plays what it is given: the frames, their song, and the packets for followers. It chooses nothing."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol

from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.mapping.player_layer import PlayerFrame
from bridge.patch import Place
from bridge.patch.fields import Rgb
from bridge.player.feed import Cue, CueQueue, Feed
from bridge.player.folder import Folder
from bridge.player.lead_clock import JUMP, LeadClock
from bridge.player.leader import Leader
from bridge.player.outlook import bad_sequence, missing_song
from bridge.player.playback import Playback
from bridge.player.programme import Programme

_SONG_STARTS_WITHIN = 3.0  # seconds, after which the lights go on without it
_SONG_READINGS = 3
_ITS_START = 0.1  # seconds; a file whose first frames were late still gets its whole song


class Speaker(Protocol):
    """It answers by `Deck.heard`, or else by `Deck.go_on_unheard`."""

    def play(self, path: Path, seconds: float) -> None: ...
    def stop(self) -> None: ...


class Deck:
    def __init__(self, engine: Engine, wake: Callable[[], None]) -> None:
        """`wake` is called from another thread, and must have `advance` called soon."""
        self._engine, self._feed = engine, Feed(wake)
        self.playback: Playback | None = None
        self.speaker: Speaker | None = None
        self.leader: Leader | None = None
        self.brightness, self.is_paused = 1.0, False
        self._has_sound = False
        self._begun: tuple[int, str, str | None] | None = None  # the place, file and song that have been started
        self._beginnings = 0
        self._song_clock: LeadClock | None = None
        self._song_due_at = math.inf

    @property
    def folder(self) -> Folder:
        plan = self._engine.plan
        assert plan.patch.settings.player
        return Folder.of(plan.file, plan.patch.settings.player.folder)

    @property
    def cue(self) -> Cue | None:
        return self.playback.cue if self.playback else None

    @property
    def place(self) -> int:
        assert self.playback
        return self.playback.cue.file.place if self.playback.cue else self.playback.queue.first

    @property
    def _plays_songs(self) -> bool:
        return self._has_sound and bool(self.speaker)

    def _read(
        self, programme: Programme | None, first: int, position: int, started_at: float | None, is_held: bool
    ) -> None:
        channels, self.playback = self._engine.player.channels, None
        if programme and channels:
            queue = CueQueue(programme, self.folder, channels, first, max(position, 0), self._plays_songs)
            self.playback = Playback(queue, started_at, is_held)
        self._feed.load(self.playback.queue if self.playback else None)

    def load(self, programme: Programme | None, first: int = 0, position: int = 0) -> None:
        """From so many ms into the file at this place. The last frame stays until the new programme has one."""
        self._has_sound, self._begun = True, None
        self._silence()
        self._read(programme, first, position, None, False)

    def join(self, programme: Programme, started_at: float, now: float, is_held: bool = False) -> None:
        """As `load`, for a file that another player began at this time. The song is that player's."""
        self._has_sound, self._begun, self.brightness, self.is_paused = False, None, 1.0, False
        self._silence()
        self._read(programme, 0, int((now - started_at) * 1000), started_at, is_held)

    def carry_on(self, now: float, programme: Programme | None = None, started_at: float | None = None) -> None:
        """Reads again from where it is: in a changed programme, or as if its file had begun at another time."""
        if not (old := self.playback):
            return
        programme, start = programme or old.queue.programme, old.cue.file.start if old.cue else 0
        place, is_there = programme.place_like(self.place, old.queue.programme)
        if not is_there:
            self.load(programme, place)
            return
        position = old.position(now) - start if started_at is None else int((now - started_at) * 1000)
        if started_at is None and old.started_at is not None and not old.is_held:
            started_at = old.started_at + start / 1000
        if old.is_held and old.cue:  # by a pause or for its song, which the first frame sees to
            self._begun = None
        self._begun = self._begun and (place, *self._begun[1:])
        self._read(programme, place, position, started_at, old.is_held and not old.cue)
        if self.playback and old.last_place < math.inf:
            self.playback.last_place = place

    def replan(self, now: float) -> None:
        """After a reload, or with another speaker."""
        if queue := self.playback and self.playback.queue:
            wanted = self._engine.player.channels, self.folder, self._plays_songs
            if (queue.channels, queue.folder, queue.has_sound) != wanted:
                self.carry_on(now)

    def change_speaker(self, speaker: Speaker | None, now: float) -> None:
        self.speaker, self._begun, self._song_clock = speaker, None, None
        self.carry_on(now)

    def show_colour(self, colour: Rgb, now: float) -> None:
        self.load(None)
        self._engine.player.show(PlayerFrame(colour=colour, brightness=self.brightness), now)

    def darken(self, now: float) -> None:
        if self._engine.player.frame:
            self._engine.player.show(None, now)

    def pause(self, is_paused: bool, now: float) -> None:
        """The frame stays lit."""
        if is_paused != self.is_paused and self.playback:
            self.is_paused = is_paused
            self._silence()
            if self.playback.cue:
                self._begin(self.playback, self.playback.cue, now)

    def _silence(self) -> None:
        if self.speaker and self._song_clock:
            self.speaker.stop()
        self._song_clock, self._song_due_at = None, math.inf

    def _begin(self, playback: Playback, cue: Cue, now: float) -> None:
        """The lights wait at this frame until the song is heard."""
        self._beginnings += 1
        if self.is_paused or not (self.speaker and cue.file.song):
            self._silence()
            if self.is_paused:
                playback.hold(now)
            elif playback.is_held:
                playback.release(now)
            return
        playback.hold(now)
        self._song_clock, self._song_due_at = LeadClock(_SONG_READINGS), now + _SONG_STARTS_WITHIN
        seconds = (cue.at - cue.file.start) / 1000
        self.speaker.play(self.folder.path / cue.file.song, seconds if seconds > _ITS_START else 0.0)

    def heard(self, seconds: float, at: float, now: float) -> None:
        """The song was at this position at that time."""
        if self._song_clock and self.cue:
            self._song_due_at = math.inf
            self.follow(self._song_clock.read(at - seconds), now)

    def go_on_unheard(self, now: float) -> None:
        if self._song_due_at < math.inf and self.playback:
            self._song_due_at = math.inf
            self.playback.release(now)

    def follow(self, began_at: float, now: float) -> None:
        """By the clock that leads, the file began at this time."""
        playback = self.playback
        assert playback
        started_at = began_at - (playback.cue.file.start if playback.cue else 0) / 1000
        if playback.is_held or playback.started_at is None:
            playback.release(now, started_at)
        elif abs(started_at - playback.started_at) > JUMP:
            self.carry_on(now, started_at=began_at)
        else:
            playback.slew_to(started_at, now)

    def advance(self, now: float) -> float:
        """Returns when it must next be called."""
        if now >= self._song_due_at:
            self.go_on_unheard(now)
        playback = self.playback
        picture, cue = playback and playback.advance(now), self.cue
        if playback and picture and cue:
            self._engine.player.show(picture._replace(brightness=self.brightness), now)
            if self._begun != (begun := (cue.file.place, picture.name, cue.file.song)):
                self._begun = begun
                self._begin(playback, cue, now)
        self._feed.top_up()
        if self.leader:
            self._lead(self.leader, bool(picture), now)
        return min(playback.due_at(now) if playback else math.inf, self._song_due_at)

    def _lead(self, leader: Leader, is_new_frame: bool, now: float) -> None:
        if not self.playback or self.is_paused:
            leader.blank()
        elif cue := self.playback.cue:
            is_running = not self.playback.is_held and self.playback.position(now) >= cue.file.start
            leader.show(self._beginnings, cue, is_running, is_new_frame)

    def findings(self, place: Place) -> Iterator[Finding]:
        if self.playback:
            queue = self.playback.queue
            yield from (bad_sequence(name, fault, place) for name, fault in dict(queue.faults).items())
            yield from (missing_song(name, media, place) for name, media in dict(queue.missing_songs).items())

    def status(self) -> dict[str, Any]:
        picture, cue = self._engine.player.frame, self.cue
        step = cue.file.step / 1000 if cue else 0
        return {
            "paused": self.is_paused,
            "file": cue.picture.name if cue else picture.name or None if picture and not self.playback else None,
            "song": cue and cue.file.song,
            "colour": picture and picture.colour,
            "seconds": round(cue.picture.number * step, 3) if cue else None,
            "length": round(cue.file.frames * step, 3) if cue else None,
        }

    def close(self) -> None:
        if self.leader:
            self.leader.blank()
        self._feed.close()
