"""The keys of a rig that runs without a console: the player, and Home Assistant's broker."""

import datetime
import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from bridge.patch.fields import Model, Name, Port, ProtocolName, one_or_many


def _time_of_day(value: Any) -> Any:
    found = re.fullmatch(r"([01]?[0-9]|2[0-4])[:.]([0-5][0-9])", str(value).strip())
    if not found:
        raise ValueError("is not a time of day; write it on the 24-hour clock, as 17:30")
    return datetime.time(int(found[1]) % 24, int(found[2]))


_TimeOfDay = Annotated[datetime.time, BeforeValidator(_time_of_day), WithJsonSchema({"type": "string"})]


def _file_name(value: str) -> str:
    if "/" in value or "\\" in value:
        raise ValueError("has a folder in it; give the file's name alone, and its folder as `folder`")
    return value


_FileName = Annotated[Name, AfterValidator(_file_name)]


class PlayerSettings(Model):
    folder: Name = "shows"
    """Where the FSEQ files are, counted from the patch's own folder."""
    idle: _FileName | None = None
    """A file to loop wherever no sender is live."""
    playlist: Annotated[
        tuple[_FileName, ...],
        Field(max_length=1000),
        BeforeValidator(one_or_many, json_schema_input_type=str | list[str]),
    ] = ()
    """Files to loop in turn, before `idle`."""
    on_at: _TimeOfDay | None = None
    """When the playlist, or with none the idle file, starts each day."""
    off_at: _TimeOfDay | None = None
    multisync: bool = False
    """Follow an FPP or xSchedule player. Anyone on the network can be one."""

    @model_validator(mode="after")
    def _has_both_times(self) -> Self:
        if (self.on_at is None) != (self.off_at is None):
            raise ValueError("has only one of `on_at` and `off_at`; give both")
        if self.on_at and self.on_at == self.off_at:
            raise ValueError("has one time as `on_at` and `off_at`; for all day, remove both")
        return self


class ShowStart(Model):
    protocol: ProtocolName
    universe: int | None = Field(default=None, ge=0, le=63999)
    channel: int = Field(ge=1, le=2**32)
    """The channel of the show, and of its FSEQ files, that is the first of this universe, or of DDP."""


def _host(value: str) -> str:
    """The message must not repeat it: a URL may have the password in it."""
    if not re.fullmatch(r"[\w.-]+|[0-9a-fA-F]*(:[0-9a-fA-F]*){2,7}", value):
        raise ValueError("is not a host name or address; give `port`, `username` and `password` as keys of their own")
    return value


def _given(value: Any) -> Any:
    if value is None:
        raise ValueError("has no value; put it in quotes, or remove the key")
    return value


class Mqtt(Model):
    host: Annotated[str, Field(max_length=253), AfterValidator(_host)]
    port: Port = 1883
    username: Name | None = None
    password: Annotated[str | None, Field(max_length=200), BeforeValidator(_given)] = None
    discovery_prefix: str = Field(default="homeassistant", pattern=r"^[\w-]+(/[\w-]+)*$", max_length=100)
