"""The one interface that every backend implements."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, Literal, Self, TypeVar

from bridge.outputs.machine import Machine  # noqa: F401 (older backends may import these from here)
from bridge.patch import Chain, OutputSettings, Place, Problem
from bridge.wire.signal import Level, Signal, preamble  # noqa: F401

S = TypeVar("S", bound=OutputSettings)


class OutputError(Exception):
    """A device fault, in words that name the cause and the fix."""


class UnreachableError(OutputError):
    """The frame was sent, but the far end seems not to be there. The output stays open, so that it finds out."""


def refuse(problems: Iterable[Problem]) -> None:
    """For `open`: keeps the output down, with the first of these as the reason."""
    for problem in problems:
        raise OutputError(f"{problem.message}; {problem.fix}")


@dataclass(frozen=True)
class Timing:
    """When the next frame may start. Both waits are kept, in seconds."""

    period: float  # from the start of one write to the start of the next
    settle: float  # from the return of one write to the start of the next
    limit: Literal["wire", "link"] = "wire"

    @property
    def max_fps(self) -> float:
        return 1 / self.period


class Output(ABC, Generic[S]):
    """One device and the chains on it.

    Making one touches no device. `open`, `take_over`, `write` and `close` are never called at the same
    time. When one raises, the bridge reports it once, calls `close`, and tries `open` again with back-off.

    Every name that is not here is the backend's own, so a new hook goes in `built_in.Hooks`.
    """

    Settings: ClassVar[type[OutputSettings]] = OutputSettings
    blocking: bool = True  # False promises that `write` never waits, and saves a thread

    def __init__(self, name: str, settings: S, chains: Sequence[Chain]) -> None:
        self.name = name
        self.settings = settings
        self.chains = tuple(chains)

    @property
    def place(self) -> Place:
        return ("outputs", self.name)

    @property
    def far_end_reorders(self) -> bool:
        """True to be given RGB(W), not the chip's order, unless the patch names an order."""
        return False

    @property
    def resource(self) -> Hashable | None:
        """What the output needs for itself alone, such as a device path. Two may not name the same."""
        return None

    def review(self) -> Iterable[Problem]:
        """Errors and warnings that follow from the patch alone. After an error nothing else is called."""
        return ()

    def notes(self) -> Iterable[str]:
        """Facts about the plan, for `check` to print."""
        return ()

    def timing(self) -> Timing:
        """By default the chains are parallel lines that start when `write` returns."""
        period = max(chain.wire_time + chain.reset_time for chain in self.chains)
        return Timing(period, period)

    @abstractmethod
    def open(self) -> None:
        """Get the device ready. May block, for a few seconds at most."""

    def take_over(self, previous: Self) -> bool:
        """On reload: adopt the open device of the output this one replaces, in place of close and open."""
        return False

    @abstractmethod
    def write(self, frame: bytes) -> None:
        """Send one frame: the chains back to back, corrected and in wire order."""

    @abstractmethod
    def close(self) -> None:
        """Release the device, letting the last frame finish. Also called after a failed `open`."""

    def counters(self) -> Mapping[str, int]:
        """The device's own counters, under a fixed set of names. Called from another thread."""
        return {}
