"""The channels of an output that one sender sends as one frame: those of one protocol and preference."""

import math
from collections.abc import Callable

from bridge.kernels import highest
from bridge.merge.preference import Signal
from bridge.merge.rows import Universe, UniverseKey
from bridge.merge.sender import Stream
from bridge.patch import Channels


class Layer:
    def __init__(self) -> None:
        self.size = 0
        self.levels = bytearray()  # merged, as of its last frame
        self.universes: dict[Universe, None] = {}
        self.signals: list[Signal] = []  # those that its frames can bring to life
        self.winners: set[Stream] = set()
        self.leaders: dict[Stream, float] = {}  # the oldest winner of each universe, and when its last frame ended
        self.stale = True  # the winners of one of its universes have changed
        self.shown_at = -math.inf
        self._pieces: list[tuple[Universe, slice]] = []
        self._planes: list[list[memoryview]] = []  # the pieces of each universe's first buffer, second buffer...
        self._mixed: list[Universe] = []

    def add(self, source: Channels, universe_of: Callable[[UniverseKey], Universe]) -> tuple[int, list[Universe]]:
        """Returns where the source's channels start in `levels`, and its universes."""
        start, universes = self.size, [universe_of(UniverseKey.of(span)) for span in source.spans]
        for span, universe in zip(source.spans, universes, strict=True):
            first = 0 if span.protocol == "ddp" else span.start
            follows = self._pieces and self._pieces[-1][0] is universe and self._pieces[-1][1].stop == first
            self._pieces.append((universe, slice(self._pieces.pop()[1].start if follows else first, first + span.size)))
            self.universes[universe] = None
        self.size += source.count
        return start, universes

    def follow_sources(self) -> None:
        self.stale = False
        winners = [universe.merger.winners for universe in self.universes]
        self.winners = {row.stream for rows in winners for row in rows}
        self.leaders = {rows[0].stream: self.leaders.get(rows[0].stream, -math.inf) for rows in winners if rows}
        self._mixed = [universe for universe in self.universes if universe.needs_mixing]
        self._planes = [
            [memoryview(universe.buffers[plane % len(universe.buffers)])[part] for universe, part in self._pieces]
            for plane in range(max(len(universe.buffers) for universe in self.universes))
        ]

    def merge(self) -> None:
        if self.stale:
            self.follow_sources()
        for universe in self._mixed:
            universe.mix()
        self.levels = _NOTHING.join(self._planes[0])
        for plane in self._planes[1:]:
            highest(self.levels, _NOTHING.join(plane))


_NOTHING = bytearray()
