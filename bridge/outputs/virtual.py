"""An output with no device, paced like a real one: for the preview, the demo and planning."""

from typing import Self

from bridge.outputs.built_in import BuiltInOutput
from bridge.patch import OutputSettings


class VirtualOutput(BuiltInOutput[OutputSettings]):
    blocking = False

    @property
    def has_pins(self) -> bool:
        return True  # it stands in for any other

    def open(self) -> None:
        pass

    def take_over(self, previous: Self) -> bool:
        return True

    def write(self, frame: bytes) -> None:
        pass

    def close(self) -> None:
        pass
