"""Home Assistant's MQTT discovery, for a light of the JSON schema and its sensors."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, Field, ValidationError

ONLINE, OFFLINE = "online", "offline"
AUTOMATIC = "Automatic"  # the effect that gives the player back to the patch; a file's name ends in .fseq
_LARGEST_COMMAND = 4096

Json = dict[str, Any]


class Topics(NamedTuple):
    prefix: str
    node: str

    def own(self, name: str) -> str:
        return f"pixelbridge/{self.node}/{name}"

    @property
    def birth(self) -> str:
        """Where Home Assistant says that it has started."""
        return f"{self.prefix}/status"


def discovery(topics: Topics, name: str, version: str, effects: Sequence[str] | None) -> dict[str, Json]:
    """By topic. Without a player there are no `effects`, and no colour."""
    light: Json = {
        "name": None,
        "schema": "json",
        "command_topic": topics.own("set"),
        "state_topic": topics.own("light"),
    }
    light |= {"supported_color_modes": ["brightness" if effects is None else "rgb"]}
    light |= {"brightness": True, "flash": False, "transition": False} | (
        {} if effects is None else {"effect": True, "effect_list": [AUTOMATIC, *effects]}
    )

    def sensor(key: str, **keys: object) -> Json:
        template = f"{{{{ value_json.{key} }}}}"
        return {"name": key.capitalize(), "state_topic": topics.own("sensors"), "value_template": template, **keys}

    entities = {
        ("light", "pixels"): light,
        ("binary_sensor", "signal"): sensor("signal", device_class="connectivity"),
        ("binary_sensor", "lit"): {"name": "Lit", "state_topic": topics.own("lit"), "device_class": "light"},
        ("sensor", "current"): sensor(
            "current", device_class="current", unit_of_measurement="A", state_class="measurement"
        ),
        ("sensor", "findings"): sensor(
            "findings", json_attributes_topic=topics.own("findings"), entity_category="diagnostic"
        ),
    }
    shared = {
        "availability_topic": topics.own("availability"),
        "device": {
            "identifiers": [f"pixelbridge_{topics.node}"],
            "name": name,
            "model": "pixelbridge",
            "sw_version": version,
        },
        "origin": {"name": "pixelbridge", "sw_version": version},
    }
    return {
        f"{topics.prefix}/{kind}/{topics.node}/{key}/config": keys
        | shared
        | {"unique_id": f"pixelbridge_{topics.node}_{key}"}
        for (kind, key), keys in entities.items()
    }


def light_state(brightness: float, blackout: bool, player: Mapping[str, Any] | None) -> Json:
    state: Json = {
        "state": "OFF" if blackout or not brightness else "ON",
        "brightness": max(1, round(brightness * 255)),
        "color_mode": "brightness",
    }
    if player is not None:
        # The white only fills a gap, so it always comes with an effect, which wins when a scene brings both back.
        is_requested = player["reason"] == "request" and (player["file"] or player["colour"])
        colour = dict(zip("rgb", player["colour"] or (255, 255, 255), strict=False))
        state |= {"color_mode": "rgb", "color": colour, "effect": player["file"] if is_requested else AUTOMATIC}
    return state


class Colour(BaseModel):
    r: int = Field(ge=0, le=255)
    g: int = Field(ge=0, le=255)
    b: int = Field(ge=0, le=255)


class Command(BaseModel):
    state: Literal["ON", "OFF"]
    brightness: int | None = Field(default=None, ge=0, le=255)
    color: Colour | None = None
    effect: str | None = Field(default=None, max_length=200)

    @property
    def plain_colour(self) -> tuple[int, int, int] | None:
        """A scene repeats all that the light reported. Beside an effect, that colour was not what the user chose."""
        has_effect = (self.effect or "").lower() not in ("", "off", "none")
        return (self.color.r, self.color.g, self.color.b) if self.color and not has_effect else None

    def after(self, earlier: "Command | None") -> "Command":
        """One that does what both would."""
        kept = earlier.model_dump(exclude_none=True) if earlier else {}
        if self.color or self.effect:
            kept = {key: value for key, value in kept.items() if key not in ("color", "effect")}
        return Command.model_validate(kept | self.model_dump(exclude_none=True))


def command(payload: object) -> Command | None:
    if not isinstance(payload, bytes) or len(payload) > _LARGEST_COMMAND:
        return None
    try:
        return Command.model_validate_json(payload)
    except ValidationError:
        return None


def encoded(message: Json | str) -> str:
    return message if isinstance(message, str) else json.dumps(message)
