"""How long a blend to a sender's new frame may take."""

import math
import statistics
from collections import deque
from collections.abc import Set

LONGEST_PERIOD = 0.55  # seconds; frames further apart are keep-alives or cues
_PAUSE = 2.5  # periods: more than one lost frame
_ASSUMED_PERIOD = 0.05  # until one is seen


class Cadence:
    def __init__(self) -> None:
        self._gaps: deque[float] = deque(maxlen=5)
        self._senders: Set[object] = frozenset()
        self._last_at = -math.inf

    def blend_time(self, senders: Set[object], now: float) -> float:
        """For a frame that has just ended: a period at most, and 0 after a pause or from other senders."""
        gap, self._last_at = now - self._last_at, now
        if senders != self._senders or gap > LONGEST_PERIOD:
            self._senders = senders
            self._gaps.clear()
            return 0.0
        period = statistics.median_high(self._gaps) if self._gaps else _ASSUMED_PERIOD
        self._gaps.append(gap)
        return 0.0 if gap > _PAUSE * period else min(gap, period)
