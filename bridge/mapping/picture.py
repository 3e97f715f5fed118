"""One output's raw picture: whole source frames laid out on its chains, with overlays on top."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from bridge.kernels import gather
from bridge.mapping.blend_times import BlendEnd
from bridge.mapping.colour import Shade
from bridge.mapping.layer import Layer
from bridge.mapping.layout import channel_offsets, shared
from bridge.mapping.overlays import Test, draw_colour, draw_loss, draw_test, faded
from bridge.mapping.player_layer import PlayerFrame, PlayerLayer
from bridge.mapping.raw import RawFormat
from bridge.mapping.sources import Read, Sources
from bridge.merge.rows import Universe, UniverseKey
from bridge.merge.sender import NEVER
from bridge.patch import Chain
from bridge.patch.fields import Rgb

_CONSTANTS = bytes(range(256))


class Picture:
    def __init__(
        self,
        chains: Sequence[Chain],
        universe_of: Callable[[UniverseKey], Universe],
        started_at: float,
        has_player: bool = False,
    ) -> None:
        self.chains = chains
        self.forms = [RawFormat(chain) for chain in chains]
        sizes = [chain.pixels * form.width for chain, form in zip(chains, self.forms, strict=True)]
        self.starts = [0, *itertools.accumulate(sizes)]
        self.tests: dict[int, Test] = {}  # by the chain's position
        self.dimmers: list[float] = [255] * len(chains)
        self.shade: Shade | None = None  # the player's brightness; like `dimmers`, as of the last `raw`
        self.sources = Sources(chains, self.forms, universe_of, started_at, has_player)
        self.segments, self.layers = self.sources.segments, self.sources.layers
        self.player = PlayerLayer(self.sources) if has_player else None
        self.plain = len(self.layers) == 1 and not self.layers[0].signals  # no choice of source, and no `on_loss`
        self._interpolates = bool(self.sources.blend_times.rates)
        self._all_layers = [*self.layers, *([self.player] if self.player else ())]
        self._lay_out()

    def _lay_out(self) -> None:
        """For each byte of the picture, its place among the layers' levels; unless one layer's levels are it."""
        *starts, constants = itertools.accumulate([layer.size for layer in self._all_layers], initial=0)
        start_of, index = dict(zip(self._all_layers, starts, strict=True)), np.full(self.starts[-1], constants, np.intp)
        for lit in [lit for lit in self.segments if lit.plays or not lit.has_played]:
            layer, start, source, _ = lit.reads[0 if lit.plays else lit.rank]
            if self.player and lit.plays:
                layer, start = self.player, self.player.starts[lit]
            offsets = channel_offsets(lit.segment, source, lit.form).ravel()
            index[lit.start : lit.end] = np.where(
                offsets < 0, constants - 1 - offsets, offsets + start_of[layer] + start
            )
        whole = [layer for layer, at in start_of.items() if np.array_equal(index, np.arange(at, at + layer.size))]
        self._whole = whole[0] if whole else None
        self._index = index[:0] if self._whole else shared(index)

    def commit(self, layer: Layer, now: float) -> bool:
        """Take the layer's levels as a whole frame. Returns whether the picture shows them."""
        layer.merge(now)
        changed = not self.plain and self.sources.follow_frame(layer, now) and self.review(now)
        if self._interpolates:
            self.sources.blend_times.frame_ended(layer, now)
        return self.plain or changed or self.sources.shows(layer)

    def play(self, frame: PlayerFrame | None, now: float) -> bool:
        """Returns whether the picture has changed."""
        assert self.player
        begins_or_ends = (frame is None) != (self.player.frame is None)
        self.player.show(frame)
        changed = begins_or_ends and self.review(now)
        playing = {lit.chain.name for lit in self.segments if lit.plays}
        if frame and playing and self._interpolates:
            numbers = [number for number, chain in enumerate(self.chains) if chain.name in playing]
            self.sources.blend_times.played(numbers, now + frame.step)
        return changed or bool(playing)

    def blend_ends(self) -> dict[int, BlendEnd]:
        """By the chain's position. One that is missing jumps."""
        fading = {lit.chain.name for lit in self.sources.lost if lit.chain.on_loss == "fade"}
        found = self.sources.blend_times.take().items()
        return {n: end for n, end in found if n not in self.tests and self.chains[n].name not in fading}

    def review(self, now: float) -> bool:
        """Follow takeovers, signal loss and the end of tests. Returns whether the picture has changed."""
        player = self.player
        frame = player.frame if player else None
        moved, changed = self.sources.review(frame is not None, bool(frame and player and player.over_senders), now)
        if frame or self.sources.blacked:
            self.sources.find_blacked(bool(frame and not frame.is_dark), now)
        if moved:
            self._lay_out()
        for number in [number for number, test in self.tests.items() if now >= test.ends_at]:
            del self.tests[number]
            changed = True
        if changed or moved:
            self.sources.blend_times.cut()
        return changed or moved

    def moving(self, now: float) -> bool:
        """Whether the picture changes by itself: a test, or a fade."""
        return bool(self.tests) or any(
            [lit.chain.on_loss == "fade" and faded(lit, now) < 1 for lit in self.sources.lost]
        )

    def raw(self, now: float) -> bytearray:
        if self._whole is not None:
            raw = self._whole.levels
        else:
            raw = gather(b"".join([layer.levels for layer in self._all_layers] + [_CONSTANTS]), self._index)
        if self.plain and not self.tests:
            return raw
        for number, read in self.sources.dimmers.items():
            self.dimmers[number] = self._dimmer(number, read)
        frame = self.player.frame if self.player else None
        if self.shade or (frame and frame.brightness != 1):
            self._follow_brightness(frame.brightness if frame else 1.0)
        return self._overlaid(raw, frame.colour if frame else None, now)

    def _follow_brightness(self, level: float) -> None:
        """Skipped pixels are black under any shade, so it covers all but what senders and tests show."""
        tested, parts, start = {self.chains[number].name for number in self.tests}, [], 0
        for lit in self.segments:
            if not lit.plays or lit.chain.name in tested:
                parts.append(range(start, lit.start))
                start = lit.end
        parts = [part for part in (*parts, range(start, self.starts[-1])) if part]
        if (shade := Shade(level, tuple(parts)) if parts and level != 1 else None) != self.shade:
            self.shade = shade

    def _overlaid(self, raw: bytearray, colour: Rgb | None, now: float) -> bytearray:
        if colour or self.sources.lost or self.tests:
            raw = raw.copy()
            for lit in self.segments:
                if colour and lit.plays:
                    draw_colour(raw, lit, colour)
            for lit in self.sources.lost:
                draw_loss(raw, lit, now)
            for number, test in self.tests.items():
                draw_test(raw, [lit for lit in self.segments if lit.chain is self.chains[number]], test, now)
        return raw

    def _dimmer(self, number: int, read: Read) -> float:
        """Full until it is first heard; nor may it hide a test or a loss colour. Unless it wins, a file has it."""
        chain, channels, is_unset, player = self.chains[number], read.levels, read.signal.heard_at == NEVER, self.player
        own = [lit for lit in self.segments if lit.chain is chain]
        wins = read.signal.live and not self.sources.is_overruled
        if player and player.frame and not wins and any([lit.plays for lit in own]):
            channels, is_unset = player.levels[player.dimmer_starts[number] :][:2], bool(player.frame.colour)
        level = int.from_bytes(channels) / 257 if read.source.bits == 16 else channels[0]
        shows_colour = isinstance(chain.on_loss, tuple) and all([lit.lost_at is not None for lit in own])
        return 255 if is_unset or number in self.tests or shows_colour else level

    def chain_raw(self, raw: bytearray, number: int) -> bytearray:
        return raw[self.starts[number] : self.starts[number + 1]]

    def is_black(self, raw: bytearray) -> bool:
        return not any([form.read(self.chain_raw(raw, n))[0].any() for n, form in enumerate(self.forms)])
