"""Finds backends by name: our own, and those of other packages through an entry point."""

from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from bridge.outputs.base import Output
from bridge.outputs.built_in import BuiltInOutput
from bridge.outputs.legacy import with_old_methods
from bridge.patch import OutputSettings

ENTRY_POINT_GROUP = "pixelbridge.outputs"

_BUILT_IN = {
    "virtual": "bridge.outputs.virtual:VirtualOutput",
    "ddp": "bridge.outputs.ddp:DdpOutput",
    "serial": "bridge.outputs.serial:SerialOutput",
    "spi": "bridge.outputs.spi:SpiOutput",
    "rpi_ws281x": "bridge.outputs.rpi_ws281x:RpiWs281xOutput",
    "pi5": "bridge.outputs.pi5:Pi5Output",
    "dpi": "bridge.outputs.dpi:DpiOutput",
}


@cache
def _entry_points() -> dict[str, EntryPoint]:
    found = {name: EntryPoint(name, value, ENTRY_POINT_GROUP) for name, value in _BUILT_IN.items()}
    for point in entry_points(group=ENTRY_POINT_GROUP):
        found.setdefault(point.name, point)
    return found


def backend(name: str) -> type[Output[Any]]:
    """Imports the backend on first use, so that a broken one affects only patches that name it."""
    point = _entry_points()[name]
    try:
        found = point.load()
    except Exception as error:
        raise ImportError(f"the backend '{name}' failed to load: {error!r}") from error
    if not (isinstance(found, type) and issubclass(found, Output)):
        raise ImportError(f"the backend '{name}' ({point.value}) is not a subclass of Output")
    return found if issubclass(found, BuiltInOutput) else with_old_methods(found)


class BackendSettings(Mapping[str, type[OutputSettings]]):
    """The settings model of each backend, by name."""

    def __getitem__(self, name: str) -> type[OutputSettings]:
        return backend(name).Settings

    def __iter__(self) -> Iterator[str]:
        return iter(_entry_points())

    def __len__(self) -> int:
        return len(_entry_points())
