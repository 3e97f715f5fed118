"""An output with no device, paced like a real one: for the preview, the demo and planning."""

from typing import Self

from bridge.outputs.base import Output
from bridge.patch import OutputSettings


class VirtualOutput(Output[OutputSettings]):
    blocking = False

    def open(self) -> None:
        pass

    def take_over(self, previous: Self) -> bool:
        return True

    def write(self, frame: bytes) -> None:
        pass

    def close(self) -> None:
        pass
