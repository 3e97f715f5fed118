"""One chain on a Linux spidev device."""

import errno
import fcntl
import math
import os
import re
import struct
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property

from pydantic import Field

from bridge.outputs.base import Output, OutputError, Timing
from bridge.outputs.devices import DevicePath, explained, require_device
from bridge.outputs.machine import ASSUMED_BOARD, SOURCE_MHZ, BoardName, Machine
from bridge.patch import Chain, OutputSettings, Problem
from bridge.wire.signal import RATED_KBPS, Level, MaxKbps, Signal
from bridge.wire.spi_encoding import ClockedEncoder, OneWireEncoder, mosi, solve

_WRITE_MODE, _WRITE_BITS_PER_WORD, _WRITE_MAX_SPEED_HZ = 0x40016B01, 0x40016B03, 0x40046B04
_BUFSIZ = "/sys/module/spidev/parameters/bufsiz"
_DEFAULT_BUFSIZ = 4096
_LONGEST_DMA = 65_532
_FIXED_CLOCK = ("pi1", "pi2", "pi5")
_ENABLE = "run `sudo raspi-config nonint do_spi 0` (it sets dtparam=spi=on) and reboot"


class SpiSettings(OutputSettings):
    device: DevicePath = "/dev/spidev0.0"
    board: BoardName | None = None
    """Detected when left out."""
    core_mhz: int | None = Field(default=None, ge=100, le=1000)
    """The pinned core clock, where it is not the board's usual one."""
    max_kbps: MaxKbps = RATED_KBPS
    """Above 800 overclocks a one-wire chip, as far as its windows allow."""
    speed_hz: int | None = Field(default=None, ge=10_000, le=50_000_000)
    """The clock of a clocked chip."""
    inverter: bool = False
    """An inverting buffer sits between the pin and the pixels."""


class SpiOutput(Output[SpiSettings]):
    Settings = SpiSettings

    def __init__(self, name: str, settings: SpiSettings, chains: Sequence[Chain]) -> None:
        super().__init__(name, settings, chains)
        self._chain = chains[0]
        self._known_board = settings.board or Machine().board
        self._board = self._known_board or ASSUMED_BOARD
        self._source_mhz = settings.core_mhz or SOURCE_MHZ[self._board]
        self._pin_inverted = settings.inverter != self._chain.chip.inverted
        self._fd: int | None = None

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
        if chip.pulses and "spidev1." in self.settings.device and self._board != "pi5":
            yield Problem((*self.place, "device"), "SPI1 has no DMA, so frames get gaps", "use SPI0", warning=True)

    def inspect(self, machine: Machine) -> Iterator[Problem]:
        yield from machine.device_problems(self.settings.device, self.place, _ENABLE, "spi")
        if self._encoder.size > (machine.number(_BUFSIZ) or _DEFAULT_BUFSIZ):
            yield Problem(self.place, *self._too_large(machine))
        board = machine.board
        if board and board != self._board and SOURCE_MHZ[board] != SOURCE_MHZ[self._board]:
            yield Problem((*self.place, "board"), f"this machine is a {board}", f"set `board: {board}`", warning=True)
        elif board and self._needs_pinned_clock and (boot := machine.boot_settings()) is not None:
            settings, mhz = dict(boot), str(self._source_mhz)
            idle = settings.get("core_freq_min", "200" if board == "pi4" else "250")
            busy = settings.get("core_freq", "500" if board == "pi4" else "400")
            if busy != mhz or (idle != mhz and settings.get("force_turbo") != "1"):
                message = f"the core clock is not pinned at {mhz} MHz, so pulses will stretch as it changes"
                yield Problem(self.place, message, machine.add_boot_lines(*self._clock_lines), warning=True)

    @property
    def _needs_pinned_clock(self) -> bool:
        return bool(self._chain.chip.pulses) and self._board not in _FIXED_CLOCK

    @property
    def _clock_lines(self) -> tuple[str, str]:
        return f"core_freq={self._source_mhz}", f"core_freq_min={self._source_mhz}"

    @property
    def _bufsiz_setting(self) -> str:
        return f"spidev.bufsiz={max(65536, 1 << self._encoder.size.bit_length())}"

    def _too_large(self, machine: Machine) -> tuple[str, str]:
        limit = machine.number(_BUFSIZ) or _DEFAULT_BUFSIZ
        message = f"a frame is {self._encoder.size} SPI bytes, over spidev's bufsiz of {limit}, and cannot be split"
        edit = f"sed -i -E '1s/ ?spidev.bufsiz=[0-9]+//;1s/$/ {self._bufsiz_setting}/'"
        return message, f"run `sudo {edit} {machine.boot_file('cmdline.txt')}` and reboot"

    def notes(self) -> Iterator[str]:
        assumed = "" if self._known_board else " (assumed; set `board`)"
        mhz = 1000 / self._encoder.slot
        yield f"board {self._board}{assumed}, SPI clock {mhz:.3f} MHz, {self._encoder.size} bytes a frame"
        if self._encoder.size > _DEFAULT_BUFSIZ:
            yield f"needs {self._bufsiz_setting} in cmdline.txt"
        if self._needs_pinned_clock:
            yield f"needs the core clock pinned: {' and '.join(self._clock_lines)} in config.txt"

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
        device = self.settings.device
        require_device(device, "spidev")
        self._require_bufsiz()
        with explained(device, _ENABLE, "spi"):
            self._fd = os.open(device, os.O_RDWR)
            fcntl.ioctl(self._fd, _WRITE_MODE, struct.pack("B", 0))
            fcntl.ioctl(self._fd, _WRITE_BITS_PER_WORD, struct.pack("B", 8))
            # Rounded up: the driver picks the fastest clock that is no faster than this.
            fcntl.ioctl(self._fd, _WRITE_MAX_SPEED_HZ, struct.pack("I", math.ceil(round(1e9 / self._encoder.slot, 3))))

    def _require_bufsiz(self) -> None:
        if self._encoder.size > (Machine().number(_BUFSIZ) or math.inf):
            raise OutputError("; ".join(self._too_large(Machine())))

    def write(self, frame: bytes) -> None:
        assert self._fd is not None
        transfer = self._encoder.encode(frame)
        with explained(self.settings.device, _ENABLE, "spi"):
            try:
                written = os.write(self._fd, transfer)
            except OSError as error:
                if error.errno == errno.EMSGSIZE:
                    raise OutputError("; ".join(self._too_large(Machine()))) from None
                raise
        if written != len(transfer):
            raise OutputError(f"{self.settings.device} took {written} of {len(transfer)} bytes; check `dmesg`")

    def close(self) -> None:
        fd, self._fd = self._fd, None
        if fd is not None:
            os.close(fd)
