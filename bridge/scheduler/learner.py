"""Keeps one stream's recent packets, and turns its habits into what to wait for, and for how long."""

import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bridge.merge.table import Packet, Route
from bridge.scheduler.habits import BURST, FRAMES, Habits, History, learn

DEADLINE = 0.010  # the wait for a part that should come, unless the sender is known to take longer
LONGEST_WAIT = 0.25
_SLOW_PERIOD = 0.25
_RARE_MEMORY = 1.5  # seconds that a part is still looked out for after it last changed
_SKIPS_MEMORY = 2.0
_SOON, _SELDOM = 4, 80  # frames between two looks at the history
_MAX_PARTS = 16_384


class _Burst(NamedTuple):
    time: float
    syncs: int
    parts: tuple[int, ...]
    numbers: tuple[int, ...]
    has_gaps: bool


class Learner:
    def __init__(self) -> None:
        self.habits: Habits | None = None
        self.patience = self.short_wait = DEADLINE  # for a part that should come; for one that may
        self.skips = False
        self.lively = False  # its levels change
        self.surprised = True  # frames are not coming as foreseen
        self.routes: dict[int, Route] = {}  # of the parts that are regular, or have changed lately
        self._changed_at: dict[int, float] = {}
        self._laps: deque[list[_Burst]] = deque([[]], maxlen=FRAMES + 2)  # a lap ends where a part comes again
        self._seen: set[int] = set()
        self._frames = self._reviews = 0
        self._skipped_at = -math.inf
        self._sample = b""

    def record(self, packets: list[Packet], syncs: int, after_pause: bool, now: float) -> bool:
        """Returns whether a part has come again, so that these packets are of a new frame."""
        parts, numbers, missed, _, _ = zip(*packets, strict=True)
        again = not self._seen.isdisjoint(parts)
        if again or after_pause or len(self._seen) > _MAX_PARTS:
            self._seen, self._frames = set(parts), self._frames + 1
            self._laps.append([])
        else:
            self._seen.update(parts)
        if len(parts) > len(self._seen):
            self._frames += len(parts) // len(self._seen) - 1
        self._laps[-1].append(_Burst(now, syncs, parts, numbers, any(missed)))
        return again

    @property
    def is_due(self) -> bool:
        return self._frames >= (_SOON if self.surprised or self._reviews < 4 else _SELDOM)

    def is_regular(self, part: int) -> bool:
        return self.habits is None or part in self.habits.regular

    def note_change(self, route: Route, now: float) -> None:
        if len(self.routes) < _MAX_PARTS:
            self.routes[route.part], self._changed_at[route.part] = route, now

    def awaits(self, part: int) -> bool:
        """A rare part is waited for only if that is brief, or frames have to be waited out in any case."""
        return self.is_regular(part) or (part in self.routes and (self.skips or self.short_wait < DEADLINE / 2))

    def review(self, now: float) -> None:
        bursts = list(itertools.chain.from_iterable(self._laps))
        sizes = [len(burst.parts) for burst in bursts]
        times, syncs, parts, numbers, has_gaps = zip(*bursts, strict=True)
        columns = (np.fromiter(itertools.chain.from_iterable(column), np.int64) for column in (parts, numbers))
        habits = learn(History(np.repeat(times, sizes), next(columns), next(columns), np.repeat(syncs, sizes)))
        self._frames, self.surprised, self._reviews = 0, habits is None, self._reviews + 1
        if habits:
            self._adopt(habits, any(has_gaps), now)

    def _adopt(self, habits: Habits, has_gaps: bool, now: float) -> None:
        for part in self.habits.regular - habits.regular if self.habits else ():
            self._changed_at[part] = now
        for part in self.routes.keys() - habits.regular:
            if now - self._changed_at[part] > _RARE_MEMORY:
                del self.routes[part], self._changed_at[part]
        self._changed_at = {part: self._changed_at[part] for part in self.routes}
        sample = b"".join([route.target for route in itertools.islice(self.routes.values(), 16)])
        self.habits, self.lively, self._sample = habits, sample != self._sample and bool(self._sample), sample
        self._skipped_at = now if habits.skips else self._skipped_at
        self.skips = now - self._skipped_at < _SKIPS_MEMORY
        # Keep-alives on timers of their own look like one very slow frame, but a cue must not wait for them.
        hold_up, gap = (habits.hold_up, habits.gap) if self.lively or habits.period < _SLOW_PERIOD else (0, 0)
        pause = habits.pause if hold_up == gap else math.inf
        self.patience = max(DEADLINE, min(1.5 * hold_up + BURST, pause, LONGEST_WAIT))
        self.short_wait = min(
            3 * gap + BURST, habits.pause, LONGEST_WAIT if gap > BURST and habits.skips else self.patience
        )
        # Where the next frame comes within the deadline, one that lost a packet is better skipped than shown.
        if has_gaps and habits.period < DEADLINE:
            self.skips = False
