"""Finds where one source frame ends and the next begins, in protocols that do not say."""

import math
import operator
from collections.abc import Callable

_PAUSE = 0.001  # packets further apart than this were not sent in one burst
_DOUBTS_TO_REALIGN = 3
_MAX_PARTS = 65_536
_HEARD_AT: Callable[["FrameGate"], float] = operator.attrgetter("heard_at")
_UNSEEN = -(2**29)


class Gatekeeper:
    """The gates that have something to hand over, now or at a deadline."""

    def __init__(self, deadline: float) -> None:
        self.deadline = deadline
        self.ready: list[FrameGate] = []
        self.waiting: dict[FrameGate, None] = {}

    def flush(self) -> None:
        ready, self.ready = self.ready, []
        for gate in ready:
            gate.flush()

    def expire(self, now: float) -> None:
        for gate in [gate for gate in self.waiting if now >= gate.heard_at + self.deadline]:
            gate.release()

    def next_deadline(self) -> float:
        return min(map(_HEARD_AT, self.waiting), default=math.inf) + self.deadline


class FrameGate:
    """Collects the parts of a frame (universes, or DDP packets) and calls `commit` between frames.

    Each part's frames are counted, lost ones included, so a part that runs ahead of the others starts the
    next frame. Counting keeps a boundary once it is known; timing is what finds it in the first place.
    """

    __slots__ = (
        "_began_at", "_commit", "_counts", "_doubts", "_fell_short", "_frame", "_keeper", "_lead", "_missing",
        "_pending", "_previous_part", "_previous_sequence", "_realign_pause", "_size", "_unsure", "_widest",
        "heard_at",
    )  # fmt: skip

    def __init__(self, keeper: Gatekeeper, size: int, commit: Callable[[], None]) -> None:
        self._keeper, self._size, self._commit = keeper, size, commit
        self.heard_at = -math.inf
        self._counts: dict[int, int] = {}  # the frame in which each part last came
        self._frame = 0
        self._missing = 0  # of the open frame; none is open unless this is above 0
        self._pending = False  # a frame is over, and not yet committed
        self._fell_short = False  # the frame before lacked a part
        self._unsure = False  # what has come so far may be the tail of an earlier frame
        self._previous_part = self._previous_sequence = 0
        self._began_at = self._lead = self._widest = 0.0  # the pause before the frame; the longest in it
        self._doubts = 0
        self._realign_pause = math.inf

    @property
    def idle(self) -> bool:
        return self._missing <= 0

    def arrive(self, part: int, weight: int, frames_on: int, sequence: int, now: float) -> None:
        """Call before the part's levels are stored: the frame before may have to be committed first."""
        count = self._counts.get(part, _UNSEEN) + frames_on
        if self._missing <= 0:
            if self._pending:
                self.flush()
            self._unsure = not self._frame or (self._fell_short and count == self._frame)
            self._begin(count, now)
        elif count > self._frame:
            # A frame that one lost packet spoilt is skipped, since its successor is already arriving.
            if self._fell_short or now - self._began_at >= self._keeper.deadline:
                self._commit()
            self._fell_short, self._unsure = True, False
            self._begin(count, now)
        elif (now != self.heard_at or self._unsure) and self._starts_frame(part, count, sequence, now):
            self._unsure, self._doubts, self._realign_pause, self._widest = False, 0, math.inf, 0.0
            self._begin(count, now)
        self._counts[part] = self._frame
        self._previous_part, self._previous_sequence, self.heard_at = part, sequence, now
        self._missing -= weight
        if self._missing <= 0:
            self._fell_short = False
            self._end()

    def _begin(self, count: int, now: float) -> None:
        if self._widest > _PAUSE or self._doubts:
            self._weigh_pauses()
        if len(self._counts) > _MAX_PARTS:
            self._counts.clear()
        self._frame = count if count > self._frame else self._frame + 1
        self._missing = self._size
        self._began_at, self._lead, self._widest = now, now - self.heard_at, 0.0
        self._keeper.waiting[self] = None

    def _weigh_pauses(self) -> None:
        """If the long pause falls inside our frames time after time, we have them out of step."""
        cycle = self.heard_at - self._began_at + self._lead
        out_of_step = self._widest > 2 * self._lead + _PAUSE and self._widest > cycle / 4
        self._doubts = self._doubts + 1 if out_of_step else 0
        self._realign_pause = self._widest / 2 if self._doubts >= _DOUBTS_TO_REALIGN else math.inf

    def _starts_frame(self, part: int, count: int, sequence: int, now: float) -> bool:
        pause = now - self.heard_at
        if pause > self._widest:
            self._widest = pause
        steps_back = part < self._previous_part
        if pause > self._realign_pause:
            return steps_back or sequence != self._previous_sequence or sequence <= 0
        if not self._unsure:
            return False
        counts_on = sequence == (self._previous_sequence + 1) & 255
        if self._frame == 1:  # we may have started listening in the middle of a frame
            return steps_back and (pause > _PAUSE or counts_on)
        if count == self._frame - 1:  # one more straggler of the frame that ran out of time
            return False
        self._unsure = False
        return steps_back + (pause > _PAUSE) + counts_on >= 2

    def _end(self) -> None:
        self._missing = 0
        self._keeper.waiting.pop(self, None)
        if not self._pending:
            self._pending = True
            self._keeper.ready.append(self)

    def position(self, parts: list[int]) -> int | None:
        """How many of the parts the open frame has, if frames are steadily coming whole and in this order."""
        if len(parts) != self._size or self._fell_short or self._unsure or self._doubts:
            return None
        position = self._size - self._missing
        expected = [self._frame] * position + [self._frame - 1] * self._missing
        return position % self._size if [self._counts.get(part) for part in parts] == expected else None

    def advance(self, position: int, count: int, now: float) -> bool:
        """As `arrive`, for the next parts in order, but without counting each. False if that will not do."""
        if position == 0 and self._missing <= 0 and not self._doubts:
            if self._pending:
                self.flush()
            self._begin(0, now)
        elif position and self._missing > 0 and not self._doubts:
            self._widest = max(self._widest, now - self.heard_at)
        else:
            return False
        self.heard_at = now
        self._missing -= count
        if self._missing <= 0:
            self._end()
        return True

    def resume(self, parts: list[int], position: int, sequence: int) -> None:
        """Catch up on the counting that `advance` left out."""
        for number, part in enumerate(parts):
            self._counts[part] = self._frame - (0 < position <= number)
        self._previous_part, self._previous_sequence = parts[position - 1], sequence

    def nudge(self, now: float) -> None:
        """Levels change outside any frame: show them with the next one, or at the deadline."""
        if self not in self._keeper.waiting:
            self.heard_at = now
            self._keeper.waiting[self] = None

    def release(self) -> None:
        """End the frame as it stands: on a sync, or at the deadline."""
        if self._missing > 0:
            self._fell_short = True
        self._end()

    def release_open(self) -> None:
        if self in self._keeper.waiting:
            self.release()

    def flush(self) -> None:
        if self._pending:
            self._pending = False
            self._commit()
