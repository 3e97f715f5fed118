"""The one interface that every backend implements."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar

from bridge.patch import Chain, OutputSettings, Place, Problem

S = TypeVar("S", bound=OutputSettings)


class OutputError(Exception):
    """A device fault, in words that name the cause and the fix."""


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

    @classmethod
    def review_together(cls, outputs: Sequence[Self], others: Sequence["Output[Any]"]) -> Iterable[Problem]:
        """Conflicts among the outputs of this backend, and with those of other backends."""
        return ()

    def wire_time(self, chain: Chain) -> float:
        """Seconds that the chain's data takes on its pixel wire."""
        return chain.wire_time

    def timing(self) -> Timing:
        """By default the chains are parallel lines that start when `write` returns."""
        period = max(self.wire_time(chain) + chain.reset_time for chain in self.chains)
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
