"""The channels of an output that one sender sends as one frame: those of one protocol and preference."""

import math
from array import array
from collections.abc import Callable

from bridge.kernels import highest, join
from bridge.merge.preference import Signal
from bridge.merge.rows import Universe, UniverseKey
from bridge.merge.sender import Stream
from bridge.patch import Channels

TOGETHER = 0.008  # seconds; no show has its frames this close


class Layer:
    def __init__(self) -> None:
        self.size = 0
        self.levels = bytearray()  # merged, as of its last frame
        self.universes: dict[Universe, None] = {}
        self.signals: list[Signal] = []  # those that its frames can bring to life
        self.winners: set[Stream] = set()
        self.leaders: dict[Stream, float] = {}  # the oldest winner of each universe, and when its last frame ended
        self.stale = True  # the winners of one of its universes have changed
        self.shown_at = self._merged_at = -math.inf
        self.rushed_at = -math.inf  # when new levels last came too soon for the ones before to be seen
        self._pieces: list[Universe] = []
        self._bounds = array("i")  # the start and end of each piece, in its universe
        self._planes: list[list[bytearray]] = []  # for each piece, its universe's first buffer; its second...
        self._mixed: list[Universe] = []

    def add(self, source: Channels, universe_of: Callable[[UniverseKey], Universe]) -> tuple[int, list[Universe]]:
        """Returns where the source's channels start in `levels`, and its universes."""
        start, universes = self.size, [universe_of(UniverseKey.of(span)) for span in source.spans]
        for span, universe in zip(source.spans, universes, strict=True):
            first = 0 if span.protocol == "ddp" else span.start
            if self._pieces and self._pieces[-1] is universe and self._bounds[-1] == first:
                self._bounds[-1] += span.size
            else:
                self._pieces.append(universe)
                self._bounds.extend((first, first + span.size))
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
            [universe.buffers[plane % len(universe.buffers)] for universe in self._pieces]
            for plane in range(max([len(universe.buffers) for universe in self.universes]))
        ]

    def merge(self, now: float) -> None:
        before = self.levels
        if self.stale:
            self.follow_sources()
        for universe in self._mixed:
            universe.mix()
        self.levels = join(self._planes[0], self._bounds)
        for plane in range(1, len(self._planes)):
            highest(self.levels, join(self._planes[plane], self._bounds))
        if now - self._merged_at < TOGETHER and self.levels != before:
            self.rushed_at = now
        self._merged_at = now
