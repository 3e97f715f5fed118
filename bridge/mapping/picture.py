"""One output's raw picture: whole source frames laid out on its chains, with loss looks and tests on top."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bridge.mapping import patterns
from bridge.mapping.cadence import Cadence
from bridge.mapping.film import Film, FilmLayer
from bridge.mapping.landings import Landing, Landings
from bridge.mapping.layer import Layer
from bridge.mapping.layout import channel_offsets, recoded, shared
from bridge.mapping.raw import RawFormat
from bridge.merge.preference import Signal, choose, lost_since
from bridge.merge.rows import Universe, UniverseKey
from bridge.merge.sender import NEVER
from bridge.patch import Chain, Channels, Segment
from bridge.patch.fields import Rgb

_DIMMER_RANK = -1
_CONSTANTS = bytes(range(256))


@dataclass(frozen=True)
class Test:
    pattern: str
    colour: Rgb
    started_at: float
    ends_at: float


@dataclass(eq=False)
class LitSegment:
    """A segment that has sources, and which of its sources it shows."""

    chain: Chain
    segment: Segment
    form: RawFormat
    start: int  # in the picture, in bytes
    reads: list[tuple[Layer, int]]
    signals: list[Signal]
    rank: int = 0
    lost_at: float | None = None
    film_start: int = 0
    plays: bool = False  # it shows the player, as no sender is live
    has_played: bool = False  # since a sender was: that sender's last look is then too old to come back

    def shows(self, rank: int) -> bool:
        return rank == self.rank and not self.has_played

    @property
    def end(self) -> int:
        return self.start + self.segment.pixels * self.form.width


class Picture:
    def __init__(
        self,
        chains: Sequence[Chain],
        universe_of: Callable[[UniverseKey], Universe],
        started_at: float,
        has_film: bool = False,
    ) -> None:
        self.chains = chains
        self.film = FilmLayer() if has_film else None
        self.forms = [RawFormat(chain) for chain in chains]
        sizes = (chain.pixels * form.width for chain, form in zip(chains, self.forms, strict=True))
        self.starts = [0, *itertools.accumulate(sizes)]
        self.tests: dict[int, Test] = {}  # by the chain's position
        self.dimmers: list[float] = [255] * len(chains)
        self.segments: list[LitSegment] = []
        self._universe_of, self._started_at = universe_of, started_at
        self._landings = Landings()
        self._layers: dict[tuple[str, int], Layer] = {}
        self._dimmer_reads: dict[int, tuple[Layer, int, Signal]] = {}
        self._film_dimmers: dict[int, int] = {}
        for number, chain in enumerate(chains):
            self._add_chain(number, chain)
        self.layers = list(self._layers.values())
        self._planes = [*self.layers, *([self.film] if self.film else ())]
        offset = 0
        for layer in self._planes:
            layer.offset, offset = offset, offset + layer.size
        self._constants = offset  # where every value of a byte follows the layers' levels
        self._watched = [
            lit for lit in self.segments if has_film or len(lit.signals) > 1 or lit.chain.on_loss != "hold"
        ]
        self._lost: list[LitSegment] = []
        for lit in self._watched:
            for (layer, _), signal in zip(lit.reads, lit.signals, strict=True):
                layer.signals.append(signal)
        self._layout()
        self.plain = len(self.layers) == 1 and not self.layers[0].signals  # no choice of source, no loss look

    def _add_chain(self, number: int, chain: Chain) -> None:
        form = self.forms[number]
        for segment in chain.lit_segments:
            lit = LitSegment(chain, segment, form, self.starts[number] + segment.start * form.width, [], [])
            for rank, source in enumerate(segment.sources):
                layer, start, signal = self._read(source, rank, number, partial(lit.shows, rank))
                lit.reads.append((layer, start))
                lit.signals.append(signal)
            lit.film_start = self.film.read(segment.sources[0]) if self.film else 0
            self.segments.append(lit)
        if chain.dimmer:
            layer, _, signal = self._dimmer_reads[number] = self._read(chain.dimmer, _DIMMER_RANK, number, lambda: True)
            layer.signals.append(signal)
            if self.film:
                self._film_dimmers[number] = self.film.read(chain.dimmer)

    def _read(
        self, source: Channels, rank: int, number: int, is_shown: Callable[[], bool]
    ) -> tuple[Layer, int, Signal]:
        chain, layer = self.chains[number], self._layers.setdefault((source.protocol, rank), Layer())
        start, universes = layer.add(source, self._universe_of)
        if chain.interpolate:
            self._landings.add(number, layer, Cadence(universes, slice(start, start + source.count)), is_shown)
        return layer, start, Signal(universes, chain.loss_timeout)

    def _layout(self) -> None:
        """For each byte of the picture, its place among the layers' levels; unless one layer's levels are it."""
        index = np.full(self.starts[-1], self._constants, np.intp)
        for lit in self.segments:
            if lit.has_played and not lit.plays:
                continue
            layer, start = (self._planes[-1], lit.film_start) if lit.plays else lit.reads[lit.rank]
            offsets = channel_offsets(lit.segment, lit.segment.sources[0 if lit.plays else lit.rank], lit.form).ravel()
            index[lit.start : lit.end] = np.where(
                offsets < 0, self._constants - 1 - offsets, offsets + layer.offset + start
            )
        whole = (p for p in self._planes if np.array_equal(index, np.arange(p.offset, p.offset + p.size)))
        self._whole = next(whole, None)
        self._index = index[:0] if self._whole else shared(index)

    def commit(self, layer: Layer, now: float) -> bool:
        """Take the layer's levels as a whole frame. Returns whether the picture shows them."""
        layer.merge()
        is_shown = self.plain or self._shows(layer, now)
        if self._landings.feeds:
            self._landings.frame_ended(layer, now)
        return is_shown

    def show_film(self, film: Film | None, now: float) -> bool:
        """Returns whether the picture has changed."""
        assert self.film
        begins_or_ends = (film is None) != (self.film.film is None)
        self.film.show(film)
        changed = begins_or_ends and self.review(now)
        playing = {lit.chain.name for lit in self.segments if lit.plays}
        if film and playing and self._landings.feeds:
            self._landings.played([n for n, chain in enumerate(self.chains) if chain.name in playing], now + film.step)
        return changed or bool(playing)

    def forget_old_looks(self) -> None:
        """Before a reload: a new picture would show what a sender left before the player took over."""
        signals = (signal for lit in self.segments if lit.has_played for signal in lit.signals)
        for universe in (universe for signal in signals for universe in signal.universes if not universe.members):
            universe.buffers[0][:] = bytes(universe.size)

    def record(self, tape: bytearray) -> None:
        """What each segment's senders last gave it, as the channels of its first source."""
        assert self.film
        levels = bytearray(self.film.size)
        for lit in self.segments:
            (layer, start), first, shown = lit.reads[lit.rank], lit.segment.sources[0], lit.segment.sources[lit.rank]
            theirs, ours = (
                layer.levels[start : start + shown.count],
                slice(lit.film_start, lit.film_start + first.count),
            )
            levels[ours] = theirs if lit.rank == 0 else recoded(theirs, shown, first, lit.form)
        for number, at in self._film_dimmers.items():
            (layer, start, signal), count = self._dimmer_reads[number], self.chains[number].dimmer.count  # type: ignore[union-attr]
            levels[at : at + count] = (
                b"\xff" * count if signal.heard_at == NEVER else layer.levels[start : start + count]
            )
        self.film.record(levels, tape)

    def landings(self) -> dict[int, Landing]:
        """By the chain's position. One that is missing jumps."""
        fading = {lit.chain.name for lit in self._lost if lit.chain.on_loss == "fade"}
        found = self._landings.take().items()
        return {n: landing for n, landing in found if n not in self.tests and self.chains[n].name not in fading}

    def _shows(self, layer: Layer, now: float) -> bool:
        waking = [signal for signal in layer.signals if not signal.live]
        for signal in waking:
            signal.observe(now)
        if any(signal.heard_at != NEVER for signal in waking):
            self.review(now)
        if len(self.layers) == 1 or any(lit.reads[lit.rank][0] is layer for lit in self.segments):
            return True
        return any(read[0] is layer for read in self._dimmer_reads.values())

    def review(self, now: float) -> bool:
        """Follow takeovers, signal loss and the end of tests. Returns whether the picture has changed."""
        changed = moved = False
        has_film = bool(self.film and self.film.film)
        for lit in self._watched:
            for signal in lit.signals:
                if signal.live:
                    signal.observe(now)
            rank = choose(lit.signals)
            lost_at = lost_since(lit.signals, lit.chain.loss_timeout, self._started_at, now)
            is_silent = not any(signal.live for signal in lit.signals)
            plays = is_silent and has_film
            lost_at, has_played = None if plays else lost_at, plays or (is_silent and lit.has_played)
            moved |= (rank, plays, has_played) != (lit.rank, lit.plays, lit.has_played)
            changed |= lost_at != lit.lost_at and lit.chain.on_loss != "hold"
            lit.rank, lit.lost_at, lit.plays, lit.has_played = rank, lost_at, plays, has_played
        for _, _, signal in self._dimmer_reads.values() if self.film else ():
            if signal.live:
                signal.observe(now)
        if moved:
            self._layout()
        if changed:
            self._lost = [lit for lit in self._watched if lit.lost_at is not None and lit.chain.on_loss != "hold"]
        for number in [number for number, test in self.tests.items() if now >= test.ends_at]:
            del self.tests[number]
            changed = True
        if changed or moved:
            self._landings.cut()
        return changed or moved

    def moving(self, now: float) -> bool:
        """Whether the picture changes by itself: a test, or a fade."""
        return bool(self.tests) or any(lit.chain.on_loss == "fade" and _faded(lit, now) < 1 for lit in self._lost)

    def raw(self, now: float) -> bytearray:
        if self._whole:
            raw = self._whole.levels
        else:
            joined = b"".join([*(layer.levels for layer in self._planes), _CONSTANTS])
            raw = bytearray(np.frombuffer(joined, np.uint8).take(self._index, mode="wrap"))
        if self.plain and not self.tests:
            return raw
        for number, (layer, start, signal) in self._dimmer_reads.items():
            self.dimmers[number] = self._dimmer(number, layer.levels[start : start + 2], signal)
        colour = self.film.film.colour if self.film and self.film.film else None
        return self._overlay(raw, now, colour) if self._lost or self.tests or colour else raw

    def chain_raw(self, raw: bytearray, number: int) -> bytearray:
        return raw[self.starts[number] : self.starts[number + 1]]

    def is_black(self, raw: bytearray) -> bool:
        return not any(form.read(self.chain_raw(raw, n))[0].any() for n, form in enumerate(self.forms))

    def _dimmer(self, number: int, channels: bytearray, signal: Signal) -> float:
        """Full until it is first heard; nor may it hide a test or a loss colour. Unless it is live, a file has it."""
        chain, is_unset = self.chains[number], signal.heard_at == NEVER
        if self.film and self.film.film and not signal.live and any(s.plays for s in self.segments if s.chain is chain):
            channels, is_unset = self.film.levels[self._film_dimmers[number] :][:2], bool(self.film.film.colour)
        level = int.from_bytes(channels) / 257 if chain.dimmer and chain.dimmer.bits == 16 else channels[0]
        shows_colour = isinstance(chain.on_loss, tuple) and all(
            lit.lost_at is not None for lit in self.segments if lit.chain is chain
        )
        return 255 if is_unset or number in self.tests or shows_colour else level

    def _overlay(self, raw: bytearray, now: float, colour: Rgb | None) -> bytearray:
        picture = np.frombuffer(raw, np.uint8).copy()
        for lit in self.segments:
            if colour and lit.plays:
                picture[lit.start : lit.end].reshape(-1, lit.form.width)[:] = lit.form.of_colour(colour)
        for lit in self._lost:
            part, action = picture[lit.start : lit.end], lit.chain.on_loss
            if isinstance(action, tuple):
                part.reshape(-1, lit.form.width)[:] = lit.form.of_colour(action)
            else:
                levels = lit.form.columns(part)[:, : len(lit.chain.colours)]
                levels[:] = levels * (1 - _faded(lit, now) if action == "fade" else 0.0)
        for number, test in self.tests.items():
            chain = self.chains[number]
            pattern = patterns.draw(test.pattern, chain.pixels, chain.colours, now - test.started_at, test.colour)
            drawn, start = self.forms[number].of(pattern).ravel(), self.starts[number]
            for lit in (lit for lit in self.segments if lit.chain is chain):  # skipped pixels stay black
                picture[lit.start : lit.end] = drawn[lit.start - start : lit.end - start]
        return bytearray(picture)


def _faded(lit: LitSegment, now: float) -> float:
    return 0.0 if lit.lost_at is None else min(1.0, max(0.0, (now - lit.lost_at) / lit.chain.fade_time))
