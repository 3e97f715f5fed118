"""Carries out what `decide` says, and takes the user's requests."""

import math
import random
import time
from collections.abc import Callable
from typing import Any

from bridge.engine.loop import Engine
from bridge.patch.fields import Rgb
from bridge.patch.player import PlayerSettings
from bridge.player.decision import Decision, Item, Reason, Wishes, decide, planned
from bridge.player.deck import Deck
from bridge.player.folder import Folder, is_song
from bridge.player.follower import Follower
from bridge.player.programme import Programme
from bridge.player.timetable import Timetable
from bridge.protocols import fpp

_RETRY = 5.0  # seconds after which a programme with no good file is tried again
_FAULT_LINGERS = 60.0
_DECISION_LASTS = 3600.0  # seconds at most, since one with no next change looked only so far ahead


class Player:
    def __init__(
        self,
        engine: Engine,
        wake: Callable[[], None],
        stopped_at: float | None = None,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        """`wake` is called from another thread, and must have `advance` called soon."""
        self._engine, self._wall_clock = engine, wall_clock
        self.deck = Deck(engine, wake)
        self._follower = Follower(self.deck)
        self.wishes = Wishes(stopped_at=stopped_at)
        self._decision = Decision(None, None, None, None, self.wishes)
        self._decided_for: object = None
        self._decided_at = self._now = self._retry_at = -math.inf
        self._item: Item | None = None  # what is on the deck
        self.reason: Reason | None = None
        self._interrupted: tuple[Item, Programme, int] | None = None  # the schedule's own, and its place

    @property
    def settings(self) -> PlayerSettings:
        assert self._engine.plan.patch.settings.player
        return self._engine.plan.patch.settings.player

    @property
    def timetable(self) -> Timetable:
        return Timetable(self.settings, self._engine.plan.patch.settings.location)

    @property
    def folder(self) -> Folder:
        return self.deck.folder

    @property
    def is_stopped(self) -> bool:
        return self.wishes.stopped_at is not None

    def request(self, item: Item) -> None:
        self._wish(self._now, request=item, requested_at=self._wall_clock(), stopped_at=None)

    def play(self, names: list[str], loops: bool) -> None:
        self.request(Item(files=tuple(names), loops=loops))

    def show_colour(self, colour: Rgb, now: float) -> None:
        self._now = now
        self.request(Item(colour=colour))

    def follow_trigger(self, now: float) -> bool:
        """Returns whether the console has started something."""
        trigger, level = self.settings.trigger, self._engine.player.take_trigger()
        if play := trigger.plays.get(level) if trigger and level is not None else None:
            self._now = now
            self.request(Item.named(self.settings, play)._replace(loops=False))
        return bool(play)

    def stop(self, now: float) -> None:
        self._wish(now, request=None, stopped_at=self._wall_clock())

    def resume(self, now: float) -> None:
        """Back to what the patch says."""
        if self.reason != "request":
            self.deck.pause(False, now)
        self._wish(now, request=None, stopped_at=None)

    def _wish(self, now: float, **changes: Any) -> None:
        if self.reason == "request" or changes.get("request"):
            self._put_aside()  # so that the same request begins again
        self.wishes, self._retry_at = self.wishes._replace(**changes), -math.inf
        self._choose(now)

    @property
    def can_move(self) -> bool:
        """Whether a file is playing that is ours to pause, skip or seek in."""
        return bool(self.deck.playback) and self.reason != "multisync"

    def move(self, files: int, seconds: float = 0.0) -> None:
        """To a position in the file that is so many further on."""
        playback = self.deck.playback
        assert playback
        programme, place = playback.queue.programme, self.deck.place + files
        if playback.last_place < math.inf and files:  # its entry is over, and only this song was to finish
            self._put_aside(keeps_place=False)
            self._choose(self._now)
            return
        for _ in programme.files if files < 0 else ():
            place -= programme.at(place)[-1] in playback.queue.faults
        self.deck.load(programme, place if programme.loops else max(place, 0), int(seconds * 1000))
        if self.deck.playback:
            self.deck.playback.last_place = playback.last_place

    def replan(self, now: float) -> None:
        """After a reload it plays on from where it is."""
        if not self.settings.follows:
            self._follower.leave()
        self._retry_at = -math.inf
        self._choose(now, is_reload=True)
        self.deck.replan(now)

    def follow_file(self, name: str, now: float) -> None:
        """It has come, been replaced, or been deleted."""
        if (cue := self.deck.cue) and self.deck.playback:
            queue = self.deck.playback.queue
            if cue.picture.name != name and queue.stand_in_place == cue.file.place and not is_song(name):
                self.deck.load(queue.programme)
            elif cue.picture.name == name or is_song(name) or queue.faults:
                self.deck.carry_on(now)
        self._retry_at = -math.inf
        self._choose(now)

    def follow_clock(self, now: float) -> None:
        """About once a second."""
        self._choose(now)
        self._report(now)

    def follow(self, sync: fpp.Sync, now: float) -> None:
        """A MultiSync master's packet, as it arrives."""
        if self.reason == "request" or not self.settings.follows or (self.is_stopped and sync.action == "sync"):
            return
        if self.reason != "multisync":
            if not self._follower.begins_with(sync):
                return
            self._put_aside()
            self.wishes, self.reason = self.wishes._replace(stopped_at=None), "multisync"
        self._follower.hear(sync, now)

    def _decide(self, now: float) -> Decision:
        """Looking ahead takes time, so a decision stands until what it was made from changes."""
        wall, last = self._wall_clock(), self._decision
        self.wishes = self.wishes._replace(master_plays=now < self._follower.ends_at)
        zone = time.localtime(wall).tm_gmtoff, time.tzname
        until = min(last.next.at if last.next else math.inf, self._decided_at + _DECISION_LASTS)
        if (self._engine.plan, self.wishes, zone) != self._decided_for or not self._decided_at <= wall < until:
            self._decision = decide(self.timetable, self.wishes, wall)
            self.wishes, self._decided_at = self._decision.wishes, wall
            self._decided_for = self._engine.plan, self.wishes, zone
        return self._decision

    def _choose(self, now: float, is_reload: bool = False) -> None:
        before, decision, self._now = self._decision, self._decide(now), now
        has_changed = decision.slot != before.slot and not is_reload
        if has_changed:
            self._interrupted, self._retry_at = None, -math.inf
        item, reason = (None, None) if decision.item and now < self._retry_at else (decision.item, decision.reason)
        playback = self.deck.playback
        if playback and item and self._is_on_the_deck(item, reason):
            self._item, self.deck.brightness, playback.last_place = item, item.brightness, math.inf
            if (programme := self._programme(item, playback.queue.programme)) != playback.queue.programme:
                self.deck.carry_on(now, programme)
        elif playback and playback.cue and self._may_finish(decision):
            playback.last_place = min(playback.last_place, playback.cue.file.place)
        elif (item, reason) != (self._item, self.reason):
            self._put_aside(keeps_place=not has_changed)
            self._put_on(item, reason, now)
        if self.reason is None:
            self.deck.darken(now)

    def _is_on_the_deck(self, item: Item, reason: Reason | None) -> bool:
        """Then it plays on, even if a reload or the next entry gives it other files or another brightness."""
        return bool(self._item and item.files and (item.play, reason) == (self._item.play, self.reason))

    def _may_finish(self, decision: Decision) -> bool:
        """Only the schedule waits for the end of a song."""
        is_by_hand = decision.reason == "request" or self.is_stopped or self.deck.is_paused
        return bool(self._item and self._item.finishes and not is_by_hand)

    def _put_aside(self, keeps_place: bool = True) -> None:
        playback, has_a_place = self.deck.playback, keeps_place and self.reason in ("schedule", "playlist")
        if has_a_place and self._item and playback and playback.last_place == math.inf:
            self._interrupted = self._item, playback.queue.programme, self.deck.place
        if self.reason == "multisync":
            self._follower.leave()
        self._item, self.reason, self.deck.is_paused = None, None, False
        self.deck.load(None)

    def _put_on(self, item: Item | None, reason: Reason | None, now: float) -> None:
        self._item, self.reason, self.deck.brightness = item, reason, item.brightness if item else 1.0
        if item is None:
            return
        if item.colour:
            self.deck.show_colour(item.colour, now)
        elif self._interrupted and reason != "request" and self._interrupted[0].play == item.play:
            _, before, place = self._interrupted
            programme = self._programme(item, before)
            self.deck.load(programme, programme.place_like(place, before)[0])
        else:
            self.deck.load(self._programme(item))

    def _programme(self, item: Item, before: Programme | None = None) -> Programme:
        seed = before.seed if before and before.seed is not None else random.getrandbits(32)
        return Programme(
            tuple((name,) for name in item.files), item.loops, item.stand_in, seed if item.shuffles else None
        )

    def advance(self, now: float) -> float:
        """Returns when it must next be called."""
        self._now, due_at = now, self.deck.advance(now)
        if (playback := self.deck.playback) and playback.has_ended(now):
            self._end(now)
            due_at = self.deck.advance(now)
        if self.reason == "multisync" and now >= self._follower.dark_at:
            self._follower.dark_at = math.inf
            if not planned(self.settings, self._decision.slot)[0]:  # or else that follows, with no blink
                self.deck.darken(now)
        return min(due_at, self._follower.dark_at)

    def _end(self, now: float) -> None:
        playback = self.deck.playback
        assert playback
        self._report(now)
        if self.reason == "multisync":
            self._follower.file_ended(now)
            if playback.cue is None and playback.queue.faults:  # it has not got the master's file
                self.deck.darken(now)
            return
        if self.reason == "request":
            self.wishes = self.wishes._replace(request=None)
        elif playback.last_place == math.inf:
            self._retry_at = now + _RETRY
        self._put_aside(keeps_place=False)
        self._choose(now)

    def _report(self, now: float) -> None:
        place = ("player", self.reason) if self.reason in ("idle", "playlist", "schedule") else ("player",)
        for finding in self.deck.findings(place):
            linger = (
                1.5 if finding.kind == "missing_song" else _FAULT_LINGERS if self.reason == "request" else 2 * _RETRY
            )
            self._engine.findings.report(finding, now, linger)

    def status(self) -> dict[str, Any]:
        coming, item = self._decision.next, self._item
        return {
            "reason": self.reason,
            "play": (item and item.play) or None,
            "stopped": self.is_stopped,
            **self.deck.status(),
            "brightness": self.deck.brightness,
            "over_senders": self.settings.over_senders,
            "next": coming
            and {
                "at": self.timetable.local(coming.at).isoformat(timespec="seconds"),
                "play": coming.item and coming.item.play,
            },
        }

    def close(self) -> None:
        self.deck.close()
