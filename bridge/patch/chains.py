"""Turns a chain as written into the chains that it means, checking what spans several keys."""

from collections.abc import Iterator
from dataclasses import replace

from bridge.chips import Chip
from bridge.patch.fields import MAX_CHAIN_PIXELS, PROTOCOL_TITLES
from bridge.patch.model import ChainEntry, Repeat, Run, SegmentEntry, Source
from bridge.patch.pixels import PixelReader
from bridge.patch.problems import Place, Problem
from bridge.patch.rig import Chain, Channels, Segment

UNIVERSES = {"artnet": range(32768), "sacn": range(1, 64000)}
LAYOUT_KEYS = ("pixels", "source", "reverse", "zigzag", "group", "matrix", "map")


class ChainReader:
    def __init__(self, entry: ChainEntry, chip: Chip, place: Place, problems: list[Problem]) -> None:
        self._entry, self._chip, self._place, self._problems = entry, chip, place, problems
        self._before = len(problems)
        self._pixel = PixelReader(entry, chip, place, problems)

    def chains(self) -> Iterator[Chain]:
        """Nothing, if the entry has an error."""
        first = self._chain()
        for chain in _copies(first, self._entry.repeat) if self._entry.repeat else [first]:
            if any(not problem.warning for problem in self._problems[self._before :]):
                return
            if all(self._fits(source) for source in chain.sources()):
                yield chain

    def _error(self, place: Place, message: str, fix: str) -> None:
        self._problems.append(Problem(place, message, fix))

    def _chain(self) -> Chain:
        entry, place, chip = self._entry, self._place, self._chip
        segments = list(self._segments())
        end = sum(segment.pixels for segment in segments)
        if spare := self._pixel.spare(end):
            segments.append(Segment(start=end, pixels=spare, place=place))
        chain = Chain(
            name=entry.name,
            output=entry.output,
            gpio=entry.gpio,
            chip=chip,
            colours=self._pixel.colours,
            segments=tuple(segments),
            brightness=entry.brightness,
            gamma=self._gamma(entry.gamma, place),
            white_balance=self._pixel.per_colour("white_balance", entry.white_balance, place, white=1.0),
            white=entry.white,
            dither=entry.dither,
            interpolate=entry.interpolate,
            dimmer=self._channels(entry.dimmer, (*place, "dimmer"), None) if entry.dimmer else None,
            max_amps=entry.max_amps,
            ma_per_channel=entry.ma_per_channel,
            on_loss=entry.on_loss,
            loss_timeout=entry.loss_timeout,
            fade_time=entry.fade_time,
            place=place,
        )
        if chain.pixels > MAX_CHAIN_PIXELS:
            message = f"{chain.pixels:,} pixels is over the limit of {MAX_CHAIN_PIXELS:,} a chain"
            self._error(place, message, "split the chain")
        return chain

    def _gamma(self, values: tuple[float, ...], place: Place) -> tuple[float, ...]:
        return self._pixel.per_colour("gamma", values, place, white=sum(values) / len(values))

    def _segments(self) -> Iterator[Segment]:
        entry, place = self._entry, self._place
        if entry.segments is None:
            yield replace(self._segment(entry, place, 0), max_amps=None)
            return
        if not entry.segments:
            self._error((*place, "segments"), "is empty", "list at least one segment")
        for key in LAYOUT_KEYS:
            if key in entry.model_fields_set:
                self._error((*place, key), "cannot stand beside `segments`", "move it into a segment")
        start = 0
        for number, item in enumerate(entry.segments):
            segment = self._segment(item, (*place, "segments", number), start)
            start += segment.pixels
            gamma = item.gamma and self._gamma(item.gamma, segment.place)
            yield replace(segment, name=item.name, brightness=item.brightness, gamma=gamma)

    def _segment(self, run: Run, place: Place, start: int) -> Segment:
        order, supply = run.order or self._entry.order, run.supply or self._entry.supply
        if order:
            self._pixel.check_order(order, (*(place if run.order else self._place), "order"))
        segment = Segment(start=start, pixels=0, order=order, max_amps=run.max_amps, supply=supply, place=place)
        if isinstance(run, SegmentEntry) and run.skip:
            for key in LAYOUT_KEYS:
                if key in run.model_fields_set:
                    self._error((*place, key), "cannot stand beside `skip`", "give `skip` its own segment")
            return replace(segment, pixels=run.skip)
        pixels, colours = self._count(run, place)
        if not run.source:
            self._error((*place, "source"), "is missing", "add `source: {protocol: sacn, universe: 1}`")
        sources = tuple(
            self._channels(source, (*place, "source", *([rank] if len(run.source) > 1 else [])), colours)
            for rank, source in enumerate(run.source)
        )
        return replace(
            segment, pixels=pixels, sources=sources, reverse=run.reverse, group=run.group,
            zigzag=run.zigzag, matrix=run.matrix, map=run.map,
        )  # fmt: skip

    def _count(self, run: Run, place: Place) -> tuple[int, int]:
        """Physical pixels, and the colours that they read."""
        if run.matrix and run.map is not None:
            self._error((*place, "map"), "cannot stand beside `matrix`", "keep one of the two")
        if run.zigzag and run.matrix:
            self._error((*place, "zigzag"), "cannot stand beside `matrix`", "set `serpentine: true` in the matrix")
        if run.matrix:
            cells = colours = run.matrix.width * run.matrix.height
        elif run.map is not None:
            cells = len(run.map)
            colours = max((index + 1 for index in run.map if index is not None), default=0)
            if not colours:
                self._error((*place, "map"), "names no pixel", "list source pixels, or use `skip`")
        elif run.pixels:
            return run.pixels, -(-run.pixels // run.group)
        else:
            self._error((*place, "pixels"), "is missing", "add `pixels: 50`, or a `matrix`, `map` or `segments`")
            return 0, 0
        pixels = cells * run.group
        if run.pixels not in (None, pixels):
            message = f"is {run.pixels}, but the {'matrix' if run.matrix else 'map'} makes {pixels}"
            self._error((*place, "pixels"), message, "remove `pixels`, or make them agree")
        return pixels, colours

    def _channels(self, source: Source, place: Place, colours: int | None) -> Channels:
        """`colours` is None for the single channel of a dimmer."""
        order = "L" if colours is None else self._pixel.source_order(source, place)
        width = len(order) * source.bits // 8
        count = width * (1 if colours is None else colours)
        read = Channels(source.protocol, 0, source.channel, count, 0, order, place, bits=source.bits, tint=source.tint)
        if source.protocol == "ddp":
            for key in ("universe", "universe_size"):
                if getattr(source, key) is not None:
                    self._error((*place, key), "DDP has no universes", "remove it, and use `channel`")
            return replace(read, ddp_id=source.id or 0)
        if source.id is not None:
            self._error((*place, "id"), "only DDP has a destination ID", "remove it, and use `universe`")
        size = source.universe_size or 512 // width * width
        allowed = UNIVERSES[source.protocol]
        if source.universe is None:
            self._error((*place, "universe"), "is missing", f"add `universe: {allowed[0]}`")
        elif source.universe not in allowed:
            message = f"{PROTOCOL_TITLES[source.protocol]} has no universe {source.universe}"
            self._error((*place, "universe"), message, f"use {allowed[0]} to {allowed[-1]}")
        if source.channel > size:
            fix = "set `universe_size: 512`" if source.channel <= 512 else "start in a later universe"
            self._error((*place, "channel"), f"{source.channel} is past the universe's {size} channels", fix)
        return replace(read, universe=source.universe or 0, universe_size=size)

    def _fits(self, source: Channels) -> bool:
        universe, channel = source.address(source.count - 1)
        if channel > 2**32 or (source.protocol != "ddp" and universe not in UNIVERSES[source.protocol]):
            self._error(source.place, f"{source} runs past the protocol's last address", "start lower")
            return False
        return True


def _copies(first: Chain, repeat: Repeat) -> Iterator[Chain]:
    strides = _strides(first, repeat)
    for copy in range(repeat.count):
        number = str(copy + 1)
        segments = tuple(
            replace(
                segment,
                sources=tuple(
                    _moved(source, copy * strides[rank, source.protocol]) for rank, source in enumerate(segment.sources)
                ),
                supply=segment.supply and segment.supply.replace("{n}", number),
            )
            for segment in first.segments
        )
        name = first.name.replace("{n}", number) if "{n}" in first.name else f"{first.name}-{number}"
        output = first.output.replace("{n}", number)
        gpio = first.gpio + copy if first.gpio is not None and output == first.output else first.gpio
        yield replace(first, name=name, output=output, gpio=gpio, segments=segments)


def _strides(chain: Chain, repeat: Repeat) -> dict[tuple[int, str], int]:
    """Channels from one copy to the next, for each protocol at each rank of preference."""
    groups: dict[tuple[int, str], list[Channels]] = {}
    for segment in chain.segments:
        for rank, source in enumerate(segment.sources):
            groups.setdefault((rank, source.protocol), []).append(source)
    strides = {}
    for key, sources in groups.items():
        size = sources[0].universe_size
        starts = [source.universe * size + source.channel - 1 for source in sources]
        low, high = min(starts), max(at + source.count for at, source in zip(starts, sources, strict=True))
        if repeat.source == "next-universe" and size:
            low, high = low // size * size, -(-high // size) * size
        strides[key] = 0 if repeat.source == "same" else high - low
    return strides


def _moved(source: Channels, channels: int) -> Channels:
    universe, channel = source.address(channels)
    return replace(source, universe=universe, channel=channel)
