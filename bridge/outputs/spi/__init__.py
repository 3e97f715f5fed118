"""One chain on a Linux spidev device."""

import errno
import os
import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property

from bridge.outputs.base import Timing, refuse
from bridge.outputs.built_in import BuiltInOutput, Rate
from bridge.outputs.devices import explained, require_device
from bridge.outputs.machine import Machine
from bridge.outputs.spi.clock_guard import ClockGuard
from bridge.outputs.spi.device import SpiDevice
from bridge.outputs.spi.plan import LONGEST_DMA, SpiPlan, SpiSettings
from bridge.outputs.spi.setup import SpiSetup
from bridge.outputs.spi.stopwatch import Stopwatch
from bridge.patch import Chain, Problem
from bridge.wire.signal import Level, Signal
from bridge.wire.spi_encoding import OneWireEncoder, mosi, solve

_NO_CLOCK = 0.1  # of the planned time: a write that returns so soon has not waited for the wire
_WITHOUT_DMA = range(1, 7)  # buses of a Pi 0-4


class SpiOutput(BuiltInOutput[SpiSettings]):
    Settings = SpiSettings

    def __init__(self, name: str, settings: SpiSettings, chains: Sequence[Chain]) -> None:
        super().__init__(name, settings, chains)
        self.plan = SpiPlan(settings, chains[0])
        self.setup = SpiSetup(self.plan, self.place)
        self._device: SpiDevice | None = None

    @property
    def resource(self) -> Hashable:
        # spidev0.0 and spidev0.1 share one MOSI pin, and pixels have no chip select.
        return re.sub(r"(spidev\d+)\.\d+$", r"\1", os.path.realpath(self.settings.device))

    def review(self) -> Iterator[Problem]:
        yield from self.one_chain_only("SPI has one data line")
        chain, chip = self.plan.chain, self.plan.chain.chip
        if chip.pulses and not solve(chip.pulses, self.plan.source_mhz, self.settings.max_kbps):
            message = f"no SPI clock of a {self.plan.board} puts every pulse of {chip.name} in its window"
            yield Problem((*chain.place, "chip"), message, "check the windows and `max_kbps`, or use a `node`")
            return
        if chip.pulses and self.settings.speed_hz:
            yield Problem(
                (*self.place, "speed_hz"),
                f"the clock for {chip.name} follows from its datasheet",
                "remove it",
            )
        if chip.pulses and self.plan.encoder.size > LONGEST_DMA:
            message = f"a frame is {self.plan.encoder.size} SPI bytes, and one transfer carries {LONGEST_DMA}"
            fix = f"keep the chain under {chain.pixels * LONGEST_DMA // self.plan.encoder.size // 50 * 50} pixels"
            yield Problem((*chain.place, "pixels"), message, fix, warning=self.plan.board == "pi5")
        if chip.pulses and self.plan.pin_inverted:
            fix = "use an inverting buffer, with `inverter: true`" if chip.inverted else "use a plain buffer"
            yield Problem(self.place, "the pin must rest high, but SPI rests low between frames", fix, warning=True)
        if chip.pulses and self.plan.bus in _WITHOUT_DMA and self.plan.board != "pi5":
            message = f"SPI{self.plan.bus} has no DMA, so frames get gaps and can latch early"
            yield Problem((*self.place, "device"), message, "use SPI0, /dev/spidev0.0", warning=True)

    def inspect(self, machine: Machine) -> Iterator[Problem]:
        return self.setup.problems(machine)

    def notes(self) -> Iterator[str]:
        assumed = "" if self.plan.known_board else " (assumed; set `board`)"
        mhz = 1000 / self.plan.encoder.slot
        yield f"board {self.plan.board}{assumed}, SPI clock {mhz:.3f} MHz, {self.plan.encoder.size} bytes a frame"
        if isinstance(encoder := self.plan.encoder, OneWireEncoder) and not encoder.encoding.is_aligned:
            yield "if this Pi rests after each SPI byte, some highs are cut; `pixelbridge verify` finds out"
        yield from self.setup.notes()

    def signal(self, chain: Chain) -> Signal | None:
        return self.plan.encoder.signal if isinstance(self.plan.encoder, OneWireEncoder) else None

    def line(self, chain: Chain, data: bytes) -> Iterable[Level]:
        return mosi(self.plan.encoder.encode(data), self.plan.encoder.slot, self.settings.inverter)

    def wire_time(self, chain: Chain) -> float:
        return super().wire_time(chain) if chain.chip.pulses else self._transfer_time

    @property
    def _transfer_time(self) -> float:
        return self.plan.encoder.size * 8 * self.plan.encoder.slot * 1e-9

    def timing(self) -> Timing:
        # The write lasts as long as the transfer, which has a one-wire chip's reset inside it.
        settle = 0.0 if self.plan.chain.chip.pulses else self.plan.chain.reset_time
        return Timing(self._transfer_time + settle, settle)

    def rate(self) -> Rate | None:
        planned, slowness = 1e9 / self.plan.encoder.slot, self._guard.slowness if self._guard else None
        return Rate("clock", planned, planned / slowness if slowness and slowness > _NO_CLOCK else None)

    @cached_property
    def _guard(self) -> ClockGuard | None:
        """A clocked chip does not mind a slow clock."""
        encoder = self.plan.encoder
        return ClockGuard(self.plan, encoder, Stopwatch()) if isinstance(encoder, OneWireEncoder) else None

    def open(self) -> None:
        path, machine = self.settings.device, Machine()
        require_device(path, "spidev")
        self.setup.require(machine)
        with explained(path, self.setup.enabling(machine).advice, "spi"):
            self._device = SpiDevice(path, self.plan.encoder.slot)
            if self._guard:
                self._guard.start(self._device)

    def write(self, frame: bytes) -> None:
        assert self._device
        transfer = self.plan.encoder.encode(frame)
        with explained(self.settings.device, "check `dmesg`", "spi"):
            try:
                if self._guard:
                    self._guard.write(self._device, transfer)
                else:
                    self._device.write(transfer)
            except OSError as error:
                if error.errno == errno.EMSGSIZE:
                    refuse([self.setup.too_large(Machine())])
                raise

    def close(self) -> None:
        device, self._device = self._device, None
        if device:
            device.close()
