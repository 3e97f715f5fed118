"""Value types of the patch, read as people spell them."""

import ipaddress
import re
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    model_validator,
)

from bridge.text import printable, quoted, squashed, suggestion

MAX_CHAIN_PIXELS = 100_000

Rgb = tuple[int, ...]  # three levels, four with white, or five with warm and cool white

COLOURS: dict[str, Rgb] = {
    "black": (0, 0, 0),
    "white": (255, 255, 255),
    "red": (255, 0, 0),
    "green": (0, 255, 0),
    "blue": (0, 0, 255),
    "yellow": (255, 255, 0),
    "cyan": (0, 255, 255),
    "magenta": (255, 0, 255),
    "orange": (255, 165, 0),
    "purple": (128, 0, 128),
}


class Model(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _bare_key_means_defaults(cls, value: Any) -> Any:
        return {} if value is None else value


def spelled(literal: Any, **other_spellings: str) -> BeforeValidator:
    """Accept the words of a Literal in any case and punctuation, and suggest one for a near miss."""
    choices = get_args(literal)
    known = {squashed(choice): choice for choice in choices} | other_spellings

    def pick(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if squashed(value) not in known:
            raise ValueError(f"{quoted(value)} is not known; {suggestion(value, choices, other_spellings)}")
        return known[squashed(value)]

    return BeforeValidator(pick)


def _name(value: str) -> str:
    if not value.strip() or printable(value) != value:
        raise ValueError(f"{quoted(value)} is not a usable name; use letters, digits and punctuation")
    return value


def _address(value: str) -> str:
    try:
        return str(ipaddress.ip_address("127.0.0.1" if value.lower() == "localhost" else value))
    except ValueError:
        fix = "use 0.0.0.0 for every interface, or one of this machine's addresses"
        raise ValueError(f"{quoted(value)} is not an IP address; {fix}") from None


def _is_level(value: Any) -> bool:
    return isinstance(value, str | int) and bool(re.fullmatch("[0-9]{1,3}", str(value))) and int(value) < 256


def parse_colour(value: Any) -> Rgb:
    """A name, hex digits (`ff8800`, `#ff8800`, with white `ff880040`) or a list of levels."""
    if value is None:
        raise ValueError('has no value; a bare # starts a comment, so quote the colour: "#ff8800"')
    if isinstance(value, str):
        if value.lower() in COLOURS:
            return COLOURS[value.lower()]
        if match := re.fullmatch(r"(?:#|0x)?((?:[0-9a-f]{2}){3,5})", value.strip().lower()):
            return tuple(bytes.fromhex(match[1]))
    elif isinstance(value, list | tuple) and len(value) in (3, 4, 5) and all(map(_is_level, value)):
        return tuple(int(level) for level in value)
    raise ValueError(f'{quoted(value)} is not a colour; write a name, "#ff8800" or [255, 136, 0]')


def _loss_action(value: Any) -> Any:
    actions = ("hold", "blackout", "fade")
    if isinstance(value, str) and value.lower() in actions:
        return value.lower()
    try:
        return parse_colour(value)
    except ValueError:
        if not isinstance(value, str):
            raise
        hint = suggestion(value, [*actions, *COLOURS])
        raise ValueError(f"{quoted(value)} is not hold, blackout, fade or a colour; {hint}") from None


def switch(value: Any) -> Any:
    if isinstance(value, str | bool):
        word = str(value).lower()
        if word not in ("false", "no", "off", "true", "yes", "on"):
            raise ValueError("must be true, false or settings; write settings in braces, as {port: 8080}")
        return None if word in ("false", "no", "off") else {}
    return {} if value is None else value


def one_or_many(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _per_channel(values: tuple[float, ...]) -> tuple[float, ...]:
    if not 1 <= len(values) <= 5:
        raise ValueError(f"has {len(values)} numbers; give one, or one each for R, G, B and any whites")
    return values


def _bits(value: int) -> int:
    if value not in (8, 16):
        raise ValueError(f"levels of {value} bits are not supported; use 8 or 16")
    return value


Protocol = Literal["artnet", "sacn", "ddp"]
PROTOCOL_TITLES: dict[str, str] = {"artnet": "Art-Net", "sacn": "sACN", "ddp": "DDP"}
PROTOCOL_SPELLINGS = {"e131": "sacn", "acn": "sacn", "streamingacn": "sacn", "artnet4": "artnet"}
ProtocolName = Annotated[Protocol, spelled(Protocol, **PROTOCOL_SPELLINGS)]

_Merge = Literal["htp", "ltp"]
MergeMode = Annotated[_Merge, spelled(_Merge)]

Name = Annotated[str, Field(max_length=200), AfterValidator(_name)]
Address = Annotated[str, AfterValidator(_address)]
Port = Annotated[int, Field(ge=1, le=65535)]
PixelCount = Annotated[int, Field(ge=1, le=MAX_CHAIN_PIXELS)]
Amps = Annotated[float, Field(gt=0, le=100_000)]
Fraction = Annotated[float, Field(ge=0, le=1)]

_Exponent = Annotated[float, Field(ge=0.1, le=10)]
Gamma = Annotated[
    tuple[_Exponent, ...],
    BeforeValidator(one_or_many, json_schema_input_type=_Exponent | tuple[_Exponent, ...]),
    AfterValidator(_per_channel),
]
Balance = Annotated[tuple[Fraction, ...], AfterValidator(_per_channel)]
Colour = Annotated[
    Rgb, BeforeValidator(parse_colour), WithJsonSchema({"type": ["string", "array"], "examples": ["#ff8800"]})
]
Bits = Annotated[int, AfterValidator(_bits), WithJsonSchema({"enum": [8, 16]})]
LossAction = Annotated[
    Literal["hold", "blackout", "fade"] | Rgb,
    BeforeValidator(_loss_action),
    WithJsonSchema({"type": ["string", "array"], "examples": ["hold", "blackout", "fade", "#ff8800"]}),
]
