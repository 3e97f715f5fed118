"""The keys of a rig that runs without a console: the player, and Home Assistant's broker."""

import datetime
import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from bridge.patch.fields import Model, Name, Port, ProtocolName, one_or_many


def _time_of_day(value: Any) -> Any:
    found = re.fullmatch(r"([01]?[0-9]|2[0-4])[:.]([0-5][0-9])", str(value).strip())
    if not found:
        raise ValueError("is not a time of day; write it on the 24-hour clock, as 17:30")
    return datetime.time(int(found[1]) % 24, int(found[2]))


_TimeOfDay = Annotated[datetime.time, BeforeValidator(_time_of_day), WithJsonSchema({"type": "string"})]


class PlayerSettings(Model):
    folder: Name = "shows"
    """Where the FSEQ files are, counted from the patch's own folder."""
    idle: Name | None = None
    """A file to loop wherever no sender is live."""
    playlist: Annotated[
        tuple[Name, ...], Field(max_length=1000), BeforeValidator(one_or_many, json_schema_input_type=str | list[str])
    ] = ()
    """Files to loop in turn, in place of `idle`."""
    on_at: _TimeOfDay | None = None
    """When the playlist, or with none the idle file, starts each day."""
    off_at: _TimeOfDay | None = None
    multisync: bool = False
    """Follow an FPP or xSchedule player. Anyone on the network can be one."""

    @model_validator(mode="after")
    def _has_both_times(self) -> Self:
        if (self.on_at is None) != (self.off_at is None):
            raise ValueError("has only one of `on_at` and `off_at`; give both")
        return self


class ShowStart(Model):
    protocol: ProtocolName
    universe: int | None = Field(default=None, ge=0, le=63999)
    channel: int = Field(ge=1, le=2**32)
    """The channel of the show, and of its FSEQ files, that is the first of this universe, or of DDP."""


class Mqtt(Model):
    host: Name
    port: Port = 1883
    username: Name | None = None
    password: str | None = Field(default=None, max_length=200)
    discovery_prefix: str = Field(default="homeassistant", pattern=r"^[\w-]+(/[\w-]+)*$", max_length=100)
