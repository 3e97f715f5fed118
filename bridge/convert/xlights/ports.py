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

_PORTS_A_REMOTE = 4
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
    remote: int = 0  # its smart remote, from 1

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
        ours = {n: string for n, string in enumerate(strings) if _is_on(controller, string, len(strings) == 1)}
        protocol = text(model.connection, "Protocol")
        if not ours:
            if text(model.element, "Controller") == controller.name:
                notes.add(model, "left out: it has no channels on this controller")
        elif not model.port:
            notes.add(model, "left out: it is on no port")
        elif squashed(protocol).startswith(_NOT_PIXELS):
            notes.add(model, f"left out: its port speaks {quoted(protocol)}, which is not for pixels")
        elif model.shape and model.shape.node_size > 1 and not node_order(model.element):
            notes.add(
                model, f"left out: its nodes have {model.shape.node_size} channels; later pixels on its port will shift"
            )
        else:
            order = node_order(model.element) if model.shape and model.shape.node_size > 1 else ""
            for index, string in ours.items():
                name = model.name if len(strings) == 1 else f"{model.name} (string {index + 1})"
                port, remote = _socket(model, index)
                found.setdefault(port, []).append(Plug(model, name, string, order or "", remote))
    return {port: _in_wire_order(plugs, notes) for port, plugs in sorted(found.items())}


def _unplaced(show: Show, model: Model, controller: Controller, notes: Notes, strict: bool) -> None:
    start = model.start_channels[0]
    claimed = start[1:].rpartition(":")[0] if start.startswith("!") else text(model.element, "Controller")
    if claimed != controller.name and claimed in show.controllers_by_name:
        return
    if model.loops and strict:
        raise ShowError(
            f"the model {quoted(model.name)} cannot be placed: {model.fault}; fix it in xLights' Layout tab"
        )
    notes.add(model, f"left out: {model.fault}")


def _is_on(controller: Controller, string: String, whole_model: bool) -> bool:
    """One of several strings belongs where it starts; a whole model also where it ends."""
    reach = string.end if whole_model else string.start + 1
    return string.size > 0 and string.start < controller.end and reach > controller.start


def _by_port(model: Model) -> list[String]:
    """Smart T's put several strings on a port."""
    strings = model.strings
    together = len(strings) if model.shape and model.shape.one_port else max(1, model.smart_ts)
    groups = (strings[first : first + together] for first in range(0, len(strings), together))
    bounds = ((min(string.start for string in group), max(string.end for string in group)) for group in groups)
    return [String(start, end - start) for start, end in bounds]


def _socket(model: Model, string: int) -> tuple[int, int]:
    """A string's port and smart remote. A cascade fills each port's remotes first, or else each remote's ports."""
    if not model.remote:
        return model.port + string, 0
    if flag(model.connection, "SRCascadeOnPort"):
        port, remote = divmod(string, model.cascade)
        return model.port + port, model.remote + remote
    bank, first = divmod(model.port - 1, _PORTS_A_REMOTE)
    filled, socket = divmod(first + string, _PORTS_A_REMOTE)
    banks, remote = divmod(filled, model.cascade)
    return (bank + banks) * _PORTS_A_REMOTE + socket + 1, model.remote + remote


def _in_wire_order(plugs: list[Plug], notes: Notes) -> list[Plug]:
    positions = [plug.extras.get("position") for plug in plugs]
    if all(isinstance(position, int) for position in positions):
        return sorted(plugs, key=lambda plug: plug.extras["position"])
    kept: list[Plug] = []
    for plug in sorted(plugs, key=lambda plug: (plug.remote, plug.string.start, -plug.string.size)):
        last = kept[-1] if kept and kept[-1].remote == plug.remote else None
        if last and not plug.order and not last.order:
            # Single-colour lights on a pixel port are the outputs of its chips: one run covers them all.
            last.string = String(last.string.start, max(last.string.end, plug.string.end) - last.string.start)
            notes.add(plug.model, f"has single-colour nodes; its channels are in the segment {quoted(last.name)}")
        elif last and plug.string.end <= last.string.end:
            notes.add(plug.model, f"has no segment of its own: its channels are those of {quoted(last.name)}")
        elif last and plug.string.start < last.string.end:
            notes.add(plug.model, f"left out, as xLights leaves it: it overlaps {quoted(last.name)} on its port")
        else:
            kept.append(plug)
    for plug in kept:
        _note_unsupported(plug.model, notes)
    return kept


def _note_unsupported(model: Model, notes: Notes) -> None:
    if model.remote:
        notes.add(model, "is on a smart remote: the strings of a port's remotes are taken as wired one after another")
    if model.smart_ts > 1:
        notes.add(model, "has smart T's: the strings of each port are taken as wired one after another")
    if flag(model.element, "IndivSegs") and flag(model.element, "Advanced"):
        notes.add(model, "the start channels of its poly line's segments are taken to be consecutive")
    if model.shape and model.shape.extent and (missing := model.shape.extent.offset):
        notes.add(model, f"has no node below {missing + 1}, so xLights makes its port {missing} pixels too short")
