"""Sequence numbers of one source on one universe."""

WINDOW = 20  # E1.31 6.7.2: a packet up to this far behind the last is late, not a restart
UNKNOWN = -1

_GIVE_UP_PACKETS = 4
_GIVE_UP_SECONDS = 0.75
_STEADY_PACKETS = 10


class Sequence:
    """Learns the sender's step, since some share one counter among all their universes.

    The common case is left to the caller, for speed: a number that is `step` past `last` is one frame on.
    """

    __slots__ = (
        "_delta",
        "_rejected",
        "_rejected_at",
        "_seen",
        "_steady",
        "_zero_is_off",
        "gave_up",
        "last",
        "lost",
        "step",
    )

    def __init__(self, zero_is_off: bool) -> None:
        self.last = self.step = UNKNOWN
        self.lost = 0
        self.gave_up = False
        self._zero_is_off = zero_is_off
        self._seen = self._delta = UNKNOWN
        self._steady = self._rejected = 0
        self._rejected_at = (UNKNOWN, 0.0)  # `last` and the time, when a run of rejections began

    @property
    def is_off(self) -> bool:
        return self._zero_is_off and self.last == 0

    def is_late(self, number: int) -> bool:
        delta = (number - self.last) & 255
        return delta != self.step and (delta == 0 or delta > 256 - WINDOW)

    def frames_on(self, number: int, now: float) -> int:
        """How many of the sender's frames this packet is past the last; 0 if it is late or a duplicate."""
        last = self.last
        if last == UNKNOWN or (self._zero_is_off and not (number and last)):
            self.last = number
            return 1
        delta = (number - last) & 255
        if delta == self.step:
            self.last = number
            return 1
        follows_a_surprise = last in (self._seen, self._rejected_at[0])
        seen_delta = (number - (self._seen if follows_a_surprise else last)) & 255
        self._steady = self._steady + 1 if follows_a_surprise and seen_delta == self._delta else 1
        self._seen, self._delta = number, seen_delta
        if self.is_late(number):
            return self._late(number, now)
        self.last, self._rejected_at = number, (UNKNOWN, now)
        # Art-Net, and QLC+ on sACN too, count from 255 to 1.
        if number < last and (self._zero_is_off or (last, number) == (255, 1)):
            delta = max(delta - 1, 1)
        if self.step <= 0 or (delta < self.step and number > last) or self._steady >= _STEADY_PACKETS:
            self.step = delta
        frames = 1 if delta % self.step else delta // self.step
        self.lost += frames - 1
        return frames

    def _late(self, number: int, now: float) -> int:
        if self._rejected_at[0] != self.last:
            self._rejected, self._rejected_at = 0, (self.last, now)
        self._rejected += 1
        stuck = self._rejected >= _GIVE_UP_PACKETS and now - self._rejected_at[1] >= _GIVE_UP_SECONDS
        strides_backwards = self._delta > 256 - WINDOW and self._steady >= _STEADY_PACKETS
        if not (stuck or strides_backwards):
            return 0
        # Discarding any more would freeze the pixels: take the sender's counting as it is.
        self.last, self.step, self._rejected_at = number, self._delta, (UNKNOWN, now)
        self.gave_up = stuck
        return 1
