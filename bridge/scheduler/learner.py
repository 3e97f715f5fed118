"""Turns one stream's habits into what to wait for, and for how long."""

import itertools
import math

from bridge.merge.rows import Part
from bridge.scheduler.habits import BURST, Habits, learn
from bridge.scheduler.packet_log import PacketLog

DEADLINE = 0.010  # the wait for a part that should come, unless the sender is known to take longer
LONGEST_WAIT = 0.25  # a viewer would take a longer one for a fault
SLOW_PERIOD, _SLOW_GAP = 0.25, 0.1  # frames, and silences inside them, that are too long for a moving picture
_RARE_MEMORY = 1.5  # seconds that a part is still expected after it last changed: a keep-alive and a half
_SKIPS_MEMORY, _STALL_MEMORY = 2.0, 10.0  # seconds that a sign of each holds good
_GAPS_WAITED = 3  # a part that may not come is given this many of the sender's usual silences
_STALLS_WAITED = 1.5  # and one that should come, this many of its longest
_SAMPLED_PARTS = 16  # are enough to see whether the picture moves


class Learner:
    def __init__(self, log: PacketLog) -> None:
        self._log = log
        self.habits: Habits | None = None
        self.patience = self.short_wait = DEADLINE  # for a part that should come; for one that may
        self.shortest_wait = DEADLINE
        self.skips = self.sync_ends_frames = False
        self.lively = False  # its levels change
        self.parts: dict[Part, int] = {}  # those that are regular or have changed lately, and their weights
        self._changed_at: dict[Part, float] = {}
        self._woke_at: dict[Part, float] = {}  # when each last changed while it was rare
        self._stall, self._stalled_at = 0.0, -math.inf
        self._skipped_at = -math.inf
        self._sample = b""

    @property
    def has_whole_frame(self) -> bool:
        """Whether the log's newest frame has as many packets as there are to come."""
        return self._log.newest_count >= len(self.habits.regular if self.habits else self.parts)

    def is_regular(self, part: Part) -> bool:
        return self.habits is None or part.rank in self.habits.regular

    def note_change(self, part: Part, now: float) -> None:
        """A universe counts once in a whole frame, and DDP by the byte."""
        self.parts[part] = part.end - part.start if part.row.universe.key.protocol == "ddp" else 1
        self._changed_at[part] = now
        if not self.is_regular(part):
            self._woke_at[part] = now
            self.shortest_wait = min(self.short_wait, self.patience)

    def forget(self, part: Part) -> None:
        del self.parts[part], self._changed_at[part]

    def awaits(self, part: Part) -> bool:
        """A rare part is waited for only if that is brief, or frames have to be waited out in any case."""
        return self.is_regular(part) or (part in self.parts and (self.skips or self.short_wait < DEADLINE / 2))

    def review(self, now: float) -> None:
        history, has_gaps = self._log.hand_over()
        habits = learn(history, self.habits)
        self._log.surprised = habits is None
        if habits:
            self._adopt(habits, has_gaps, now)

    def _adopt(self, habits: Habits, has_gaps: bool, now: float) -> None:
        self._woke_at = {part: at for part, at in self._woke_at.items() if now - at < 2 * _RARE_MEMORY}
        rare = [part for part in self.parts if part.rank not in habits.regular]
        for part in rare:
            # A part that was regular until now has stopped, unless it or others are known to come and go.
            if self.habits and self.is_regular(part):
                self._changed_at[part] = now if habits.skips or part in self._woke_at else -math.inf
            if now - self._changed_at[part] > _RARE_MEMORY:
                self.forget(part)
        sample = b"".join([part.row.levels for part in itertools.islice(self.parts, _SAMPLED_PARTS)])
        self.habits, self.lively, self._sample = habits, sample != self._sample and bool(self._sample), sample
        self._skipped_at = now if habits.skips else self._skipped_at
        # Where the next frame comes within the deadline, one that lost a packet is better skipped than shown.
        self.skips = now - self._skipped_at < _SKIPS_MEMORY and not (has_gaps and habits.period < DEADLINE)
        self.sync_ends_frames = habits.sync_ends_frames
        self._set_waits(habits, now)
        brief = self.skips or any(part in self.parts for part in rare)
        self.shortest_wait = min(self.short_wait, self.patience) if brief else self.patience

    def _set_waits(self, habits: Habits, now: float) -> None:
        # Keep-alives on timers of their own look like one very slow frame, and universes with clocks of their own
        # like one that skips. A cue must wait for neither.
        is_keep_alives = habits.period > SLOW_PERIOD and (not self.lively or habits.gap > _SLOW_GAP)
        few_gaps = _GAPS_WAITED * habits.gap + BURST
        if is_keep_alives or (habits.unclear and habits.skips):
            self.patience, self.short_wait = DEADLINE, min(DEADLINE, few_gaps)
            return
        # Wi-Fi stalls now and then, so a stall inside a frame is remembered for longer than the history is.
        if habits.stall >= self._stall or now - self._stalled_at > _STALL_MEMORY:
            self._stall, self._stalled_at = habits.stall, now
        self.patience = max(DEADLINE, min(_STALLS_WAITED * max(habits.hold_up, self._stall) + BURST, LONGEST_WAIT))
        longest = LONGEST_WAIT if habits.gap > BURST and habits.skips else self.patience
        self.short_wait = min(few_gaps, habits.pause, longest)
