"""One programme against the clock."""

import math

from bridge.mapping.player_layer import PlayerFrame
from bridge.player.feed import Cue, CueQueue

_LAST_FRAMES = 3


class Playback:
    def __init__(self, queue: CueQueue, started_at: float | None = None, is_held: bool = False) -> None:
        """Without `started_at` it starts when its first frame has been read. One that is held only reads ahead."""
        self.queue, self.started_at, self.is_held = queue, started_at, is_held
        self.cue: Cue | None = None  # the one that is shown

    def has_ended(self, now: float) -> bool:
        is_last_over = self.cue is None or self.position(now) >= self.cue.until
        return self.queue.is_read and not self.queue.cues and is_last_over

    def is_nearly_over(self, now: float) -> bool:
        return self.has_ended(now) or bool(self.cue and 0 < self.cue.picture.number >= self.cue.frames - _LAST_FRAMES)

    def position(self, now: float) -> int:
        """In ms. The slack is for a timer that rings at the very time."""
        return 0 if self.started_at is None else int((now - self.started_at) * 1000 + 1e-3)

    def advance(self, now: float) -> PlayerFrame | None:
        """The frame that is due, if it is a new one. Those that are overdue are skipped."""
        cues, before = self.queue.cues, self.cue
        if self.is_held or (self.started_at is None and not cues):
            return None
        self.started_at = now if self.started_at is None else self.started_at
        self.queue.position = position = self.position(now)
        while cues and cues[0].at <= position:
            self.cue = cues.popleft()
        if self.cue is None or self.cue is before:
            return None
        picture = self.cue.picture
        return picture if before and before.picture.number < picture.number else picture._replace(step=0.0)

    def due_at(self, now: float) -> float:
        """Infinity while it waits for the thread, which says when it has a frame."""
        if self.is_held or self.started_at is None:
            return math.inf
        if self.queue.cues:
            return self.started_at + self.queue.cues[0].at / 1000
        return self.started_at + self.cue.until / 1000 if self.cue and self.position(now) < self.cue.until else math.inf
