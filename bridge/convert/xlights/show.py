"""A show's models, with their start channels worked out."""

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
    shape: Shape | None = None
    strings: list[String] = field(default_factory=list)
    fault: str = ""  # why it has no strings
    loops: bool = False

    @cached_property
    def start_channels(self) -> list[str]:
        """As written, for each string; empty for one that follows the string before."""
        count = len(self.shape.strings) if self.shape else 1
        own = flag(self.element, "Advanced")
        starts = [text(self.element, f"String{string + 1}") if own else "" for string in range(count)]
        return [starts[0] or text(self.element, "StartChannel", default="1"), *starts[1:]]


class Show:
    doubts: Sequence[str] = ()  # about how its files were read

    def __init__(self, networks: Element, layout: Element) -> None:
        self.controllers = controllers(networks)
        self.models: list[Model] = []
        strings = 0
        for element in layout.findall("models/model"):
            self.models.append(_model(element))
            strings += len(self.models[-1].start_channels)
            if strings > MAX_STRINGS:
                raise ShowError(f"the show is over the limit of {MAX_STRINGS:,} strings")
        self._models = {model.name: model for model in reversed(self.models)}
        self.controllers_by_name = {controller.name: controller for controller in reversed(self.controllers)}
        self._universes: dict[tuple[str, int], Network] = {}
        for network in (network for controller in self.controllers for network in controller.networks):
            for address in ("", network.address.lower()) if network.protocol != "ddp" else ():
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
        others = map(self._referenced, model.start_channels)
        return next((other for other in others if other and not (other.strings or other.fault)), None)

    def _place(self, model: Model) -> None:
        assert model.shape
        strings: list[String] = []
        try:
            for start, nodes in zip(model.start_channels, model.shape.strings, strict=True):
                strings.append(
                    String(self._channel(start, model) if start else strings[-1].end, nodes * model.shape.node_size)
                )
        except ShowError as error:
            model.fault = str(error)
        else:
            model.strings = strings

    def _channel(self, start: str, model: Model) -> int:
        where, _, last = start.rpartition(":")
        channel, name = whole_number(last, "its start channel"), where[1:].strip()
        if start[0] in "<>@":
            other = self._referenced(start)
            if other is None or other.fault:
                model.loops = bool(other and other.loops)
                why = "does not exist" if other is None else "is in a loop" if other.loops else "has no known channels"
                raise ShowError(f"it starts at the model {quoted(name)}, which {why}")
            return (
                channel
                - 1
                + (min(s.start for s in other.strings) if start[0] == "@" else max(s.end for s in other.strings))
            )
        if start[0] == "!":
            if name not in self.controllers_by_name:
                raise ShowError(f"it starts on the controller {quoted(name)}, which does not exist")
            return self.controllers_by_name[name].start + channel - 1
        if start[0] == "#":
            address, _, universe = name.rpartition(":")
            network = self._universes.get((address.lower(), whole_number(universe, "its universe")))
            if network is None:
                raise ShowError(f"it starts in the universe {quoted(name)}, which no controller has")
            return network.start + channel - 1
        return channel  # xLights takes the old `output:channel` form as show-wide too


def _model(element: Element) -> Model:
    connection = element.find("ControllerConnection")
    if connection is None:  # older files have it as an attribute, `ws2811:3`
        protocol, _, port = text(element, "ControllerConnection").partition(":")
        connection = Element("ControllerConnection", Protocol=protocol, Port=port.partition(":")[0])
    model = Model(element, text(element, "name"), connection)
    try:
        model.port = number(connection, "Port", default=0)
        model.shape = shape(element)
    except ShowError as error:
        model.fault = str(error)
    return model
