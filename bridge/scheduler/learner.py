"""Keeps one stream's recent packets, and turns its habits into what to wait for, and for how long."""

import itertools
import math
from array import array
from collections import deque
from typing import NamedTuple

import numpy as np

from bridge.merge.arrivals import Arrivals
from bridge.merge.parts import Parts, each, together
from bridge.merge.rows import Row
from bridge.scheduler.habits import BURST, FRAMES, Habits, History, learn

DEADLINE = 0.010  # the wait for a part that should come, unless the sender is known to take longer
LONGEST_WAIT = 0.25
SLOW_PERIOD, _SLOW_GAP = 0.25, 0.1
_RARE_MEMORY = 1.5  # seconds that a part is still looked out for after it last changed
_SKIPS_MEMORY, _STALL_MEMORY = 2.0, 10.0
_SOON, _SELDOM = 4, 80  # frames between two looks at the history
_PART_BITS = 24


class Part(NamedTuple):
    row: Row
    weight: int  # its share of a whole frame: a universe counts once, DDP by the byte


# Its time, how many syncs had come before it, its parts, their sequence numbers, and whether those had gaps.
_Burst = tuple[float, int, "array[int]", bytes | bytearray, bool]


class Learner:
    def __init__(self, addresses: list[int]) -> None:
        self.addresses = addresses  # of each part
        self.regular: Parts = 0
        self.habits: Habits | None = None
        self.patience = self.short_wait = DEADLINE  # for a part that should come; for one that may
        self.shortest_wait = DEADLINE
        self.skips = False
        self.lively = False  # its levels change
        self.surprised = True  # frames are not coming as foreseen
        self.parts: dict[int, Part] = {}  # those that are regular, or have changed lately
        self.known: Parts = 0  # the same
        self.in_order: list[int] = []  # the addresses of the regular parts
        self._changed_at: dict[int, float] = {}
        self._woke_at: dict[int, float] = {}  # when each last changed while it was rare
        self._stall, self._stalled_at = 0.0, -math.inf
        self._laps: deque[list[_Burst]] = deque([[]], maxlen=FRAMES + 2)  # a lap ends where a part comes again
        self._seen: Parts = 0
        self._frames = self._reviews = 0
        self._skipped_at = -math.inf
        self._sample = b""

    def record(self, arrivals: Arrivals, syncs: int, after_pause: bool, now: float) -> bool:
        """Returns whether a part has come again, so that these packets are of a new frame."""
        again = self._seen & arrivals.parts != 0
        if again or after_pause:
            self._seen, self._frames = 0, self._frames + 1
            self._laps.append([])
        self._seen |= arrivals.parts
        self._laps[-1].append((now, syncs, arrivals.order, arrivals.numbers, arrivals.missed != 0))
        return again

    @property
    def frames_overdue(self) -> int:
        """Since the history should have been looked at; negative until then."""
        return self._frames - (_SOON if self.surprised or self._reviews < 4 else _SELDOM)

    @property
    def lap_is_whole(self) -> bool:
        return not (self.regular or self.known) & ~self._seen

    def is_regular(self, part: int) -> bool:
        return self.habits is None or self.regular >> part & 1 == 1

    def note_change(self, part: int, details: Part, now: float) -> None:
        self.parts[part], self._changed_at[part] = details, now
        self.known |= 1 << part
        if not self.is_regular(part):
            self._woke_at[part] = now
            self.shortest_wait = min(self.short_wait, self.patience)

    def forget(self, part: int) -> None:
        del self.parts[part], self._changed_at[part]
        self.known ^= 1 << part

    def awaits(self, part: int) -> bool:
        """A rare part is waited for only if that is brief, or frames have to be waited out in any case."""
        return self.is_regular(part) or (part in self.parts and (self.skips or self.short_wait < DEADLINE / 2))

    def review(self, now: float) -> None:
        bursts = list(itertools.chain.from_iterable(self._laps))
        times, syncs, parts, numbers, has_gaps = zip(*bursts, strict=True)
        sizes = list(map(len, parts))
        each_part = np.frombuffer(b"".join(parts), np.intp)
        each_part = np.array(self.addresses, np.int64).take(each_part) << _PART_BITS | each_part  # so that they ascend
        each_number = np.frombuffer(b"".join(numbers), np.uint8).astype(np.int64)
        habits = learn(History(np.repeat(times, sizes), each_part, each_number, np.repeat(syncs, sizes)), self.habits)
        self._frames, self.surprised, self._reviews = 0, habits is None, self._reviews + 1
        if habits:
            self._adopt(habits, any(has_gaps), now)

    def _adopt(self, habits: Habits, has_gaps: bool, now: float) -> None:
        if not self.habits or habits.regular != self.habits.regular:
            regular = together(part & (1 << _PART_BITS) - 1 for part in habits.regular)
            # A part that was regular until now has stopped, unless it or others are known to come and go.
            for part in each(self.known & self.regular & ~regular):
                comes_and_goes = habits.skips or now - self._woke_at.get(part, -math.inf) < 2 * _RARE_MEMORY
                self._changed_at[part] = now if comes_and_goes else -math.inf
            self.regular, self.in_order = regular, sorted(part >> _PART_BITS for part in habits.regular)
        for part in each(self.known & ~self.regular):
            if now - self._changed_at[part] > _RARE_MEMORY:
                self.forget(part)
        sample = b"".join([part.row.levels for part in itertools.islice(self.parts.values(), 16)])
        self.habits, self.lively, self._sample = habits, sample != self._sample and bool(self._sample), sample
        self._skipped_at = now if habits.skips else self._skipped_at
        self.skips = now - self._skipped_at < _SKIPS_MEMORY
        self._set_waits(habits, now)
        # Where the next frame comes within the deadline, one that lost a packet is better skipped than shown.
        if has_gaps and habits.period < DEADLINE:
            self.skips = False
        brief = self.skips or self.known & ~self.regular
        self.shortest_wait = min(self.short_wait, self.patience) if brief else self.patience

    def _set_waits(self, habits: Habits, now: float) -> None:
        # Keep-alives on timers of their own look like one very slow frame, and universes with clocks of their own
        # like one that skips. A cue must wait for neither.
        is_keep_alives = habits.period > SLOW_PERIOD and (not self.lively or habits.gap > _SLOW_GAP)
        if is_keep_alives or (habits.unclear and habits.skips):
            self.patience, self.short_wait = DEADLINE, min(DEADLINE, 3 * habits.gap + BURST)
            return
        # Wi-Fi stalls now and then, so a stall inside a frame is remembered for longer than the history is.
        if habits.stall >= self._stall or now - self._stalled_at > _STALL_MEMORY:
            self._stall, self._stalled_at = habits.stall, now
        self.patience = max(DEADLINE, min(1.5 * max(habits.hold_up, self._stall) + BURST, LONGEST_WAIT))
        longest = LONGEST_WAIT if habits.gap > BURST and habits.skips else self.patience
        self.short_wait = min(3 * habits.gap + BURST, habits.pause, longest)
