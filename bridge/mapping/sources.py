"""What the chains of one output read, and which of its sources each segment shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from bridge.mapping.blend_times import BlendTimes, SourceRate
from bridge.mapping.layer import Layer
from bridge.mapping.raw import RawFormat
from bridge.merge.preference import Signal, choose, lost_since
from bridge.merge.rows import Universe, UniverseKey
from bridge.merge.sender import NEVER
from bridge.patch import Chain, Channels, Segment

_DIMMER_RANK = -1


class Read(NamedTuple):
    """One source's channels, among the levels of its layer."""

    layer: Layer
    start: int
    source: Channels
    signal: Signal

    @property
    def levels(self) -> bytearray:
        return self.layer.levels[self.start : self.start + self.source.count]


@dataclass(eq=False)
class LitSegment:
    """A segment that has sources."""

    chain: Chain
    segment: Segment
    form: RawFormat
    start: int  # in the picture, in bytes
    reads: list[Read]
    rank: int = 0  # of the source that it shows
    lost_at: float | None = None
    plays: bool = False  # it shows the player, as no sender is live
    has_played: bool = False  # since a sender was: that sender's last levels are then too old to come back

    def shows(self, rank: int) -> bool:
        return rank == self.rank and not self.has_played

    @property
    def signals(self) -> list[Signal]:
        return [read.signal for read in self.reads]

    @property
    def end(self) -> int:
        return self.start + self.segment.pixels * self.form.width


class Sources:
    def __init__(
        self,
        chains: Sequence[Chain],
        forms: Sequence[RawFormat],
        universe_of: Callable[[UniverseKey], Universe],
        started_at: float,
        has_player: bool,
    ) -> None:
        self.segments: list[LitSegment] = []
        self.dimmers: dict[int, Read] = {}  # by the chain's position
        self.lost: list[LitSegment] = []  # those that show their `on_loss`
        self.blend_times = BlendTimes()
        self._chains, self._universe_of, self._started_at = chains, universe_of, started_at
        self._layers: dict[tuple[str, int], Layer] = {}
        start = 0
        for number, (chain, form) in enumerate(zip(chains, forms, strict=True)):
            for segment in chain.lit_segments:
                self.segments.append(lit := LitSegment(chain, segment, form, start + segment.start * form.width, []))
                lit.reads += (self._read(s, n, number, partial(lit.shows, n)) for n, s in enumerate(segment.sources))
            if chain.dimmer:
                self.dimmers[number] = self._read(chain.dimmer, _DIMMER_RANK, number, lambda: True)
            start += chain.pixels * form.width
        self.layers = list(self._layers.values())
        self._watched = [s for s in self.segments if has_player or len(s.reads) > 1 or s.chain.on_loss != "hold"]
        self._watched_dimmers = [*self.dimmers.values()] if has_player else []
        for read in (*self.dimmers.values(), *(read for lit in self._watched for read in lit.reads)):
            read.layer.signals.append(read.signal)

    def _read(self, source: Channels, rank: int, number: int, is_shown: Callable[[], bool]) -> Read:
        chain, layer = self._chains[number], self._layers.setdefault((source.protocol, rank), Layer())
        start, universes = layer.add(source, self._universe_of)
        if chain.interpolate:
            part = slice(start, start + source.count)
            self.blend_times.rates.append(SourceRate(number, layer, universes, part, is_shown))
        return Read(layer, start, source, Signal(universes, chain.loss_timeout))

    def wakes(self, layer: Layer, now: float) -> bool:
        """After a frame of the layer: whether a source that was not live may now be."""
        waking = [signal for signal in layer.signals if not signal.live]
        for signal in waking:
            signal.observe(now)
        return any(signal.heard_at != NEVER for signal in waking)

    def shows(self, layer: Layer) -> bool:
        if len(self.layers) == 1 or any(lit.reads[lit.rank].layer is layer for lit in self.segments):
            return True
        return any(read.layer is layer for read in self.dimmers.values())

    def review(self, is_playing: bool, now: float) -> tuple[bool, bool]:
        """Returns whether a segment has changed its source, and whether one has begun or ended its `on_loss`."""
        moved = changed = False
        for lit in self._watched:
            signals = lit.signals
            for signal in signals:
                if signal.live:
                    signal.observe(now)
            rank, is_silent = choose(signals), not any(signal.live for signal in signals)
            plays = is_silent and is_playing
            lost_at = None if plays else lost_since(signals, lit.chain.loss_timeout, self._started_at, now)
            has_played = plays or (is_silent and lit.has_played)
            moved |= (rank, plays, has_played) != (lit.rank, lit.plays, lit.has_played)
            changed |= lost_at != lit.lost_at and lit.chain.on_loss != "hold"
            lit.rank, lit.lost_at, lit.plays, lit.has_played = rank, lost_at, plays, has_played
        for read in self._watched_dimmers:
            if read.signal.live:
                read.signal.observe(now)
        if changed:
            self.lost = [lit for lit in self._watched if lit.lost_at is not None and lit.chain.on_loss != "hold"]
        return moved, changed
