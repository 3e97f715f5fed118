"""What xLights' FPP driver sends on Upload Input and Upload Output."""

import bisect
from collections.abc import Iterator
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, alias_generators

from bridge.convert.xlights import ShowError
from bridge.convert.xlights.networks import Network
from bridge.convert.xlights.segments import PixelString
from bridge.patch.fields import MAX_CHAIN_PIXELS
from bridge.text import printable

MAX_PORTS = 256
_MAX_UNIVERSES = 32_768
_KINDS = {0: "E131", 1: "E131", 2: "ArtNet", 3: "ArtNet", 9: "ArtNet"}
_ALL_OF_DDP = Network("DDP", "", 0, 1, 2**32, keeps_numbers=True)

_Count = Annotated[int, Field(ge=0, le=MAX_CHAIN_PIXELS)]
_Channel = Annotated[int, Field(ge=0, lt=2**31)]


class _Document(BaseModel):
    model_config = ConfigDict(alias_generator=alias_generators.to_camel, allow_inf_nan=False, frozen=True)


D = TypeVar("D", bound=_Document)


def read(model: type[D], body: bytes) -> D:
    try:
        return model.model_validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        raise ShowError(printable(f"{'.'.join(map(str, first['loc'])) or 'its body'}: {first['msg']}")) from None


class _Universes(_Document):
    id: int = Field(ge=0, le=63999)
    universe_count: int = Field(default=1, ge=1, le=_MAX_UNIVERSES)
    channel_count: _Channel
    start_channel: _Channel
    type: int


class _Input(_Document):
    universes: tuple[_Universes, ...] = ()


class Inputs(_Document):
    channel_inputs: tuple[_Input, ...]

    def networks(self) -> list[Network]:
        """With no universes it is DDP, which must then keep the show's channel numbers."""
        runs = [run for entry in self.channel_inputs for run in entry.universes if run.type in _KINDS]
        if sum(run.universe_count for run in runs) > _MAX_UNIVERSES:
            raise ShowError(f"it has more than the limit of {_MAX_UNIVERSES:,} universes")
        if odd := next((run for run in runs if not 1 <= run.channel_count <= 512), None):
            raise ShowError(f"universe {odd.id} cannot have {odd.channel_count} channels")
        found = [
            Network(
                _KINDS[run.type], "", run.id + n, run.start_channel + n * run.channel_count, run.channel_count, True
            )
            for run in runs
            for n in range(run.universe_count)
        ]
        return sorted(found, key=lambda network: network.start) or [_ALL_OF_DDP]


class _String(_Document):
    description: str = ""
    start_channel: _Channel  # from 0
    pixel_count: _Count  # with grouping, without nulls
    null_nodes: _Count = 0
    end_nulls: _Count = 0
    color_order: str = Field(default="RGB", max_length=8)
    brightness: float = Field(default=100, ge=0, le=100)
    gamma: float = Field(default=1, ge=0.1, le=10)
    group_count: _Count = 0
    reverse: bool = False
    zig_zag: _Count = 0

    def as_string(self) -> PixelString:
        order, group = self.color_order.upper(), max(1, self.group_count)
        sent = "" if len(order) == 1 else "RGBWC"[: max(3, len(order))]  # the model's own order passes through
        return PixelString(
            model=self.description,
            name=self.description,
            start=self.start_channel + 1,
            size=-(-self.pixel_count // group) * (len(sent) or 1),
            sent=sent,
            shuffle=order if sent else "",
            group=group,
            reverse=self.reverse,
            zigzag=self.zig_zag,
            nulls=self.null_nodes,
            end_nulls=self.end_nulls,
            brightness=self.brightness / 100,
            gamma=self.gamma,
        )


class _Port(_Document):
    port_number: int = Field(ge=0, lt=MAX_PORTS)
    virtual_strings: tuple[_String, ...] = ()
    # Those of smart remotes B to F.
    virtual_strings_b: tuple[_String, ...] = ()
    virtual_strings_c: tuple[_String, ...] = ()
    virtual_strings_d: tuple[_String, ...] = ()
    virtual_strings_e: tuple[_String, ...] = ()
    virtual_strings_f: tuple[_String, ...] = ()

    def remotes(self) -> list[list[PixelString]]:
        lists: Iterator[Any] = (value for key, value in self if key.startswith("virtual_strings"))
        return [[string.as_string() for string in strings if string.pixel_count] for strings in lists]


class _Output(_Document):
    outputs: tuple[_Port, ...] = ()


class Outputs(_Document):
    channel_outputs: tuple[_Output, ...]

    def ports(self) -> dict[int, list[list[PixelString]]]:
        """By number, from 1: the strings on the port itself, then those on each further smart remote."""
        ports = [port for entry in self.channel_outputs for port in entry.outputs]
        found = {port.port_number + 1: port.remotes() for port in ports}
        if len(found) < len(ports):
            raise ShowError("it names a port twice")
        return dict(sorted(found.items()))


class Upload(_Document):
    """The two buttons together."""

    inputs: Inputs | None = None
    outputs: Outputs | None = None

    @property
    def is_of_a_piece(self) -> bool:
        """Whether every string starts in a universe. If not, the two were sent for different layouts."""
        networks = self.inputs.networks() if self.inputs else [_ALL_OF_DDP]
        starts = [network.start for network in networks]
        ports = self.outputs.ports().values() if self.outputs else ()
        firsts = (string.start for remotes in ports for strings in remotes for string in strings)
        return all(starts[0] <= first < networks[bisect.bisect(starts, first) - 1].end for first in firsts)
