"""Sequence numbers of one source on one universe."""

WINDOW = 20  # E1.31 6.7.2: a packet up to this far behind the last is late, not a restart
UNKNOWN = -1

_GIVE_UP_PACKETS = 4
_GIVE_UP_SECONDS = 0.75
_STEADY_PACKETS = 10


class Sequence:
    """Learns the sender's step, since some share one counter among all their universes.

    A number that is `step` past `last` is one frame on. With over 236 universes, that is a step backwards.
    """

    __slots__ = (
        "_changes", "_delta", "_rejected", "_rejected_at", "_rejected_levels", "_seen", "_steady", "_zero_is_off",
        "gave_up", "irregular", "last", "step",
    )  # fmt: skip

    def __init__(self, zero_is_off: bool) -> None:
        self.last = self.step = UNKNOWN
        self.gave_up = False
        self.irregular = False  # the last number was no whole count of steps on
        self._zero_is_off = zero_is_off
        self._seen = self._delta = UNKNOWN
        self._steady = self._rejected = self._changes = 0
        self._rejected_at = (UNKNOWN, 0.0)  # `last` and the time, when a run of rejections began
        self._rejected_levels = b""

    def start_over(self) -> None:
        self.last = self.step = UNKNOWN

    def is_late(self, number: int) -> bool:
        delta = (number - self.last) & 255
        is_behind = delta == 0 or (delta > 256 - WINDOW and not self._long_steps(delta))
        return is_behind and delta != self.step and self._compares(number)

    def _long_steps(self, delta: int) -> int:
        """How many steps make this much, if up to three do and they may look late. A counter may leave out 0."""
        if delta and self.step >= WINDOW and max(delta, self.step) >= 256 - WINDOW:
            for steps in (1, 2, 3):
                if (delta - steps * self.step + steps) & 255 <= 2 * steps:
                    return steps
        return 0

    def _compares(self, number: int) -> bool:
        return self.last != UNKNOWN and not (self._zero_is_off and not (number and self.last))

    def frames_on(self, number: int, now: float, levels: bytes = b"") -> int:
        """How many of the sender's frames this packet is past the last; 0 if it is late or a duplicate."""
        last, self.irregular = self.last, False
        delta = (number - last) & 255
        if delta == self.step or not self._compares(number):
            self.last, self.step = number, 0 if number == last else self.step
            return 1
        if steps := self._long_steps(delta):
            self.last = number
            return steps
        follows_a_surprise = last in (self._seen, self._rejected_at[0])
        seen_delta = (number - (self._seen if follows_a_surprise else last)) & 255
        is_as_before = abs(seen_delta - self._delta) <= (seen_delta >= 256 - WINDOW)
        self._steady = self._steady + 1 if follows_a_surprise and is_as_before else 1
        self._seen, self._delta = number, seen_delta
        if self.step == UNKNOWN and self._steady > 1 and seen_delta:  # the sender's first two steps agree
            self.last, self.step = number, seen_delta
            return 1
        if self.is_late(number):
            return self._late(number, now, levels)
        self.last, self._rejected_at = number, (UNKNOWN, now)
        # Art-Net, and QLC+ on sACN too, count from 255 to 1.
        if number < last and (self._zero_is_off or (last, number) == (255, 1)):
            delta = max(delta - 1, 1)
        known = self.step
        if known <= 0 or (delta < known and number > last) or self._steady >= _STEADY_PACKETS:
            self.step, self.gave_up = delta, False
        frames, rest = divmod(delta, self.step)
        self.irregular = number > last and known > 0 and delta > 1 and bool(rest or known != self.step)
        return 1 if rest else frames

    def _late(self, number: int, now: float, levels: bytes) -> int:
        if self._rejected_at[0] != self.last:
            self._rejected, self._changes, self._rejected_at = 0, 0, (self.last, now)
        self._rejected += 1
        # A duplicate has the same levels. New ones under the same number show a counter that stands still.
        self._changes += number == self.last and levels != self._rejected_levels
        self._rejected_levels = levels
        waited = self._rejected >= _GIVE_UP_PACKETS and now - self._rejected_at[1] >= _GIVE_UP_SECONDS
        stuck = waited or self._changes >= _GIVE_UP_PACKETS
        strides_backwards = self._delta > 256 - WINDOW and self._steady >= _STEADY_PACKETS
        if not (stuck or strides_backwards):
            return 0
        # Discarding any more would freeze the pixels: take the sender's counting as it is.
        self.last, self.step, self._rejected_at = number, self._delta, (UNKNOWN, now)
        self.gave_up = stuck
        return 1
