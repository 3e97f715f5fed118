"""The boot settings that an `spi` output needs."""

import math
import re
from collections.abc import Iterator, Sequence

from bridge.outputs import core_clock
from bridge.outputs.base import refuse
from bridge.outputs.boot import BootConfig, ChangedSinceBootError
from bridge.outputs.command_line import CommandLine, arguments, named, replaced
from bridge.outputs.core_clock import SOURCE_MHZ, STOCK, CoreClock
from bridge.outputs.devices import device_problems
from bridge.outputs.machine import Board, Machine
from bridge.outputs.pins import SPI_PINS, Claim, Clashes, claims
from bridge.outputs.remedies import Remedy
from bridge.outputs.spi.plan import SpiPlan
from bridge.patch import Place, Problem
from bridge.wire.signal import Check, worst_of
from bridge.wire.spi_encoding import OneWireEncoder

BUFSIZ = "/sys/module/spidev/parameters/bufsiz"
BUFSIZ_KEY = "spidev.bufsiz"
DEFAULT_BUFSIZ, _LEAST_RAISED_BUFSIZ = 4096, 65536
_HEADER_BUSES = range(7)


def _bufsiz(words: Sequence[str]) -> int | None:
    values = [word.partition("=")[2] for word in named([BUFSIZ_KEY], words)]
    return int(values[-1]) if values and re.fullmatch("[0-9]{1,10}", values[-1]) else None


def is_our_bufsiz(word: str) -> bool:
    """Whether `doctor --fix` could have written it."""
    size = _bufsiz([word]) or 0
    return size >= _LEAST_RAISED_BUFSIZ and size.bit_count() == 1


def _limit(machine: Machine) -> int:
    """A driver that is not loaded yet will take the kernel's argument."""
    return machine.number(BUFSIZ) or _bufsiz(CommandLine(machine).running) or DEFAULT_BUFSIZ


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
        if self.plan.encoder.size > _limit(machine):
            yield self.too_large(machine)
        board = machine.board
        if board and board != self.plan.board and SOURCE_MHZ[board] != SOURCE_MHZ[self.plan.board]:
            yield Problem((*self.place, "board"), f"this machine is a {board}", f"set `board: {board}`", warning=True)
        unsteady = list(self.unsteady_clock(machine))
        yield from unsteady
        if machine.path(self.settings.device).exists() or not BootConfig(machine).has(self.bus_line):
            yield from self._clashes(machine).problems(self.place)  # or else `enabling` has named it
        if board and BootConfig(machine).is_readable:
            yield from self._lost_at_next_boot(machine, board, is_steady=not unsteady)

    @property
    def bus_line(self) -> str:
        return f"dtoverlay=spi{self.plan.bus}-1cs" if self.plan.bus else "dtparam=spi=on"

    def enabling(self, machine: Machine) -> Remedy:
        return self._clashes(machine).explaining(BootConfig(machine).adding(self.bus_line, owner="spi"))

    def _is_own(self, claim: Claim) -> bool:
        return claim.line.startswith((f"dtoverlay=spi{self.plan.bus}-", self.bus_line.removesuffix("on")))

    def _clashes(self, machine: Machine) -> Clashes:
        own = [c for c in claims(BootConfig(machine).next_boot()) if self._is_own(c)]
        own = own or claims([(self.bus_line.partition("=")[0], self.bus_line.partition("=")[2])])
        pins = {*SPI_PINS.get(self.plan.bus, ()), *(pin for claim in own for pin in claim.pins)}
        return Clashes(machine, pins, lambda claim: self._is_own(claim) or self.plan.bus not in _HEADER_BUSES)

    def _lost_at_next_boot(self, machine: Machine, board: Board, is_steady: bool) -> Iterator[Problem]:
        """What works now, but has been taken out of the files since the Pi started."""
        boot, command_line, size = BootConfig(machine), CommandLine(machine), self.plan.encoder.size
        try:
            was_on = any(map(self._is_own, claims(boot.this_boot())))
        except ChangedSinceBootError:
            was_on = self.plan.bus in _HEADER_BUSES
        is_on = any(map(self._is_own, claims(boot.next_boot(doubtful=True))))
        if was_on and not is_on and machine.path(self.settings.device).exists():
            yield self.enabling(machine).of(self.place, f"the next boot would not have {self.settings.device}")
        coming = _bufsiz(command_line.coming) or DEFAULT_BUFSIZ
        if command_line.coming and coming < size <= min(_bufsiz(command_line.running) or 0, _limit(machine)):
            yield self._raising_bufsiz(machine).of(self.place, f"the next boot would have a bufsiz of only {coming}")
        clock = core_clock.after_reboot(board, boot)
        if is_steady and self._needs_steady_clock and board != "pi5" and self._worst_pulse(clock):
            is_planned_for = clock.idle == clock.busy and not self.settings.core_mhz and self.plan.solves(clock.busy)
            if not is_planned_for:
                message = f"after the next boot nothing would be sent, since the core clock then {clock}"
                yield self._pinning(board, boot).of(self.place, message)

    @property
    def _needs_steady_clock(self) -> bool:
        return bool(self.plan.chain.chip.pulses) and not self.settings.trust_clock

    def _pinning(self, board: Board, boot: BootConfig) -> Remedy:
        lines = _clock_lines(core_clock.to_pin(board, boot, self.settings.core_mhz))
        if_booted = "another line overrides it: look for other `_freq` settings there"
        return boot.adding(*lines, owner="clock", section=core_clock.SECTIONS.get(board, board), if_booted=if_booted)

    def _worst_pulse(self, clock: CoreClock) -> Check | None:
        assert isinstance(self.plan.encoder, OneWireEncoder)
        signal = self.plan.encoder.signal
        scaled = (signal.scaled(slot / self.plan.encoder.slot) for slot in clock.slots(self.plan.encoder.slot))
        return worst_of(check for each in scaled for check in each.checks(self.plan.chain.chip))

    def unsteady_clock(self, machine: Machine) -> Iterator[Problem]:
        board, boot = machine.board, BootConfig(machine)
        if board is None or not self._needs_steady_clock:
            return
        running, coming = core_clock.running(board, boot), core_clock.after_reboot(board, boot)
        clock = running or (coming if self._worst_pulse(coming) else STOCK[board])
        if (worst := self._worst_pulse(clock)) is None:
            return
        message = f"nothing is sent, since the core clock {clock}: {worst.pulse} can be {worst.ns:.0f} ns"
        message += f" (window {worst.window})" + ", which turns black into full white" * (
            worst.pulse == "T0H" and worst.ns > (worst.window.high or math.inf)
        )
        mhz, remedy = core_clock.to_pin(board, boot, self.settings.core_mhz), self._pinning(board, boot)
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
        return f"{BUFSIZ_KEY}={max(_LEAST_RAISED_BUFSIZ, 1 << self.plan.encoder.size.bit_length())}"

    def too_large(self, machine: Machine) -> Problem:
        size, command_line = self.plan.encoder.size, CommandLine(machine)
        message = f"a frame is {size} SPI bytes, over spidev's bufsiz of {_limit(machine)}, and cannot be split"
        if (booted := _bufsiz(command_line.running) or 0) >= size:
            fix = f"the Pi started with {BUFSIZ_KEY}={booted}, but the driver did not take it"
            return Problem(self.place, message, f"{fix}: see `dmesg`, and look for spidev in /etc/modprobe.d")
        if (_bufsiz(command_line.coming) or 0) >= size:
            return command_line.awaiting_reboot("has a larger one").of(self.place, message)
        return self._raising_bufsiz(machine).of(self.place, message)

    def _raising_bufsiz(self, machine: Machine) -> Remedy:
        setting, command_line = self.bufsiz_setting, CommandLine(machine)

        def change(text: str) -> str:
            is_enough = (_bufsiz(arguments(text)) or 0) >= self.plan.encoder.size
            return text if is_enough else replaced(text, [BUFSIZ_KEY], [setting])

        script = f"1s/ ?spidev.bufsiz=[0-9]+//;1s/\\r?$/ {setting}/"
        return command_line.editing(f"run `sudo sed -i -E '{script}' {command_line.file}` and reboot", change)

    def notes(self) -> Iterator[str]:
        if self.plan.encoder.size > DEFAULT_BUFSIZ:
            yield f"needs {self.bufsiz_setting} in cmdline.txt"
        if self.plan.chain.chip.pulses and STOCK[self.plan.board] != (self.plan.source_mhz, self.plan.source_mhz):
            yield f"needs the core clock pinned: {' and '.join(_clock_lines(self.plan.source_mhz))} in config.txt"
