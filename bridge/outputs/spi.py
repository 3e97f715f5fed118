"""One chain on a Linux spidev device."""

import errno
import math
import os
import re
import struct
import sys
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property

from pydantic import Field

from bridge.outputs import core_clock
from bridge.outputs.base import OutputError, Timing, refuse
from bridge.outputs.boot import BootConfig
from bridge.outputs.built_in import BuiltInOutput
from bridge.outputs.core_clock import SOURCE_MHZ, STOCK, CoreClock
from bridge.outputs.devices import DevicePath, device_problems, explained, require_device
from bridge.outputs.machine import ASSUMED_BOARD, BoardName, Machine
from bridge.outputs.remedies import Remedy
from bridge.patch import Chain, OutputSettings, Problem
from bridge.wire.signal import RATED_KBPS, Check, Level, MaxKbps, Signal
from bridge.wire.spi_encoding import ClockedEncoder, OneWireEncoder, mosi, solve

_WRITE_MODE, _WRITE_BITS_PER_WORD, _WRITE_MAX_SPEED_HZ = 0x40016B01, 0x40016B03, 0x40046B04
_BUFSIZ = "/sys/module/spidev/parameters/bufsiz"
_DEFAULT_BUFSIZ = 4096
_LONGEST_DMA = 65_532
_WITHOUT_DMA = range(1, 7)  # buses of a Pi 0-4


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


def _clock_lines(mhz: int) -> tuple[str, str]:
    return f"core_freq={mhz}", f"core_freq_min={mhz}"


class SpiOutput(BuiltInOutput[SpiSettings]):
    Settings = SpiSettings

    def __init__(self, name: str, settings: SpiSettings, chains: Sequence[Chain]) -> None:
        super().__init__(name, settings, chains)
        self._chain = chains[0]
        self._known_board = settings.board or Machine().board
        self._board = self._known_board or ASSUMED_BOARD
        self._pin_inverted = settings.inverter != self._chain.chip.inverted
        self._source_mhz = settings.core_mhz or self._pinned_mhz(Machine()) or SOURCE_MHZ[self._board]
        bus = re.search(r"spidev(\d+)\.\d+$", os.path.realpath(settings.device))
        self._bus = int(bus[1]) if bus else 0
        self._fd: int | None = None

    def _pinned_mhz(self, machine: Machine) -> int | None:
        """The clock that this Pi is held at, if the chain can be made from it."""
        clock = core_clock.running(self._board, BootConfig(machine)) if machine.board == self._board else None
        return clock.busy if clock and clock.idle == clock.busy and self._solves(clock.busy) else None

    def _solves(self, mhz: int) -> bool:
        pulses = self._chain.chip.pulses
        encoding = solve(pulses, mhz, self.settings.max_kbps) if pulses and 100 <= mhz <= 1000 else None
        return encoding is not None and OneWireEncoder(self._chain, encoding, self._pin_inverted).size <= _LONGEST_DMA

    @cached_property
    def _encoder(self) -> OneWireEncoder | ClockedEncoder:
        chain, pulses = self._chain, self._chain.chip.pulses
        if pulses is None:
            usual_speed = 1_000_000 if chain.chip.clocked == "ws2801" else 4_000_000
            return ClockedEncoder(chain, self._source_mhz, self.settings.speed_hz or usual_speed)
        encoding = solve(pulses, self._source_mhz, self.settings.max_kbps)
        assert encoding, "`review` refuses a chip that has none"
        return OneWireEncoder(chain, encoding, self._pin_inverted)

    @property
    def resource(self) -> Hashable:
        # spidev0.0 and spidev0.1 share one MOSI pin, and pixels have no chip select.
        return re.sub(r"(spidev\d+)\.\d+$", r"\1", os.path.realpath(self.settings.device))

    def review(self) -> Iterator[Problem]:
        yield from self.one_chain_only("SPI has one data line")
        chain, chip = self._chain, self._chain.chip
        if chip.pulses and not solve(chip.pulses, self._source_mhz, self.settings.max_kbps):
            message = f"no SPI clock of a {self._board} puts every pulse of {chip.name} in its window"
            yield Problem((*chain.place, "chip"), message, "check the windows and `max_kbps`, or use a `node`")
            return
        if chip.pulses and self.settings.speed_hz:
            yield Problem(
                (*self.place, "speed_hz"),
                f"the clock for {chip.name} follows from its datasheet",
                "remove it",
            )
        if chip.pulses and self._encoder.size > _LONGEST_DMA:
            message = f"a frame is {self._encoder.size} SPI bytes, and one transfer carries {_LONGEST_DMA}"
            fix = f"keep the chain under {chain.pixels * _LONGEST_DMA // self._encoder.size // 50 * 50} pixels"
            yield Problem((*chain.place, "pixels"), message, fix, warning=self._board == "pi5")
        if chip.pulses and self._pin_inverted:
            fix = "use an inverting buffer, with `inverter: true`" if chip.inverted else "use a plain buffer"
            yield Problem(self.place, "the pin must rest high, but SPI rests low between frames", fix, warning=True)
        if chip.pulses and self._bus in _WITHOUT_DMA and self._board != "pi5":
            message = f"SPI{self._bus} has no DMA, so frames get gaps and can latch early"
            yield Problem((*self.place, "device"), message, "use SPI0, /dev/spidev0.0", warning=True)

    def inspect(self, machine: Machine) -> Iterator[Problem]:
        yield from device_problems(machine, self.settings.device, self.place, self._enabling(machine), "spi")
        if self._encoder.size > (machine.number(_BUFSIZ) or _DEFAULT_BUFSIZ):
            yield self._too_large(machine)
        board = machine.board
        if board and board != self._board and SOURCE_MHZ[board] != SOURCE_MHZ[self._board]:
            yield Problem((*self.place, "board"), f"this machine is a {board}", f"set `board: {board}`", warning=True)
        yield from self._unsteady_clock(machine)

    def _enabling(self, machine: Machine) -> Remedy:
        return BootConfig(machine).adding(f"dtoverlay=spi{self._bus}-1cs" if self._bus else "dtparam=spi=on")

    def _worst_pulse(self, clock: CoreClock) -> Check | None:
        """The one that leaves its window, if any does. A stretched zero comes first, as it reads as a one."""
        signal = self.signal(self._chain)
        assert signal
        scaled = (signal.scaled(slot / self._encoder.slot) for slot in clock.slots(self._encoder.slot))
        outside = [check for each in scaled for check in each.checks(self._chain.chip) if check.margin < 0]
        return min(outside, key=lambda check: (check.pulse != "T0H", check.margin), default=None)

    def _unsteady_clock(self, machine: Machine) -> Iterator[Problem]:
        board, boot = machine.board, BootConfig(machine)
        if board is None or not self._chain.chip.pulses or self.settings.trust_clock:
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
        elif running != coming and coming.idle == coming.busy and self._solves(coming.busy):
            remedy = Remedy.awaiting_reboot(f"{boot.file} pins it, but has changed since the Pi started")
        elif running == coming and coming.idle == coming.busy and self.settings.core_mhz:
            remedy = Remedy(f"set `core_mhz: {coming.busy}`, or remove that key")
        yield remedy.of(self.place, message, warning=True)

    @property
    def _bufsiz_setting(self) -> str:
        return f"spidev.bufsiz={max(65536, 1 << self._encoder.size.bit_length())}"

    def _too_large(self, machine: Machine) -> Problem:
        limit, setting, boot = machine.number(_BUFSIZ) or _DEFAULT_BUFSIZ, self._bufsiz_setting, BootConfig(machine)
        message = f"a frame is {self._encoder.size} SPI bytes, over spidev's bufsiz of {limit}, and cannot be split"
        file = boot.beside("cmdline.txt")

        def is_enough(text: str) -> bool:
            return int([0, *re.findall(r"spidev\.bufsiz=(\d+)", text.partition("\n")[0])][-1]) >= self._encoder.size

        def change(text: str) -> str:
            first, end, rest = text.partition("\n")  # the kernel gets only the first line
            words = [word for word in first.split(" ") if word and not word.startswith("spidev.bufsiz=")]
            return text if is_enough(text) else " ".join([*words, setting]) + end + rest

        advice = f"run `sudo sed -i -E '1s/ ?spidev.bufsiz=[0-9]+//;1s/\\r?$/ {setting}/' {file}` and reboot"
        if is_enough(machine.read(file) or ""):
            return Remedy.awaiting_reboot(f"{file} has a larger one").of(self.place, message)
        return boot.editing(file, advice, change).of(self.place, message)

    def notes(self) -> Iterator[str]:
        assumed = "" if self._known_board else " (assumed; set `board`)"
        mhz = 1000 / self._encoder.slot
        yield f"board {self._board}{assumed}, SPI clock {mhz:.3f} MHz, {self._encoder.size} bytes a frame"
        if self._encoder.size > _DEFAULT_BUFSIZ:
            yield f"needs {self._bufsiz_setting} in cmdline.txt"
        if self._chain.chip.pulses and STOCK[self._board] != (self._source_mhz, self._source_mhz):
            yield f"needs the core clock pinned: {' and '.join(_clock_lines(self._source_mhz))} in config.txt"

    def signal(self, chain: Chain) -> Signal | None:
        return self._encoder.signal if isinstance(self._encoder, OneWireEncoder) else None

    def line(self, chain: Chain, data: bytes) -> Iterable[Level]:
        return mosi(self._encoder.encode(data), self._encoder.slot, self.settings.inverter)

    def wire_time(self, chain: Chain) -> float:
        return super().wire_time(chain) if chain.chip.pulses else self._transfer_time

    @property
    def _transfer_time(self) -> float:
        return self._encoder.size * 8 * self._encoder.slot * 1e-9

    def timing(self) -> Timing:
        # The write lasts as long as the transfer, which has a one-wire chip's reset inside it.
        settle = 0.0 if self._chain.chip.pulses else self._chain.reset_time
        return Timing(self._transfer_time + settle, settle)

    def open(self) -> None:
        device, machine = self.settings.device, Machine()
        require_device(device, "spidev")
        if sys.platform != "linux":
            raise OutputError("SPI needs Linux; run this patch on the Pi, or use `backend: virtual` here")
        import fcntl

        refuse(self._unsteady_clock(machine))
        if self._encoder.size > (machine.number(_BUFSIZ) or math.inf):
            refuse([self._too_large(machine)])
        with explained(device, self._enabling(machine).advice, "spi"):
            self._fd = os.open(device, os.O_RDWR)
            fcntl.ioctl(self._fd, _WRITE_MODE, struct.pack("B", 0))
            fcntl.ioctl(self._fd, _WRITE_BITS_PER_WORD, struct.pack("B", 8))
            # Rounded up: the driver picks the fastest clock that is no faster than this.
            fcntl.ioctl(self._fd, _WRITE_MAX_SPEED_HZ, struct.pack("I", math.ceil(round(1e9 / self._encoder.slot, 3))))

    def write(self, frame: bytes) -> None:
        assert self._fd is not None
        transfer = self._encoder.encode(frame)
        with explained(self.settings.device, "check `dmesg`", "spi"):
            try:
                written = os.write(self._fd, transfer)
            except OSError as error:
                if error.errno == errno.EMSGSIZE:
                    refuse([self._too_large(Machine())])
                raise
        if written != len(transfer):
            raise OutputError(f"{self.settings.device} took {written} of {len(transfer)} bytes; check `dmesg`")

    def close(self) -> None:
        fd, self._fd = self._fd, None
        if fd is not None:
            os.close(fd)
