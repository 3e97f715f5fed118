"""The boot settings that an `spi` output needs."""

import math
import re
from collections.abc import Iterator

from bridge.outputs import core_clock
from bridge.outputs.base import refuse
from bridge.outputs.boot import BootConfig
from bridge.outputs.core_clock import SOURCE_MHZ, STOCK, CoreClock
from bridge.outputs.devices import device_problems
from bridge.outputs.machine import Machine
from bridge.outputs.remedies import Remedy
from bridge.outputs.spi.plan import SpiPlan
from bridge.patch import Place, Problem
from bridge.wire.signal import Check
from bridge.wire.spi_encoding import OneWireEncoder

BUFSIZ = "/sys/module/spidev/parameters/bufsiz"
_DEFAULT_BUFSIZ = 4096


def _clock_lines(mhz: int) -> tuple[str, str]:
    return f"core_freq={mhz}", f"core_freq_min={mhz}"


class SpiSetup:
    def __init__(self, plan: SpiPlan, place: Place) -> None:
        self.plan, self.settings, self.place = plan, plan.settings, place

    def require(self, machine: Machine) -> None:
        """Raises OutputError if nothing may be sent."""
        refuse(self.unsteady_clock(machine))
        if self.plan.encoder.size > (machine.number(BUFSIZ) or math.inf):
            refuse([self.too_large(machine)])

    def problems(self, machine: Machine) -> Iterator[Problem]:
        yield from device_problems(machine, self.settings.device, self.place, self.enabling(machine), "spi")
        if self.plan.encoder.size > (machine.number(BUFSIZ) or _DEFAULT_BUFSIZ):
            yield self.too_large(machine)
        board = machine.board
        if board and board != self.plan.board and SOURCE_MHZ[board] != SOURCE_MHZ[self.plan.board]:
            yield Problem((*self.place, "board"), f"this machine is a {board}", f"set `board: {board}`", warning=True)
        yield from self.unsteady_clock(machine)

    def enabling(self, machine: Machine) -> Remedy:
        return BootConfig(machine).adding(f"dtoverlay=spi{self.plan.bus}-1cs" if self.plan.bus else "dtparam=spi=on")

    def _worst_pulse(self, clock: CoreClock) -> Check | None:
        """The one that leaves its window, if any does. A stretched zero comes first, as it reads as a one."""
        assert isinstance(self.plan.encoder, OneWireEncoder)
        signal = self.plan.encoder.signal
        scaled = (signal.scaled(slot / self.plan.encoder.slot) for slot in clock.slots(self.plan.encoder.slot))
        outside = [check for each in scaled for check in each.checks(self.plan.chain.chip) if check.margin < 0]
        return min(outside, key=lambda check: (check.pulse != "T0H", check.margin), default=None)

    def unsteady_clock(self, machine: Machine) -> Iterator[Problem]:
        board, boot = machine.board, BootConfig(machine)
        if board is None or not self.plan.chain.chip.pulses or self.settings.trust_clock:
            return
        running, coming = core_clock.running(board, boot), core_clock.after_reboot(board, boot)
        clock = running or (coming if self._worst_pulse(coming) else STOCK[board])
        if (worst := self._worst_pulse(clock)) is None:
            return
        message = f"nothing is sent, since the core clock {clock}: {worst.pulse} can be {worst.ns:.0f} ns"
        message += f" (window {worst.window})" + ", which turns black into full white" * (
            worst.pulse == "T0H" and worst.ns > (worst.window.high or math.inf)
        )
        mhz = max(self.settings.core_mhz or SOURCE_MHZ[board], core_clock.least_busy(board, boot.next_boot(True)))
        remedy = boot.adding(*_clock_lines(mhz))
        if not boot.is_readable:
            advice = f"{boot.file} cannot be read here: in a container mount it, or if you have pinned the clock"
            remedy = Remedy(f"{advice} with {' and '.join(_clock_lines(mhz))}, set `trust_clock: true`")
        elif board == "pi5" or running == coming == (mhz, mhz):
            remedy = Remedy("remove `board` and `core_mhz` from this output, or use a `node`")
        elif running != coming and coming.idle == coming.busy and self.plan.solves(coming.busy):
            remedy = Remedy.awaiting_reboot(f"{boot.file} pins it, but has changed since the Pi started")
        elif running == coming and coming.idle == coming.busy and self.settings.core_mhz:
            remedy = Remedy(f"set `core_mhz: {coming.busy}`, or remove that key")
        yield remedy.of(self.place, message, warning=True)

    @property
    def bufsiz_setting(self) -> str:
        return f"spidev.bufsiz={max(65536, 1 << self.plan.encoder.size.bit_length())}"

    def too_large(self, machine: Machine) -> Problem:
        limit, setting, boot = machine.number(BUFSIZ) or _DEFAULT_BUFSIZ, self.bufsiz_setting, BootConfig(machine)
        message = f"a frame is {self.plan.encoder.size} SPI bytes, over spidev's bufsiz of {limit}, and cannot be split"
        file = boot.beside("cmdline.txt")

        def is_enough(text: str) -> bool:
            return int([0, *re.findall(r"spidev\.bufsiz=(\d+)", text.partition("\n")[0])][-1]) >= self.plan.encoder.size

        def change(text: str) -> str:
            first, end, rest = text.partition("\n")  # the kernel gets only the first line
            words = [word for word in first.split(" ") if word and not word.startswith("spidev.bufsiz=")]
            return text if is_enough(text) else " ".join([*words, setting]) + end + rest

        advice = f"run `sudo sed -i -E '1s/ ?spidev.bufsiz=[0-9]+//;1s/\\r?$/ {setting}/' {file}` and reboot"
        if is_enough(machine.read(file) or ""):
            return Remedy.awaiting_reboot(f"{file} has a larger one").of(self.place, message)
        return boot.editing(file, advice, change).of(self.place, message)

    def notes(self) -> Iterator[str]:
        if self.plan.encoder.size > _DEFAULT_BUFSIZ:
            yield f"needs {self.bufsiz_setting} in cmdline.txt"
        if self.plan.chain.chip.pulses and STOCK[self.plan.board] != (self.plan.source_mhz, self.plan.source_mhz):
            yield f"needs the core clock pinned: {' and '.join(_clock_lines(self.plan.source_mhz))} in config.txt"
