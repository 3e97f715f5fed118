"""What the offsets and numbers of a DDP sender's packets say: that some were lost, or that PUSH overtook them."""

import math

_NUMBERS = 15  # DDP counts from 1 to 15, and 0 is no number
_LONGEST_GAP = 4  # packets; a longer one cannot be told from a restart, with so few numbers
_IN_STEP = 8  # packets in a row whose numbers and offsets agree, before a gap in both counts as a loss
_OVERTAKES_BY = 0.005  # seconds; later than this, a packet with no number is taken for the next frame's
_REMEMBERED = 10.0  # seconds for which a PUSH is doubted, after one has overtaken a packet


class DdpOrder:
    def __init__(self) -> None:
        self.lowest, self.end = 2**32, 0  # the first offset that it sends, and the one after the last
        self.lost = 0  # a packet that comes late is taken off again
        self.number = 0  # of the last packet that was not late
        self.push_is_early = False  # a packet before the last PUSH is missing, and such packets have lately come
        self._next = self._largest = self._in_step = 0
        self._hole_start = self._hole_end = self._hole_bytes = 0  # what the last PUSH came ahead of
        self._ascends = self._was_push = True  # the packets of this frame; the last packet
        self._last_at = self._overtaken_at = -math.inf

    def follow(self, offset: int, size: int, number: int, push: bool, now: float) -> bool:
        """For each packet. Returns whether it ends a frame: it has PUSH, or is the last that PUSH had overtaken."""
        step = (number - self.number) % _NUMBERS if number and self.number else 0
        is_behind = step >= _NUMBERS - _LONGEST_GAP and self._in_step >= _IN_STEP
        is_in_time = is_behind or (step != 1 and now - self._last_at <= _OVERTAKES_BY)
        self.lost -= is_behind and offset < self._next
        if self._hole_bytes > 0 and self._hole_start <= offset < self._hole_end and is_in_time and not push:
            self._hole_bytes -= size
            self._overtaken_at, self.push_is_early = now, False
            return self._hole_bytes <= 0
        if not (is_behind and offset < self._next):
            self._advance(offset, size, number, step, push, now)
        return push

    def _advance(self, offset: int, size: int, number: int, step: int, push: bool, now: float) -> None:
        self._largest = max(self._largest, size)
        is_a_frame = size == self.end - self.lowest  # then only the numbers can tell
        skipped = max(step - 1, 0) if is_a_frame else self._packets_before(offset)
        if step != skipped + 1 or skipped > _LONGEST_GAP:
            self._in_step = 0
        elif not skipped:
            self._in_step += 1
        elif self._in_step >= _IN_STEP:
            self.lost += skipped
        self._ascends = self._was_push or (self._ascends and offset >= self._next)
        self._hole_start, self._hole_end = self.lowest if self._was_push else self._next, offset
        self._hole_bytes = offset - self._hole_start if push and self._ascends else 0
        self.push_is_early = self._hole_bytes > 0 and now - self._overtaken_at < _REMEMBERED
        self.number, self._next, self._was_push, self._last_at = number, offset + size, push, now

    def _packets_before(self, offset: int) -> int:
        """Those that would lie between the last packet and this offset, if frames were sent whole and in order."""
        if offset >= self._next:
            return (offset - self._next + self._largest - 1) // self._largest
        return -((self._next - self.end) // self._largest) - (self.lowest - offset) // self._largest
