"""How long a blend to a sender's new frame may take."""

import math
import statistics
from collections import deque
from collections.abc import Sequence

from bridge.merge.rows import Universe

LONGEST_PERIOD = 0.55  # seconds; frames further apart are cues
_KEEP_ALIVE = 0.25  # a frame that only repeats the last after this long is no sign of a frame rate
_PAUSE = 2.5  # periods: more than one lost frame
_ASSUMED_PERIOD = 0.05  # until one is seen


class Cadence:
    """Of one source of a segment, since other senders may feed the same output at other rates."""

    def __init__(self, universes: Sequence[Universe], part: slice) -> None:
        self._universes, self._part = universes, part
        self._gaps: deque[float] = deque(maxlen=5)
        self._senders: set[object] = set()
        self._levels = bytearray()
        self._heard_at = self._last_at = self.lands_at = -math.inf

    def follow(self, levels: bytearray, now: float) -> bool:
        """For each frame of its layer. Returns whether it has one of its own, which must show by `lands_at`."""
        heard_at = max(universe.heard_at for universe in self._universes)
        senders: set[object] = {row.stream for universe in self._universes for row in universe.merger.winners}
        if (heard_at, senders) == (self._heard_at, self._senders) and levels[self._part] == self._levels:
            return False
        gap, before, self._levels = now - self._last_at, self._levels, levels[self._part]
        self._heard_at, self._last_at, self.lands_at = heard_at, now, now
        if senders != self._senders or gap > (_KEEP_ALIVE if self._levels == before else LONGEST_PERIOD):
            self._senders = senders
            self._gaps.clear()
            return True
        period = statistics.median_high(self._gaps) if self._gaps else _ASSUMED_PERIOD
        self._gaps.append(gap)
        self.lands_at += 0.0 if gap > _PAUSE * period else min(gap, period)
        return True
