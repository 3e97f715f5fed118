"""The one interface that every backend implements."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar

from bridge.outputs.machine import Machine
from bridge.patch import Chain, OutputSettings, Place, Problem
from bridge.wire.signal import Level, Signal, preamble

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
    """

    Settings: ClassVar[type[OutputSettings]] = OutputSettings
    blocking: bool = True  # False promises that `write` never waits, and saves a thread
    measured: Timing | None = None  # in place of `timing`, once the open device has shown what it can do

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
    def latch_delay(self) -> float:
        """Seconds for which the pixels may show the frame before, even once the next write may start."""
        return 0.0

    @property
    def has_pins(self) -> bool:
        """Whether each chain may name its `gpio`."""
        return False

    def pin(self, chain: Chain) -> int | None:
        return chain.gpio

    @property
    def faster_link(self) -> str:
        """What to do when the link is the limit."""
        return "raise `baud`"

    @property
    def resource(self) -> Hashable | None:
        """What the output needs for itself alone, such as a device path. Two may not name the same."""
        return None

    def review(self) -> Iterable[Problem]:
        """Errors and warnings that follow from the patch alone. After an error nothing else is called."""
        return ()

    @classmethod
    def review_together(cls, outputs: Sequence[Self]) -> Iterable[Problem]:
        """Conflicts among the outputs of this backend."""
        return ()

    def rivals(self, outputs: Sequence["Output[Any]"]) -> Iterable[Problem]:
        """Conflicts with the patch's outputs, of any backend and this one among them."""
        return ()

    def inspect(self, machine: Machine) -> Iterable[Problem]:
        """What this machine lacks for the output, each with the command that fixes it. Opens no device.

        Mark as warnings those that `open` would not notice: `run` and `check` repeat them.
        """
        return ()

    def notes(self) -> Iterable[str]:
        """Facts about the plan, for `check` to print."""
        return ()

    def signal(self, chain: Chain) -> Signal | None:
        """The pulses that the chain gets, where this backend makes them itself."""
        return None

    def line_bytes(self, chain: Chain, data: bytes) -> bytes:
        """All that the chain's data line carries for a frame."""
        return preamble(chain) + data

    def line(self, chain: Chain, data: bytes) -> Iterable[Level]:
        """The data line for one frame of a chain that has a `signal`."""
        signal = self.signal(chain)
        return signal.line(self.line_bytes(chain, data), chain.chip.inverted) if signal else ()

    def wire_time(self, chain: Chain) -> float:
        """Seconds that the chain's data takes on its pixel wire."""
        if signal := self.signal(chain):
            return len(self.line_bytes(chain, bytes(chain.size))) * 8 * signal.bit * 1e-9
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

    def still_driven(self, successor: Self) -> list[int]:
        """On reload: the bytes of each chain whose pixels the successor drives too. The rest are blanked."""
        sizes = [chain.size for chain in successor.chains] + [0] * len(self.chains)
        return [min(chain.size, size) for chain, size in zip(self.chains, sizes, strict=False)]

    @abstractmethod
    def write(self, frame: bytes) -> None:
        """Send one frame: the chains back to back, corrected and in wire order."""

    @abstractmethod
    def close(self) -> None:
        """Release the device, letting the last frame finish. Also called after a failed `open`."""

    def one_chain_only(self, why: str) -> Iterable[Problem]:
        """For `review`, in a backend that has a single data line."""
        for chain in self.chains[1:2]:
            message = f"the output '{self.name}' also has the chain '{self.chains[0].name}', and {why}"
            yield Problem((*chain.place, "output"), message, "join them as `segments`, or add an output")

    def counters(self) -> Mapping[str, int]:
        """The device's own counters, under a fixed set of names. Called from another thread."""
        return {}
