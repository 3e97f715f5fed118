"""A show's models, with their start channels worked out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self
from xml.etree.ElementTree import Element

from bridge.convert.xlights import LAYOUT_FILE, NETWORKS_FILE, ShowError, files
from bridge.convert.xlights.files import flag, number, text, whole_number
from bridge.convert.xlights.networks import Network, controllers
from bridge.convert.xlights.shapes import Shape, shape
from bridge.text import quoted

MAX_STRINGS = 200_000


class String(NamedTuple):
    start: int  # show-wide, from 1
    size: int

    @property
    def end(self) -> int:
        return self.start + self.size


@dataclass(eq=False)
class Model:
    element: Element
    name: str
    connection: Element
    port: int = 0  # 0: none
    remote: int = 0  # its first smart remote, from 1
    cascade: int = 1  # how many remotes its strings are spread over
    smart_ts: int = 0
    shape: Shape | None = None
    strings: list[String] = field(default_factory=list)
    channels: String = field(init=False)  # from its lowest node to its highest: what other models start from
    fault: str = ""  # why it has no strings
    loops: bool = False

    @cached_property
    def start_channels(self) -> list[str]:
        """As written, for each string; empty for one that is placed from the first."""
        count = len(self.shape.strings) if self.shape else 1
        own = flag(self.element, "Advanced")
        starts = [text(self.element, f"String{string + 1}") if own else "" for string in range(count)]
        return [starts[0] or text(self.element, "StartChannel", default="1"), *starts[1:]]


class Show:
    doubts: Sequence[str] = ()  # about how its files were read

    def __init__(self, networks: Element, layout: Element) -> None:
        self.controllers = controllers(networks)
        self._models: dict[str, Model] = {}
        strings = 0
        for model in map(_model, layout.findall("models/model")):
            self._models[model.name] = model  # of two with one name, xLights keeps the later
            strings += len(model.start_channels)
            if strings > MAX_STRINGS:
                raise ShowError(f"the show is over the limit of {MAX_STRINGS:,} strings")
        self.models = list(self._models.values())
        self.controllers_by_name = {controller.name: controller for controller in self.controllers}
        self._universes: dict[tuple[str, int], Network] = {}
        for network in (network for controller in self.controllers for network in controller.networks):
            for address in ("", network.address.lower()) if network.protocol else ():
                self._universes.setdefault((address, network.universe), network)
        for model in self.models:
            self._resolve(model)

    @classmethod
    def load(cls, folder: Path) -> Self:
        doubts: list[str] = []
        show = cls(
            files.read(folder, NETWORKS_FILE, "Networks", doubts), files.read(folder, LAYOUT_FILE, "xrgb", doubts)
        )
        show.doubts = doubts
        return show

    def _resolve(self, model: Model) -> None:
        """Without recursion, since thousands of models may each follow the one before."""
        path = {model: None}
        while path:
            model = next(reversed(path))
            needed = None if model.strings or model.fault else self._first_unresolved_reference(model)
            if needed is None:
                if not (model.strings or model.fault):
                    self._place(model)
                path.popitem()
            elif needed in path:
                model.fault, model.loops = f"its start channel is in a loop with {quoted(needed.name)}", True
            else:
                path[needed] = None

    def _referenced(self, start: str) -> Model | None:
        return self._models.get(start[1:].rpartition(":")[0].strip()) if start[:1] in ("<", ">", "@") else None

    def _first_unresolved_reference(self, model: Model) -> Model | None:
        first, *later = map(self._referenced, model.start_channels)
        others = [first, *(other for other in later if other is not model)]
        return next((other for other in others if other and not (other.strings or other.fault)), None)

    def _place(self, model: Model) -> None:
        assert model.shape
        size, extent = model.shape.node_size, model.shape.extent
        try:
            origin = self._channel(model.start_channels[0], model)
            if flag(model.element, "Advanced"):  # the first string's own channel is given
                origin -= model.shape.strings[0].offset * size
            model.channels = String(origin, 0)  # a later string may start from the model's own first channel
            model.strings = [
                String(self._channel(start, model) if n and start else origin + run.offset * size, run.nodes * size)
                for n, (start, run) in enumerate(zip(model.start_channels, model.shape.strings, strict=True))
            ]
        except ShowError as error:
            model.fault = str(error)
            return
        first, end = min(s.start for s in model.strings), max(s.end for s in model.strings)
        if extent:
            lowest = first + extent.offset * size
            first, end = lowest, max(end, lowest + extent.nodes * size)
        model.channels = String(first, end - first)

    def _channel(self, start: str, model: Model) -> int:
        where, _, last = start.rpartition(":")
        digits = re.match(r"\s*[-+]?[0-9]{1,10}(?![0-9])", last)  # xLights ignores what follows the number
        if not digits:
            raise ShowError(f"its start channel is {quoted(start)}, which has no channel number")
        channel = self._base(start[0], where[1:].strip(), model) + int(digits[0]) - 1
        if channel < 1:
            raise ShowError(f"its start channel {quoted(start)} is before the show's first")
        return channel

    def _base(self, mark: str, name: str, model: Model) -> int:
        """The show-wide channel that a start channel counts from."""
        if mark in "<>@":
            other = self._models.get(name)
            if other is None or other.fault:
                model.loops = bool(other and other.loops)
                why = "does not exist" if other is None else "is in a loop" if other.loops else "has no known channels"
                raise ShowError(f"it starts at the model {quoted(name)}, which {why}")
            return other.channels.start if mark == "@" else other.channels.end
        if mark == "!":
            if name not in self.controllers_by_name:
                raise ShowError(f"it starts on the controller {quoted(name)}, which does not exist")
            return self.controllers_by_name[name].start
        if mark == "#":
            address, _, universe = name.rpartition(":")
            network = self._universes.get((address.lower(), whole_number(universe, "its universe")))
            if network is None:
                raise ShowError(f"it starts in the universe {quoted(name)}, which no controller has")
            return network.start
        return 1  # xLights takes the old `output:channel` form as show-wide too


def _model(element: Element) -> Model:
    connection = element.find("ControllerConnection")
    if connection is None:  # older files have it as an attribute, `ws2811:3`
        protocol, _, port = text(element, "ControllerConnection").partition(":")
        connection = Element("ControllerConnection", Protocol=protocol, Port=port.partition(":")[0])
    model = Model(element, text(element, "name"), connection)
    try:
        model.port = number(connection, "Port", default=0)
        model.remote = number(connection, "SmartRemote", default=0)
        model.cascade = max(1, number(connection, "SRMaxCascade", default=1))
        model.smart_ts = number(connection, "ts", default=0)
        model.shape = shape(element)
    except ShowError as error:
        model.fault = str(error)
    return model
