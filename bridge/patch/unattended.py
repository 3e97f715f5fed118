"""The keys of a rig that runs without a console: where its files' channels lie, and Home Assistant's broker."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bridge.patch.fields import Model, Name, Port, ProtocolName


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
    port: Port | None = None
    """1883 by default, and 8883 with `tls`."""
    tls: bool = False
    """Encrypt the connection, and check the broker's certificate."""
    ca: Name | None = None
    """A PEM file to trust in place of the system's authorities, counted from the patch's own folder."""
    username: Name | None = None
    password: Annotated[str | None, Field(max_length=200), BeforeValidator(_given)] = None
    discovery_prefix: str = Field(default="homeassistant", pattern=r"^[\w-]+(/[\w-]+)*$", max_length=100)

    @model_validator(mode="after")
    def _uses_its_ca(self) -> Self:
        if self.ca and not self.tls:
            raise ValueError("has `ca`, but would connect without encryption; add `tls: true`")
        return self

    @property
    def broker_port(self) -> int:
        return self.port or (8883 if self.tls else 1883)
