"""By when each chain that interpolates must show its new picture."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from math import inf

from bridge.mapping.layer import Layer
from bridge.merge.rows import Universe

LONGEST_PERIOD = 0.55  # seconds; frames further apart are cues
_KEEP_ALIVE = 0.25  # a frame that only repeats the last after this long is no sign of a frame rate
_PAUSE = 2.5  # periods: more than one lost frame
_ASSUMED_PERIOD = 0.05  # until one is seen


# By when a blend that begins now must end, and by when one that is under way must.
BlendEnd = tuple[float, float]


class SourceRate:
    """The frame rate of one source of a segment, since other senders may feed the same output at other rates."""

    def __init__(
        self, chain: int, layer: Layer, universes: Sequence[Universe], part: slice, is_shown: Callable[[], bool]
    ) -> None:
        self.chain, self.layer, self.is_shown = chain, layer, is_shown
        self._universes, self._part = universes, part
        self._gaps: deque[float] = deque(maxlen=5)
        self._senders: set[object] = set()
        self._levels = bytearray()
        self._heard_at = self._last_at = self.ends_at = -inf

    def follow(self, now: float) -> bool:
        """For each frame of its layer. Returns whether it has one of its own, which must show by `ends_at`."""
        heard_at, levels = -inf, self.layer.levels[self._part]
        senders: set[object] = set()
        for universe in self._universes:
            for row in universe.merger.winners:
                senders.add(row.stream)
                if row.heard_at > heard_at:
                    heard_at = row.heard_at
        is_repeat, gap = levels == self._levels, now - self._last_at
        if is_repeat and heard_at == self._heard_at and senders == self._senders:
            return False
        self._levels, self._heard_at, self._last_at, self.ends_at = levels, heard_at, now, now
        if senders != self._senders or gap > (_KEEP_ALIVE if is_repeat else LONGEST_PERIOD):
            self._senders = senders
            self._gaps.clear()
            return True
        period = sorted(self._gaps)[len(self._gaps) // 2] if self._gaps else _ASSUMED_PERIOD
        self._gaps.append(gap)
        self.ends_at += 0.0 if gap > _PAUSE * period else min(gap, period)
        return True


class BlendTimes:
    def __init__(self) -> None:
        self.rates: list[SourceRate] = []
        self._fresh: dict[int, float] = {}  # by chain: of the frames since the last picture
        self._last: dict[int, float] = {}
        self._played: dict[int, float] = {}
        self._is_cut = False

    def frame_ended(self, layer: Layer, now: float) -> None:
        for rate in self.rates:
            if rate.layer is layer and rate.follow(now) and rate.is_shown():
                self._fresh[rate.chain] = min(rate.ends_at, self._fresh.get(rate.chain, inf))

    def played(self, chains: Iterable[int], ends_at: float) -> None:
        """These show a new frame of a file."""
        self._played = dict.fromkeys(chains, ends_at)
        self._fresh |= self._played

    def cut(self) -> None:
        """The next picture is no sender's next frame."""
        self._is_cut = True

    def take(self) -> dict[int, BlendEnd]:
        self._last = {} if self._is_cut else self._last | self._fresh
        self._fresh, self._is_cut = {}, False
        latest = dict(self._played)
        for rate in self.rates:
            if rate.is_shown():
                latest[rate.chain] = max(rate.ends_at, latest.get(rate.chain, -inf))
        return {chain: (self._last.get(chain, -inf), at) for chain, at in latest.items()}
