"""What follows from an `spi` output's settings and its board: the clock, and the bytes of a frame."""

import os
import re
from functools import cached_property

from pydantic import Field

from bridge.outputs import core_clock
from bridge.outputs.boot import BootConfig
from bridge.outputs.core_clock import SOURCE_MHZ
from bridge.outputs.devices import DevicePath
from bridge.outputs.machine import ASSUMED_BOARD, BoardName, Machine
from bridge.patch import Chain, OutputSettings
from bridge.wire.signal import RATED_KBPS, MaxKbps
from bridge.wire.spi_encoding import ClockedEncoder, OneWireEncoder, solve

LONGEST_DMA = 65_532


class SpiSettings(OutputSettings):
    device: DevicePath = "/dev/spidev0.0"
    board: BoardName | None = None
    """Detected when left out."""
    core_mhz: int | None = Field(default=None, ge=100, le=1000)
    """The core clock to plan for; by default the one that this Pi is pinned at, or else the board's usual one."""
    trust_clock: bool = False
    """Send even though config.txt does not show that the core clock is steady."""
    max_kbps: MaxKbps = RATED_KBPS
    """Above 800 overclocks a one-wire chip, as far as its windows allow."""
    speed_hz: int | None = Field(default=None, ge=10_000, le=50_000_000)
    """The clock of a clocked chip."""
    inverter: bool = False
    """An inverting buffer sits between the pin and the pixels."""


class SpiPlan:
    def __init__(self, settings: SpiSettings, chain: Chain) -> None:
        self.settings, self.chain = settings, chain
        self.known_board = settings.board or Machine().board
        self.board = self.known_board or ASSUMED_BOARD
        self.pin_inverted = settings.inverter != self.chain.chip.inverted
        self.source_mhz = settings.core_mhz or self._pinned_mhz(Machine()) or SOURCE_MHZ[self.board]
        bus = re.search(r"spidev(\d+)\.\d+$", os.path.realpath(settings.device))
        self.bus = int(bus[1]) if bus else 0

    def _pinned_mhz(self, machine: Machine) -> int | None:
        """The clock that this Pi is held at, if the chain can be made from it."""
        clock = core_clock.running(self.board, BootConfig(machine)) if machine.board == self.board else None
        return clock.busy if clock and clock.idle == clock.busy and self.solves(clock.busy) else None

    def solves(self, mhz: int) -> bool:
        pulses = self.chain.chip.pulses
        encoding = solve(pulses, mhz, self.settings.max_kbps) if pulses and 100 <= mhz <= 1000 else None
        return encoding is not None and OneWireEncoder(self.chain, encoding, self.pin_inverted).size <= LONGEST_DMA

    @cached_property
    def encoder(self) -> OneWireEncoder | ClockedEncoder:
        chain, pulses = self.chain, self.chain.chip.pulses
        if pulses is None:
            usual_speed = 1_000_000 if chain.chip.clocked == "ws2801" else 4_000_000
            return ClockedEncoder(chain, self.source_mhz, self.settings.speed_hz or usual_speed)
        encoding = solve(pulses, self.source_mhz, self.settings.max_kbps)
        assert encoding, "`review` refuses a chip that has none"
        return OneWireEncoder(chain, encoding, self.pin_inverted)
