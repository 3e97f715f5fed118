"""A validated patch: immutable, with defaults filled in and repeats written out."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from bridge.chips import ASSUMED_MA, Chip
from bridge.patch.document import Document
from bridge.patch.fields import PROTOCOL_TITLES, Protocol, Rgb
from bridge.patch.matrix import Matrix
from bridge.patch.model import OutputSettings, Settings
from bridge.patch.problems import Place

DDP_SPAN = 4320  # long ranges are cut, so that a packet never makes the bridge copy more than this


class Span(NamedTuple):
    """Consecutive channels of one universe. DDP is one long universe, numbered 0."""

    protocol: Protocol
    universe: int
    start: int  # from 0
    size: int
    ddp_id: int = 0


@dataclass(frozen=True)
class Channels:
    """The channels that one source gives to one segment."""

    protocol: Protocol
    universe: int
    channel: int  # from 1
    count: int
    universe_size: int  # 0 for DDP
    order: str  # as the sender packs a pixel
    place: Place = field(default=(), compare=False)
    ddp_id: int = 0  # the destination; 0 for any
    bits: int = 8
    tint: Rgb = ()

    @property
    def footprint(self) -> int:
        """Channels a pixel."""
        return len(self.order) * self.bits // 8

    @property
    def is_plain(self) -> bool:
        """RGB or RGBW in some order, a channel each: what every program can send."""
        return self.bits == 8 and sorted(self.order) in (sorted("RGB"), sorted("RGBW"))

    def address(self, offset: int) -> tuple[int, int]:
        """Universe and channel of the level `offset` after the first."""
        if self.protocol == "ddp":
            return 0, self.channel + offset
        universes, slot = divmod(self.channel - 1 + offset, self.universe_size)
        return self.universe + universes, slot + 1

    @cached_property
    def spans(self) -> tuple[Span, ...]:
        spans, done = [], 0
        while done < self.count:
            universe, channel = self.address(done)
            room = self.universe_size - channel + 1 if self.universe_size else DDP_SPAN
            spans.append(Span(self.protocol, universe, channel - 1, min(room, self.count - done), self.ddp_id))
            done += spans[-1].size
        return tuple(spans)

    def __str__(self) -> str:
        is_usual = self.is_plain or self.count == 1
        return self._range() + ("" if is_usual else f", as {self.order}" + " in 16 bits" * (self.bits == 16))

    def _range(self) -> str:
        title = PROTOCOL_TITLES[self.protocol]
        universe, channel = self.address(self.count - 1)
        if self.protocol == "ddp":
            return f"{title}{f' ID {self.ddp_id}' * bool(self.ddp_id)} channels {self.channel}-{channel}"
        if universe == self.universe:
            return f"{title} universe {universe} channels {self.channel}-{channel}"
        start = f"{title} universe {self.universe} channel {self.channel}"
        return f"{start} to universe {universe} channel {channel} ({self.universe_size} a universe)"


@dataclass(frozen=True, kw_only=True)
class Segment:
    start: int  # position of its first pixel in the chain, from 0
    pixels: int
    sources: tuple[Channels, ...] = ()  # in order of preference; none for skipped pixels
    name: str | None = None
    reverse: bool = False
    zigzag: int = 0
    group: int = 1
    matrix: Matrix | None = None
    map: tuple[int | None, ...] | None = None
    order: str | None = None  # as written on the segment or its chain
    brightness: float = 1.0  # times its chain's
    gamma: tuple[float, ...] | None = None
    max_amps: float | None = None
    supply: str | None = None  # its own, or its chain's
    place: Place = field(default=(), compare=False)


@dataclass(frozen=True, kw_only=True)
class Chain:
    name: str
    output: str
    gpio: int | None = None
    chip: Chip
    colours: str  # a letter for each level that a pixel is sent, in the sequence R, G, B, W, C, X
    segments: tuple[Segment, ...]
    brightness: float
    gamma: tuple[float, ...]  # one for each of `colours`
    white_balance: tuple[float, ...]
    white: Literal["source", "extract", "none"]
    dither: bool
    interpolate: bool
    dimmer: Channels | None
    max_amps: float | None
    ma_per_channel: float | None
    on_loss: Literal["hold", "blackout", "fade"] | Rgb
    loss_timeout: float | None
    fade_time: float
    place: Place = field(default=(), compare=False)

    @cached_property
    def width(self) -> int:
        """Bytes a pixel."""
        return len(self.colours) * self.chip.bits // 8 + self.chip.has_gain

    @property
    def is_smooth(self) -> bool:
        return self.dither or self.interpolate

    @cached_property
    def pixels(self) -> int:
        return sum(segment.pixels for segment in self.segments)

    @cached_property
    def lit_segments(self) -> tuple[Segment, ...]:
        """Those that read a source; the others are skipped pixels."""
        return tuple(segment for segment in self.segments if segment.sources)

    def lit_name(self, position: int) -> str:
        """What other programs call one of `lit_segments`."""
        lit = self.lit_segments
        return lit[position].name or (self.name if len(lit) == 1 else f"{self.name} {position + 1}")

    @property
    def size(self) -> int:
        """Bytes in one frame."""
        return self.pixels * self.width

    @property
    def wire_time(self) -> float:
        """Seconds that one frame takes at the chip's rated speed, without the reset."""
        return self.size * 8 * self.chip.bit_ns * 1e-9

    @property
    def reset_time(self) -> float:
        return self.chip.reset_us * 1e-6

    @property
    def channel_ma(self) -> float:
        return self.ma_per_channel or self.chip.ma_per_channel or ASSUMED_MA

    def resting_amps(self, pixels: int) -> float:
        return pixels * self.chip.resting_ma / 1000

    def reserved_amps(self, pixels: int) -> float:
        """What a budget must leave aside: the resting current, and the level by which a smooth frame may round up."""
        return self.resting_amps(pixels) + self.is_smooth * self._full_amps(pixels) / 255

    def _full_amps(self, pixels: int) -> float:
        return pixels * (1 if self.chip.series_leds else len(self.colours.strip("X"))) * self.channel_ma / 1000

    @property
    def full_white_amps(self) -> float:
        """With every channel of every lit pixel at 255, before brightness and limits."""
        lit = sum(segment.pixels for segment in self.lit_segments)
        return self._full_amps(lit) + self.resting_amps(self.pixels)

    def sources(self) -> Iterator[Channels]:
        """Everything that the chain reads, its dimmer included."""
        for segment in self.segments:
            yield from segment.sources
        if self.dimmer:
            yield self.dimmer


@dataclass(frozen=True, kw_only=True)
class Patch:
    settings: Settings
    outputs: Mapping[str, OutputSettings]
    supplies: Mapping[str, float]  # name to amps
    chains: tuple[Chain, ...]
    trigger: Channels | None = None  # the player's
    document: Document = field(compare=False, repr=False)

    def sources(self) -> Iterator[Channels]:
        """Everything that the chains read."""
        for chain in self.chains:
            yield from chain.sources()

    def received(self) -> Iterator[Channels]:
        """Everything that the bridge listens for. The trigger lights nothing, so it has no place in a show."""
        yield from self.sources()
        if self.trigger:
            yield self.trigger

    def _by_supply(self, amps: Callable[[Chain, int], float]) -> dict[str, float]:
        totals = dict.fromkeys(self.supplies, 0.0)
        for chain in self.chains:
            for segment in chain.segments:
                if segment.supply in totals:
                    totals[segment.supply] += amps(chain, segment.pixels)
        return totals

    @cached_property
    def supply_rest(self) -> dict[str, float]:
        """The amps that each supply gives when all its pixels are black."""
        return self._by_supply(Chain.resting_amps)

    @cached_property
    def supply_room(self) -> dict[str, float]:
        """The amps that each supply has left for the picture."""
        return {name: self.supplies[name] - amps for name, amps in self._by_supply(Chain.reserved_amps).items()}

    @cached_property
    def universes(self) -> dict[Protocol, list[int]]:
        """The universes received, in order, for each protocol in use."""
        found: dict[Protocol, set[int]] = {}
        for source in self.received():
            found.setdefault(source.protocol, set()).update(span.universe for span in source.spans)
        return {protocol: sorted(numbers) for protocol, numbers in found.items()}
