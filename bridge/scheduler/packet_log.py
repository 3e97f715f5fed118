"""The packets of a stream's last frames, for the learner to review."""

import itertools
import math
from collections import deque
from typing import Any

from bridge.merge.rows import Part
from bridge.scheduler.habits import FRAMES

# Frames from one review to the next: the fewest that show a habit, and as many as make a review's cost small.
_SOON, _SELDOM = 4, 80
_FIRST_REVIEWS = 4  # come soon whatever happens, until the log is full
_serials = itertools.count()


class PacketLog:
    """Frames are only rough here: one ends at a marked pause, or where a part comes again."""

    def __init__(self) -> None:
        self.syncs = 0
        self.surprised = True  # frames are not coming as foreseen
        self._reviews, self._missed_at = 0, -math.inf
        self.clear()

    def clear(self) -> None:
        self.frames: deque[list[Any]] = deque(maxlen=FRAMES + 2)  # each packet's time, rank, number and `syncs`
        self._begin_frame()
        self._unreviewed = 0

    def _begin_frame(self) -> None:
        self.newest: list[Any] = []
        self._serial = next(_serials)
        self.frames.append(self.newest)

    def record(self, part: Part, after_pause: bool, now: float) -> bool:
        """Returns whether the part has come again, so that it is of a new frame."""
        again = part.recorded_in == self._serial
        if again or after_pause:
            self._begin_frame()
            self._unreviewed += 1
        if part.missed:
            self._missed_at = now
        part.recorded_in = self._serial
        self.newest += (now, part.rank, part.number, self.syncs)
        return again

    def frames_overdue(self) -> int:
        """Since it should have been reviewed; negative until then."""
        return self._unreviewed - (_SOON if self.surprised or self._reviews < _FIRST_REVIEWS else _SELDOM)

    def hand_over(self) -> tuple[list[Any], bool]:
        """For a review: the packets end to end, and whether their numbers had gaps."""
        self._unreviewed, self._reviews = 0, self._reviews + 1
        packets: list[Any] = []
        for frame in self.frames:
            packets += frame
        return packets, self._missed_at >= packets[0]
