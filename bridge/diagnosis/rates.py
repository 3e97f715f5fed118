"""Turns running counts into rates a second."""

from collections.abc import Hashable, Mapping


class Rates:
    def __init__(self) -> None:
        self._counts: Mapping[Hashable, float] = {}
        self._sampled_at = 0.0
        self._rates: dict[Hashable, float] = {}

    def sample(self, counts: Mapping[Hashable, float], now: float) -> None:
        seconds, before = now - self._sampled_at, self._counts
        if seconds > 0:
            self._rates = {key: max(0, count - before.get(key, 0)) / seconds for key, count in counts.items()}
            self._counts, self._sampled_at = counts, now

    def __getitem__(self, key: Hashable) -> float:
        return self._rates.get(key, 0.0)
