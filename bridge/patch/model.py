"""The shape of a patch file. Docstrings here become the descriptions in the JSON Schema."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator

from bridge.chips import DEFAULT_CHIP, Framing
from bridge.patch.fields import (
    MAX_CHAIN_PIXELS,
    Address,
    Amps,
    Balance,
    Bits,
    Colour,
    Fraction,
    Gamma,
    LossAction,
    MergeMode,
    Model,
    Name,
    PixelCount,
    Port,
    ProtocolName,
    one_or_many,
    spelled,
    switch,
)
from bridge.patch.matrix import Matrix
from bridge.patch.orders import SourceOrder, WireOrder
from bridge.patch.player import Location, PlayerSettings
from bridge.patch.unattended import Mqtt, ShowStart

FORMAT_VERSION = 1
MAX_CHAINS = 4096
MAX_GPIO = 200


def _ipv4(address: str) -> str:
    if ":" in address:
        raise ValueError("must be an IPv4 address; for sACN over IPv6 set `ipv6: true`")
    return address


class Input(Model):
    bind: Annotated[Address, AfterValidator(_ipv4)] = "0.0.0.0"
    """The local address to listen on."""
    port: Port
    merge: MergeMode = "htp"
    """How senders of equal priority combine: the highest level, or the latest change."""
    sync: bool = True
    """Hold data for ArtSync, E1.31 sync or DDP PUSH, when the sender uses it."""


class ArtnetInput(Input):
    port: Port = 6454
    discovery: bool = True
    """Answer ArtPoll."""


class SacnInput(Input):
    port: Port = 5568
    multicast: bool = True
    """Join the multicast group of each patched universe."""
    interfaces: Annotated[tuple[Name, ...], BeforeValidator(one_or_many, json_schema_input_type=str | list[str])] = ()
    """Names or addresses of the interfaces to join on; all by default."""
    ipv6: bool = False
    """Listen on IPv6 as well."""
    sampling: float = Field(default=0, ge=0, le=10)
    """Seconds to gather sources at start before showing any; ETC uses 1.5."""
    freeze_on_sync_loss: bool = False
    """Stay frozen when sync stops, as the standard asks unless the sender sets force-sync."""


class DdpInput(Input):
    port: Port = 4048
    merge: MergeMode = "ltp"
    discovery: bool = True
    """Answer status and config queries."""


class Inputs(Model):
    artnet: ArtnetInput = ArtnetInput()
    sacn: SacnInput = SacnInput()
    ddp: DdpInput = DdpInput()


class Web(Model):
    bind: Address = "127.0.0.1"
    port: Port = 8080
    token: str | None = Field(default=None, min_length=8, max_length=200, pattern=r"^[!-~]+$")
    """Needed for every change when `bind` is not loopback; made up at start when left out."""
    hosts: tuple[Name, ...] = ()
    """Further host names under which the page may be opened."""


_Uploads = Literal["ask", "apply"]


class Xlights(Model):
    bind: Address = "0.0.0.0"
    port: Port = 80
    """xLights knows no other."""
    uploads: Annotated[_Uploads, spelled(_Uploads)] = "ask"
    """Whether an upload waits on the page, or is applied at once. Anyone on the network can make one."""


class OutputSettings(Model):
    """The keys of one output. Each backend extends this with its own."""

    backend: str


class Supply(Model):
    max_amps: Amps


def _ordered(window: tuple[int, int]) -> tuple[int, int]:
    if window[0] > window[1]:
        raise ValueError("the shortest time is above the longest; write [shortest, longest]")
    return window


_Nanoseconds = Annotated[int, Field(ge=20, le=100_000)]
_Window = Annotated[tuple[_Nanoseconds, _Nanoseconds], AfterValidator(_ordered)]


class ChipEntry(Model):
    """A chip of your own: a one-wire one, with its windows as [shortest, longest] in ns, or a clocked one."""

    t0h: _Window | None = None
    t0l: _Window | None = None
    t1h: _Window | None = None
    t1l: _Window | None = None
    period: _Window | None = None
    clocked: Annotated[Framing, spelled(Framing, sk9822="apa102", sk9822hd="apa102-hd")] | None = None
    """In place of the windows: the chip whose framing it has."""
    bits: Bits | None = None
    """Of each level; 8 by default, and 16 for hd108."""
    reset_us: float = Field(default=300, gt=0, le=50_000)
    order: WireOrder = "RGB"
    ma_per_channel: float | None = Field(default=None, gt=0, le=10_000)
    resting_ma: float = Field(default=0, ge=0, le=1000)


def _pixel_id(number: int) -> int:
    if number == 246:
        raise ValueError("DDP keeps ID 246 for control messages; use another")
    return number


class Source(Model):
    protocol: ProtocolName
    universe: int | None = Field(default=None, ge=0, le=63999)
    """The number on the wire. DDP has none."""
    id: Annotated[int, Field(ge=1, le=249), AfterValidator(_pixel_id)] | None = None
    """For DDP, the destination ID to read; any by default."""
    channel: int = Field(default=1, ge=1, le=2**32)
    """Counts from 1. For DDP, the byte offset + 1."""
    universe_size: int | None = Field(default=None, ge=1, le=512)
    """Channels used in each universe; by default the whole pixels that fit, as 510 for RGB and 512 for RGBW."""
    order: SourceOrder | None = None
    """How the sender packs a pixel: R, G, B, W, C (cool), T (temperature), L (one level), D (dimmer), X (ignored)."""
    bits: Bits = 8
    """With 16, each level is two channels: coarse, then fine."""
    tint: Colour = ()
    """The colour of `order: L`."""


Sources = Annotated[
    tuple[Source, ...],
    Field(max_length=8),
    BeforeValidator(one_or_many, json_schema_input_type=Source | list[Source]),
]


class Run(Model):
    """The keys that say where a run of pixels gets its colours."""

    pixels: PixelCount | None = None
    """Physical pixels."""
    source: Sources = ()
    """One source, or several in order of preference."""
    reverse: bool = False
    zigzag: int = Field(default=0, ge=0, le=MAX_CHAIN_PIXELS)
    """Every second run of this many pixels is reversed."""
    group: PixelCount = 1
    """Neighbouring pixels that show one colour."""
    matrix: Matrix | None = None
    map: tuple[Annotated[int, Field(ge=0, lt=MAX_CHAIN_PIXELS)] | None, ...] | None = None
    """For each pixel on the wire, the source pixel it shows, from 0; null is black."""
    order: WireOrder | None = None
    """Colour order on the pixel wire; the chip's by default."""
    max_amps: Amps | None = None
    supply: Name | None = None
    """The entry of `supplies` that feeds these pixels."""


class SegmentEntry(Run):
    name: Name | None = None
    skip: PixelCount | None = None
    """Pixels that stay black."""
    brightness: Fraction = 1.0
    """Multiplies the chain's."""
    gamma: Gamma | None = None
    """Replaces the chain's."""


_Advance = Literal["next-channel", "next-universe", "same"]


class Repeat(Model):
    count: int = Field(ge=1, le=MAX_CHAINS)
    source: Annotated[_Advance, spelled(_Advance)] = "next-channel"
    """Where each copy reads, relative to the one before."""


def _count_alone(value: Any) -> Any:
    return {"count": value} if isinstance(value, str | int) else value


_White = Literal["source", "extract", "none"]


class ChainEntry(Run):
    """One data line."""

    name: Name
    output: Name
    gpio: int | None = Field(default=None, ge=0, le=MAX_GPIO)
    """Its pin, on a node or a `dpi` output; with `repeat`, that of the first copy."""
    chip: Name = DEFAULT_CHIP
    segments: tuple[SegmentEntry, ...] | None = Field(default=None, max_length=4096)
    """In place of `pixels` and `source`, in wire order."""
    brightness: Fraction = 1.0
    gamma: Gamma = (1.0,)
    white_balance: Balance = (1.0,)
    """A factor each for R, G, B and any whites."""
    white: Annotated[_White, spelled(_White, off="none")] = "source"
    """For RGBW pixels: a fourth source channel, extracted from RGB, or unused."""
    dither: bool = False
    """Show levels between the chip's steps, by alternating them as fast as the wire allows."""
    interpolate: bool = False
    """Blend from each source frame to the next, at the cost of up to one frame of delay."""
    dimmer: Source | None = None
    """One channel that dims the whole chain."""
    ma_per_channel: float | None = Field(default=None, gt=0, le=10_000)
    on_loss: LossAction = "hold"
    loss_timeout: float | None = Field(default=None, gt=0, le=86_400)
    """Seconds of silence that count as loss; the protocol's by default."""
    fade_time: float = Field(default=1.0, gt=0, le=3600)
    """Seconds that `on_loss: fade` takes."""
    repeat: Annotated[Repeat, BeforeValidator(_count_alone, json_schema_input_type=Repeat | int)] | None = None
    """Makes like chains; {n} in `name`, `output` and `supply` becomes 1, 2, 3..."""


_Stop = Literal["blackout", "hold"]


class Settings(Model):
    """The keys at the top of the file that hold for the whole bridge."""

    version: int = FORMAT_VERSION
    name: Name = "pixelbridge"
    """What consoles call this bridge."""
    inputs: Inputs = Inputs()
    web: Annotated[Web | None, BeforeValidator(switch, json_schema_input_type=Web | bool)] = Web()
    xlights: Annotated[Xlights | None, BeforeValidator(switch, json_schema_input_type=Xlights | bool)] = None
    """Take uploads from xLights."""
    location: Location | None = None
    """Where the house is, for sunrise and sunset."""
    player: Annotated[PlayerSettings | None, BeforeValidator(switch, json_schema_input_type=PlayerSettings | bool)] = (
        None
    )
    """Play and record FSEQ files."""
    show_starts: tuple[ShowStart, ...] = Field(default=(), max_length=4096)
    """Where universes lie in an FSEQ file; import and upload fill it in."""
    mqtt: Mqtt | None = None
    """A broker, for Home Assistant."""
    frame_deadline: float | None = Field(default=None, ge=0.001, le=1)
    """Seconds to wait for a missing universe after the last one that came; learnt from each sender by default."""
    on_stop: Annotated[_Stop, spelled(_Stop, blank="blackout")] = "blackout"

    @field_validator("player")
    @classmethod
    def _knows_where_it_is(cls, player: PlayerSettings | None, known: ValidationInfo) -> PlayerSettings | None:
        if player and player.needs_location and known.data.get("location", True) is None:
            raise ValueError(
                "goes by the sun, but there is no `location`; add one, as {latitude: 51.5, longitude: -0.1}"
            )
        return player


class PatchFile(Settings):
    """A pixelbridge patch."""

    chips: dict[Name, ChipEntry] = Field(default_factory=dict)
    supplies: dict[Name, Supply] = Field(default_factory=dict)
    outputs: dict[Name, OutputSettings]
    chains: list[ChainEntry]
