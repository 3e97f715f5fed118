"""The one merger for all protocols. It sees levels and priorities, never packets or time."""

from collections.abc import Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from bridge.kernels import overlap


class Contribution(Protocol):
    levels: bytearray  # always the merger's size
    priority: int
    slot_priorities: bytes | None  # start code 0xDD; 0 means "not mine"


C = TypeVar("C", bound=Contribution)


class Merger(Generic[C]):
    """In each slot the highest priority wins. Ties go to the highest level or, if `ltp`, the latest change."""

    def __init__(self, size: int, ltp: bool) -> None:
        self.size, self.ltp = size, ltp
        self.winners: list[C] = []  # the sources that win at least one slot, oldest first
        self._eligible: NDArray[np.bool_] | None = None  # a row a winner; None if each wins every slot
        self._changed: dict[C, NDArray[np.int64]] = {}
        self._changes = 0

    @property
    def sole(self) -> C | None:
        """The source whose levels are the result as they stand, if there is one."""
        return self.winners[0] if len(self.winners) == 1 and self._eligible is None else None

    @property
    def highest_wins(self) -> bool:
        """Whether the result is simply each slot's highest level among the winners."""
        return self._eligible is None and (len(self.winners) == 1 or not self.ltp)

    def select(self, sources: Sequence[C]) -> None:
        """Call whenever the sources or their priorities change."""
        if any(source.slot_priorities is not None for source in sources):
            priorities = np.stack([self._priorities(source) for source in sources])
            eligible = (priorities == priorities.max(axis=0)) & (priorities > 0)
            wins = eligible.any(axis=1)
            self.winners = [source for source, won in zip(sources, wins, strict=True) if won]
            self._eligible = None if eligible[wins].all() else eligible[wins]
        else:
            top = max((source.priority for source in sources), default=0)
            self.winners, self._eligible = [source for source in sources if source.priority == top], None
        if self.ltp:
            known, self._changed = self._changed, {}
            for source in self.winners:
                self._changed[source] = known[source] if source in known else np.full(self.size, self._tick())

    def _priorities(self, source: C) -> NDArray[np.uint8]:
        if source.slot_priorities is None:
            return np.full(self.size, max(source.priority, 1), np.uint8)
        return _array(source.slot_priorities.ljust(self.size, b"\0"))

    def _tick(self) -> int:
        self._changes += 1
        return self._changes

    def note_change(self, source: C, before: bytes) -> None:
        if source in self._changed:
            self._changed[source][_array(source.levels) != _array(before)] = self._tick()

    def levels(self) -> bytes:
        if not self.winners:
            return bytes(self.size)
        levels = self._stack()
        if not self.ltp:
            return bytes(levels.max(axis=0))
        return bytes(levels[self._scores().argmax(axis=0), np.arange(self.size)])

    def owner(self, slot: int) -> C | None:
        return self.owners()[slot]

    def owners(self) -> list[C | None]:
        if not self.winners:
            return [None] * self.size
        scores = self._scores()
        best = zip(scores.max(axis=0).tolist(), scores.argmax(axis=0).tolist(), strict=True)
        return [None if score < 0 else self.winners[number] for score, number in best]

    def disputed_slots(self) -> int:
        """Slots that a winner lights, and that show another's level."""
        if len(self.winners) < 2 or (self.highest_wins and self._keep_apart()):
            return 0
        levels = self._stack()
        return int(((levels > 0) & (levels != _array(self.levels()))).any(axis=0).sum())

    def _keep_apart(self) -> bool:
        """Whether there are just two winners, and each is black wherever the other is not. This is quick to see."""
        return len(self.winners) == 2 and not overlap(self.winners[0].levels, self.winners[1].levels)

    def _stack(self) -> NDArray[np.uint8]:
        levels = _array(b"".join([source.levels for source in self.winners])).reshape(-1, self.size)
        return levels if self._eligible is None else levels * self._eligible

    def _scores(self) -> NDArray[np.int64]:
        scores = np.stack(list(self._changed.values())) if self.ltp else self._stack().astype(np.int64)
        return scores if self._eligible is None else np.where(self._eligible, scores, -1)


def _array(levels: bytes | bytearray) -> NDArray[np.uint8]:
    return np.frombuffer(levels, np.uint8)
