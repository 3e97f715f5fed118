"""A clock that the lights follow: a song's, or a MultiSync master's."""

import math
from collections import deque
from itertools import islice, pairwise

JUMP = 0.25  # seconds; a larger difference is no delay or drift
_SURE_JUMP = 1.0
_FEWEST, _TO_GO_BACK = 2, 3  # readings
_STALLS = 2  # a step or two is the leader falling behind for good, and no sign of jitter
_READINGS_A_SECOND_OF_JITTER = 600


class LeadClock:
    """Each reading says when the file began, and is too late by its own delay. So the earliest recent one is best.

    The more that they differ, the more of them it takes to find a prompt one; the fewer, the sooner drift is followed.
    """

    def __init__(self, most_readings: int) -> None:
        self._readings: deque[float] = deque(maxlen=most_readings)
        self.began_at: float | None = None

    def read(self, began_at: float) -> float:
        """Returns the best estimate."""
        readings = self._readings
        readings.appendleft(began_at)
        if self.began_at is not None:
            has_gone_back = min(islice(readings, _TO_GO_BACK)) > self.began_at + JUMP
            if has_gone_back or not -JUMP < began_at - self.began_at < _SURE_JUMP:
                readings.clear()
                readings.append(began_at)
        steps = sorted(abs(newer - older) for newer, older in pairwise(readings))
        jitter = max(steps[:-_STALLS], default=math.inf)
        self.began_at = min(islice(readings, int(min(_FEWEST + jitter * _READINGS_A_SECOND_OF_JITTER, len(readings)))))
        return self.began_at
