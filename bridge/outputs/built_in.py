"""What the bridge asks of its own backends beyond the public interface."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple, Self

from bridge.outputs.base import Output, S, Timing
from bridge.outputs.machine import Machine
from bridge.patch import Chain, Problem
from bridge.wire.signal import Level, Signal, preamble


class Rate(NamedTuple):
    """What an output's pulses are timed by."""

    of: Literal["clock", "refresh"]
    planned_hz: float
    measured_hz: float | None


class Hooks:
    """Reach these through `hooks_of`: on another package's output the same names may mean anything."""

    name: str
    chains: tuple[Chain, ...]
    measured: Timing | None = None  # in place of `timing`, once the open device has shown what it can do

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

    def review_together(self, outputs: Sequence[Any]) -> Iterable[Problem]:
        """Conflicts among the outputs of this backend. Only the first of them is asked."""
        return ()

    def rivals(self, outputs: Sequence[Output[Any]]) -> Iterable[Problem]:
        """Conflicts with the patch's outputs, of any backend and this one among them."""
        return ()

    def inspect(self, machine: Machine) -> Iterable[Problem]:
        """What this machine lacks for the output, each with the command that fixes it. Opens no device.

        Mark as warnings those that `open` would not notice: `run` and `check` repeat them.
        """
        return ()

    def signal(self, chain: Chain) -> Signal | None:
        """The pulses that the chain gets, where this backend makes them itself."""
        return None

    def rate(self) -> Rate | None:
        """Where the device lets it be measured. Called from another thread."""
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

    def still_driven(self, successor: Self) -> list[int]:
        """On reload: the bytes of each chain whose pixels the successor drives too. The rest are blanked."""
        sizes = [chain.size for chain in successor.chains] + [0] * len(self.chains)
        return [min(chain.size, size) for chain, size in zip(self.chains, sizes, strict=False)]

    def one_chain_only(self, why: str) -> Iterable[Problem]:
        """For `review`, in a backend that has a single data line."""
        for chain in self.chains[1:2]:
            message = f"the output '{self.name}' also has the chain '{self.chains[0].name}', and {why}"
            yield Problem((*chain.place, "output"), message, "join them as `segments`, or add an output")

    def timing(self) -> Timing:
        """As `Output.timing`, at the bit rate of each chain's `signal`."""
        period = max(self.wire_time(chain) + chain.reset_time for chain in self.chains)
        return Timing(period, period)


class BuiltInOutput(Hooks, Output[S]):
    """The base of the backends in this package. It is not public, and may change."""
