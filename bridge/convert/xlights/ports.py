"""What is plugged into each port of one controller."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from bridge.convert.xlights import DESCRIPTION_MARK, ShowError
from bridge.convert.xlights.files import flag, text
from bridge.convert.xlights.networks import Controller
from bridge.convert.xlights.shapes import node_order
from bridge.convert.xlights.show import Model, Show, String
from bridge.text import quoted, squashed

_NOT_PIXELS = ("dmx", "opendmx", "pixelnet", "renard", "lor", "genericserial", "virtualmatrix", "ledpanel", "pwm")


@dataclass
class Notes:
    """What could not be carried over."""

    lines: dict[str, None] = field(default_factory=dict)

    def add(self, model: Model, what: str) -> None:
        self.add_named(model.name, what)

    def add_named(self, model: str, what: str) -> None:
        self.lines[f"model {quoted(model, 200)}: {what}"] = None


@dataclass
class Plug:
    """One string of a model, on one port."""

    model: Model
    name: str
    string: String
    order: str  # as xLights sends it

    @cached_property
    def extras(self) -> dict[str, Any]:
        """What our own export put in the model's description."""
        description = text(self.model.element, "Description")
        try:
            extras = json.loads(description.removeprefix(DESCRIPTION_MARK))
        except (ValueError, RecursionError):
            return {}
        return extras if description.startswith(DESCRIPTION_MARK) and isinstance(extras, dict) else {}


def ports(show: Show, controller: Controller, notes: Notes, strict: bool = True) -> dict[int, list[Plug]]:
    found: dict[int, list[Plug]] = {}
    for model in show.models:
        if model.fault:
            _unplaced(show, model, controller, notes, strict)
            continue
        strings = _by_port(model)
        ours = {n: s for n, s in enumerate(strings) if s.start < controller.end and s.end > controller.start and s.size}
        protocol = text(model.connection, "Protocol")
        if not ours:
            if text(model.element, "Controller") == controller.name:
                notes.add(model, "left out: it has no channels on this controller")
        elif not model.port:
            notes.add(model, "left out: it is on no port")
        elif squashed(protocol).startswith(_NOT_PIXELS):
            notes.add(model, f"left out: its port speaks {quoted(protocol)}, which is not for pixels")
        elif model.shape and model.shape.node_size not in (1, 3, 4):
            notes.add(
                model, f"left out: its nodes have {model.shape.node_size} channels; later pixels on its port will shift"
            )
        else:
            order = node_order(model.element) if model.shape and model.shape.node_size > 1 else ""
            for number, string in ours.items():
                name = model.name if len(strings) == 1 else f"{model.name} (string {number + 1})"
                found.setdefault(model.port + number, []).append(Plug(model, name, string, order or ""))
    return {port: _in_wire_order(plugs, notes) for port, plugs in sorted(found.items())}


def _unplaced(show: Show, model: Model, controller: Controller, notes: Notes, strict: bool) -> None:
    start = model.start_channels[0]
    claimed = start[1:].rpartition(":")[0] if start.startswith("!") else text(model.element, "Controller")
    if claimed != controller.name and claimed in show.controllers_by_name:
        return
    if model.loops and strict:
        raise ShowError(
            f"the model {quoted(model.name)} cannot be placed: {model.fault}; mend it in xLights' Layout tab"
        )
    notes.add(model, f"left out: {model.fault}")


def _by_port(model: Model) -> list[String]:
    if model.shape and model.shape.one_port:
        start = min(string.start for string in model.strings)
        return [String(start, max(string.end for string in model.strings) - start)]
    return model.strings


def _in_wire_order(plugs: list[Plug], notes: Notes) -> list[Plug]:
    positions = [plug.extras.get("position") for plug in plugs]
    if all(isinstance(position, int) for position in positions):
        return sorted(plugs, key=lambda plug: plug.extras["position"])
    kept: list[Plug] = []
    for plug in sorted(plugs, key=lambda plug: (plug.string.start, -plug.string.size)):
        last = kept[-1] if kept else None
        if last and not plug.order and not last.order:
            # Single-colour lights on a pixel port are the outputs of its chips: one run covers them all.
            last.string = String(last.string.start, max(last.string.end, plug.string.end) - last.string.start)
            notes.add(plug.model, f"has single-colour nodes; its channels are in the segment {quoted(last.name)}")
        elif last and plug.string.end <= last.string.end:
            notes.add(plug.model, f"has no segment of its own: its channels are those of {quoted(last.name)}")
        else:
            if last and plug.string.start < last.string.end:
                notes.add(plug.model, f"overlaps {quoted(last.name)}, and is wired after it in full")
            kept.append(plug)
    for plug in kept:
        _note_unsupported(plug.model, notes)
    return kept


def _note_unsupported(model: Model, notes: Notes) -> None:
    connection = model.connection
    if text(connection, "SmartRemote") not in ("", "0"):
        notes.add(model, "its smart remote is not carried over: wire it straight to the chain")
    if text(connection, "ts") not in ("", "0", "1"):
        notes.add(model, "its smart T's are not carried over: each string gets a port")
    if flag(model.element, "IndivSegs") and flag(model.element, "Advanced"):
        notes.add(model, "the start channels of its poly line's segments are taken to be consecutive")
    if text(model.element, "DisplayAs") == "Poly Line" and text(model.element, "DropPattern") not in ("", "1"):
        notes.add(model, "has a drop pattern: check its pixel count")
