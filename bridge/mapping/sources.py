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

    @property
    def is_black(self) -> bool:
        return self.layer.levels.startswith(bytes(self.source.count), self.start)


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
    plays: bool = False  # it shows the player, as no sender is live or the player is over them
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
        self.is_overruled = False  # the player shows, whatever the senders do
        self.blacked: dict[LitSegment, tuple[Read, float]] = {}  # what hides the player with black, and since when
        self.blend_times = BlendTimes()
        self._chains, self._universe_of, self._started_at = chains, universe_of, started_at
        self._layers: dict[tuple[str, int], Layer] = {}
        start = 0
        for number, (chain, form) in enumerate(zip(chains, forms, strict=True)):
            for segment in chain.lit_segments:
                self.segments.append(lit := LitSegment(chain, segment, form, start + segment.start * form.width, []))
                lit.reads += (self._read(s, n, number, partial(lit.shows, n)) for n, s in enumerate(segment.sources))
            if chain.dimmer:
                self.dimmers[number] = self._read(chain.dimmer, _DIMMER_RANK, number, lambda: not self.is_overruled)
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

    def follow_frame(self, layer: Layer, now: float) -> bool:
        """After a frame of the layer. Returns whether a source that was not live may now be."""
        if self.blacked:  # a flash between two reviews counts too
            for lit in [lit for lit, (read, _) in self.blacked.items() if read.layer is layer and not read.is_black]:
                del self.blacked[lit]
        waking = [signal for signal in layer.signals if not signal.live]
        for signal in waking:
            signal.observe(now)
        return any(signal.heard_at != NEVER for signal in waking)

    def shows(self, layer: Layer) -> bool:
        if self.is_overruled:
            return False
        if len(self.layers) == 1 or any(lit.reads[lit.rank].layer is layer for lit in self.segments):
            return True
        return any(read.layer is layer for read in self.dimmers.values())

    def review(self, is_playing: bool, is_overruled: bool, now: float) -> tuple[bool, bool]:
        """Returns whether a segment has changed its source, and whether an `on_loss` or a dimmer's owner has."""
        moved, changed, self.is_overruled = False, is_overruled != self.is_overruled, is_overruled
        for lit in self._watched:
            signals = lit.signals
            for signal in signals:
                if signal.live:
                    signal.observe(now)
            rank, is_silent = choose(signals), not any(signal.live for signal in signals)
            plays = is_overruled or (is_silent and is_playing)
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

    def find_blacked(self, has_a_show: bool, now: float) -> None:
        """After `review`. A sender may hide the player by a segment's own channels, or by its chain's dimmer."""
        before, self.blacked = self.blacked, {}
        if has_a_show and not self.is_overruled:
            dimmers = {self._chains[number].name: read for number, read in self.dimmers.items()}
            for lit in self.segments:
                read = dimmers.get(lit.chain.name) if lit.plays else lit.reads[lit.rank]
                if read and read.signal.live and read.is_black:
                    self.blacked[lit] = read, before[lit][1] if lit in before else now
