"""The overlays of config.txt, each with the parameters that the firmware gives it."""

import re
from typing import NamedTuple

Settings = list[tuple[str, str]]


class Overlay(NamedTuple):
    name: str
    text: str  # all that follows `dtoverlay=` on its line
    below: dict[str, str]  # from the `dtparam` lines between it and the next overlay

    @property
    def parameters(self) -> dict[str, str]:
        return parameters(self.text[len(self.name) + 1 :]) | self.below


def parameters(text: str) -> dict[str, str]:
    """A name without a value is turned on."""
    items = (item.partition("=") for item in text.split(",") if item.strip())
    return {name.strip(): value.strip() or "on" for name, _, value in items}


def is_on(value: str) -> bool:
    return value.lower() not in ("0", "off", "n", "no", "false", "disabled")


def overlays(settings: Settings) -> list[Overlay]:
    found = [Overlay("", "", {})]  # a bare `dtoverlay=` also has no name, and ends the one above it
    for key, value in settings:
        if key == "dtoverlay":
            found.append(Overlay(re.split(r"[,:\s]", value)[0], value, {}))
        elif key == "dtparam":
            found[-1].below.update(parameters(value))
    return [overlay for overlay in found if overlay.name]
