"""One programme against the clock."""

import math

from bridge.mapping.player_layer import PlayerFrame
from bridge.player.feed import Cue, CueQueue

_LAST_FRAMES = 3
_SLEW = 0.1  # the most by which it runs fast or slow, to meet a clock that leads
_STALE = 250  # ms; a frame that was read ahead of a jump is no longer worth showing


class Playback:
    def __init__(self, queue: CueQueue, started_at: float | None = None, is_held: bool = False) -> None:
        """Without `started_at` it starts when its first frame has been read. One that is held only reads ahead."""
        self.queue, self.started_at = queue, started_at
        self.cue: Cue | None = None  # the one that is shown
        self.last_place = math.inf  # it ends with this file of the programme
        self._held_at = queue.position if is_held else None
        self._slew, self._slewed_at = 0.0, 0.0  # seconds that are still to be added to `started_at`

    @property
    def is_held(self) -> bool:
        return self._held_at is not None

    def hold(self, now: float) -> None:
        self._held_at, self._slew = self.position(now), 0.0

    def release(self, now: float, started_at: float | None = None) -> None:
        """From where it was held, or as if it had started at this time."""
        self.started_at = now - self.position(now) / 1000 if started_at is None else started_at
        self._held_at = None

    def slew_to(self, started_at: float, now: float) -> None:
        assert self.started_at is not None
        self._slew, self._slewed_at = started_at - self.started_at, now

    @property
    def _next(self) -> Cue | None:
        cues = self.queue.cues
        return cues[0] if cues and cues[0].file.place <= self.last_place else None

    def has_ended(self, now: float) -> bool:
        is_last_over = self.cue is None or self.position(now) >= self.cue.until
        return (self.queue.is_read or bool(self.queue.cues)) and self._next is None and is_last_over

    def is_nearly_over(self, now: float) -> bool:
        cue = self.cue
        return self.has_ended(now) or bool(cue and 0 < cue.picture.number >= cue.file.frames - _LAST_FRAMES)

    def position(self, now: float) -> int:
        """In ms. The slack is for a timer that rings at the very time."""
        if self._held_at is not None:
            return self._held_at
        return self.queue.position if self.started_at is None else math.floor((now - self.started_at) * 1000 + 1e-3)

    def advance(self, now: float) -> PlayerFrame | None:
        """The frame that is due, if it is a new one. Those that are overdue are skipped."""
        before = self.cue
        if self.is_held or (self.started_at is None and not self.queue.cues):
            return None
        if self.started_at is None:
            self.release(now)
        self.queue.position = position = self.position(now)
        while (cue := self._next) and cue.at <= position:
            self.cue = self.queue.cues.popleft()
        if self.cue is None or self.cue is before or position > self.cue.until + _STALE:
            return None
        self._keep_slewing(now)
        picture = self.cue.picture
        return picture if before and before.picture.number < picture.number else picture._replace(step=0.0)

    def _keep_slewing(self, now: float) -> None:
        assert self.started_at is not None
        most = _SLEW * (now - self._slewed_at)
        step = min(max(self._slew, -most), most)
        self.started_at, self._slew, self._slewed_at = self.started_at + step, self._slew - step, now

    def due_at(self, now: float) -> float:
        """Infinity while it waits for the thread, which says when it has a frame."""
        if self.is_held or self.started_at is None:
            return math.inf
        if cue := self._next:
            return self.started_at + cue.at / 1000
        return self.started_at + self.cue.until / 1000 if self.cue and self.position(now) < self.cue.until else math.inf
