"""Follows a MultiSync master."""

import math
import socket

from bridge.player.deck import Deck
from bridge.player.folder import SUFFIX
from bridge.player.lead_clock import LeadClock
from bridge.player.programme import Programme
from bridge.protocols import fpp

_MASTER_PAUSES = 3.0  # seconds that a master keeps the pixels after its file, as the next one may follow
_DARK_AFTER = 0.6  # seconds after a file, unless the next has begun: xSchedule never sends a blank
_OPEN_AT_MOST = 30.0  # seconds that a file waits for its start
_LOOK_AGAIN = 5.0  # seconds after which a file that was missing is looked for again
_OVERTAKEN = 0.3  # seconds by which a packet may come after a later one
_READINGS = 64


class Follower:
    def __init__(self, deck: Deck) -> None:
        self._deck, self._clock = deck, LeadClock(_READINGS)
        self._name = self._last_name = ""  # the master's, for its file and the one before
        self._joined_at = self._started_at = -math.inf
        self.ends_at = -math.inf  # when the master counts as gone
        self.dark_at = math.inf

    def leave(self) -> None:
        self._name, self.ends_at, self.dark_at = "", -math.inf, math.inf

    def begins_with(self, sync: fpp.Sync) -> bool:
        return bool(sync.name) and sync.action in ("open", "start", "sync")

    def hear(self, sync: fpp.Sync, now: float) -> None:
        """While the deck is the master's."""
        playback = self._deck.playback if self._name and sync.name in ("", self._name) else None
        is_straggler = now < self._started_at + _OVERTAKEN
        if sync.action in ("stop", "blank"):
            if playback or sync.action == "blank":
                self._deck.load(None)
                self._name = ""
                self.file_ended(now)
            if sync.action == "blank":
                self._deck.darken(now)
        elif is_straggler and (
            (sync.action == "open" and playback)
            or (sync.action == "sync" and not playback and sync.name == self._last_name)
        ):
            return
        elif sync.action == "sync" and playback and not playback.is_held:
            cue = playback.cue or next(iter(playback.queue.cues), None)
            seconds = sync.seconds or sync.frame * (cue.file.step if cue else 0) / 1000
            if playback.queue.faults and now - self._joined_at > _LOOK_AGAIN:
                self._join(self._name, seconds, now)
            else:
                self.ends_at = now + _MASTER_PAUSES if playback.has_ended(now) else math.inf
                self._deck.follow(self._clock.read(now - seconds), now)
        elif sync.action == "start" and playback and not playback.is_nearly_over(now):  # xSchedule repeats with no stop
            if playback.is_held:
                self._started_at, self.ends_at, self.dark_at = now, math.inf, math.inf
                self._deck.follow(self._clock.read(now), now)
        elif sync.name and not (sync.action == "open" and playback and playback.is_held):
            self._join(sync.name, sync.seconds, now, is_held=sync.action == "open")

    def _join(self, name: str, seconds: float, now: float, is_held: bool = False) -> None:
        own_name = f"{name[: -len(SUFFIX)]}-{socket.gethostname()}{SUFFIX}"  # as FPP's remotes prefer
        self._deck.join(Programme(((own_name, name),)), now - seconds, now, is_held)
        self._last_name, self._name = self._name or self._last_name, name
        self._clock, self._joined_at = LeadClock(_READINGS), now
        self.ends_at = now + _OPEN_AT_MOST if is_held else math.inf
        if not is_held:
            self._clock.read(now - seconds)
            self._started_at, self.dark_at = now, math.inf

    def file_ended(self, now: float) -> None:
        if self.ends_at > now + _MASTER_PAUSES:
            self.ends_at, self.dark_at = now + _MASTER_PAUSES, min(self.dark_at, now + _DARK_AFTER)
