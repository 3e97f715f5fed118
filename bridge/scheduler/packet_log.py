"""The packets of a stream's last frames, for the learner to review."""

import itertools
import math
from collections import deque

import numpy as np

from bridge.kernels import append_record
from bridge.merge.rows import Part
from bridge.scheduler.habits import FRAMES, History

# Frames from one review to the next: the fewest that show a habit, and as many as make a review's cost small.
_SOON, _SELDOM = 4, 80
_FIRST_REVIEWS = 4  # come soon whatever happens, until the log is full
_STARTS_KEPT = 64  # span several of the longest clumps
_RECORD_SIZE = 8 * len(History._fields)
_serials = itertools.count()


class PacketLog:
    """Frames are only rough here: one ends at a marked pause, or where a part comes again."""

    def __init__(self) -> None:
        self.syncs = 0
        self.surprised = True  # frames are not coming as foreseen
        self._reviews, self._missed_at = 0, -math.inf
        self.clear()

    def clear(self) -> None:
        self.frames: deque[bytearray] = deque(maxlen=FRAMES + 2)
        self.starts: deque[float] = deque(maxlen=_STARTS_KEPT)  # when its last frames began
        self._begin_frame()
        self._unreviewed = 0

    def _begin_frame(self) -> None:
        self.newest = bytearray()
        self._serial = next(_serials)
        self.frames.append(self.newest)

    def record(self, part: Part, after_pause: bool, now: float) -> bool:
        """Returns whether the part has come again, so that it is of a new frame."""
        again = part.recorded_in == self._serial
        if again or after_pause:
            self._begin_frame()
            self._unreviewed += 1
            self.starts.append(now)
        if part.missed:
            self._missed_at = now
        part.recorded_in = self._serial
        append_record(self.newest, now, part.rank, part.number, self.syncs)
        return again

    def frames_overdue(self) -> int:
        """Since it should have been reviewed; negative until then."""
        return self._unreviewed - (_SOON if self.surprised or self._reviews < _FIRST_REVIEWS else _SELDOM)

    def hand_over(self) -> tuple[History, bool]:
        """For a review: the packets, and whether their numbers had gaps."""
        self._unreviewed, self._reviews = 0, self._reviews + 1
        packets = np.frombuffer(b"".join(self.frames), np.int64).reshape(-1, len(History._fields)).T.copy()
        history = History(packets[0].view(np.float64), packets[1], packets[2], packets[3])
        return history, self._missed_at >= history.times[0]

    @property
    def newest_count(self) -> int:
        """Of the packets in the newest frame."""
        return len(self.newest) // _RECORD_SIZE
