"""By when each chain that interpolates must show its picture."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from bridge.mapping.cadence import Cadence
from bridge.mapping.layer import Layer


class Landing(NamedTuple):
    new: float = -math.inf  # for a blend that begins now
    running: float = -math.inf  # for one that is under way


class _Feed(NamedTuple):
    chain: int
    layer: Layer
    cadence: Cadence
    is_shown: Callable[[], bool]


class Landings:
    def __init__(self) -> None:
        self.feeds: list[_Feed] = []
        self._fresh: dict[int, float] = {}  # by chain: of the frames since the last picture
        self._last: dict[int, float] = {}
        self._played: dict[int, float] = {}
        self._is_cut = False

    def add(self, chain: int, layer: Layer, cadence: Cadence, is_shown: Callable[[], bool]) -> None:
        self.feeds.append(_Feed(chain, layer, cadence, is_shown))

    def frame_ended(self, ended: Layer, now: float) -> None:
        for chain, layer, cadence, is_shown in self.feeds:
            if layer is ended and cadence.follow(layer.levels, now) and is_shown():
                self._fresh[chain] = min(cadence.lands_at, self._fresh.get(chain, math.inf))

    def played(self, chains: Iterable[int], lands_at: float) -> None:
        """These show a new frame of a file."""
        self._played = dict.fromkeys(chains, lands_at)
        self._fresh |= self._played

    def cut(self) -> None:
        """The next picture is no sender's next frame."""
        self._is_cut = True

    def take(self) -> dict[int, Landing]:
        self._last = {} if self._is_cut else self._last | self._fresh
        self._fresh, self._is_cut = {}, False
        latest = dict(self._played)
        for chain, _, cadence, is_shown in self.feeds:
            if is_shown():
                latest[chain] = max(cadence.lands_at, latest.get(chain, -math.inf))
        return {chain: Landing(self._last.get(chain, -math.inf), at) for chain, at in latest.items()}
