"""One chain on a PWM channel or the PCM output of a Raspberry Pi 0-4, through rpi_ws281x."""

import importlib.util
import math
import os
import re
from collections.abc import Iterator, Sequence
from typing import Self

from pydantic import Field

from bridge.outputs.base import Timing, refuse
from bridge.outputs.boot import BootConfig
from bridge.outputs.built_in import BuiltInOutput
from bridge.outputs.command_line import CommandLine
from bridge.outputs.machine import ASSUMED_BOARD, BoardName, Machine
from bridge.outputs.overlays import is_on, parameters
from bridge.outputs.pins import Clashes
from bridge.outputs.remedies import Remedy, edit_file, with_line
from bridge.outputs.ws281x_driver import DRIVERS, Channel, install_fix, root_fix
from bridge.patch import Chain, OutputSettings, Problem
from bridge.wire.signal import RATED_KBPS, MaxKbps, Signal, Words, misses, preamble

_PINS = {12: ("PWM", 0), 18: ("PWM", 0), 13: ("PWM", 1), 19: ("PWM", 1), 21: ("PCM", 0)}
_LITE_DMA = range(7, 15)  # these channels count a transfer's bytes in 16 bits
_MOST_PIXELS = {"PWM": 2728, "PCM": 5459}  # that fit into that, with the library's padding
AUDIO_OFF, BLACKLIST = "/etc/modprobe.d/pixelbridge-audio.conf", "blacklist snd_bcm2835"
_SLOWEST_BIT = 2500
_LIBRARY_PAUSE = 300e-6  # which it keeps between frames
_LIBRARY_PADDING = 80e-6  # 55 us of zeros, rounded up to whole words
_SAFE_DMA = 10
_OVERCLOCK = 1000  # kbit/s


class RpiWs281xSettings(OutputSettings):
    gpio: int = 18
    """18 or 12 (PWM0), 13 or 19 (PWM1), or 21 (PCM)."""
    dma: int = Field(default=_SAFE_DMA, ge=0, le=14)
    board: BoardName | None = None
    """Detected when left out."""
    max_kbps: MaxKbps = RATED_KBPS
    """Above 800 overclocks, where that brings the pulses nearer their windows."""
    inverter: bool = False
    """An inverting buffer sits between the pin and the pixels."""


def _is_blacklisted(machine: Machine) -> bool:
    return BLACKLIST in (machine.read(AUDIO_OFF) or "").splitlines()


def _loses_blacklist(machine: Machine) -> bool:
    """Whether config.txt asks for the audio driver, and nothing keeps it from loading any more."""
    values = [parameters(value).get("audio") for key, value in BootConfig(machine).next_boot() if key == "dtparam"]
    files = (f"/etc/modprobe.d/{path.name}" for path in machine.path("/etc/modprobe.d").glob("*.conf"))
    texts = [*map(machine.read, files), machine.read(CommandLine(machine).file)]
    is_kept_off = any(re.search(r"^[^#\n]*(blacklist|install).*snd[_-]bcm2835", t or "", re.MULTILINE) for t in texts)
    return is_on(next(filter(None, reversed(values)), "off")) and not is_kept_off


def _silencing(machine: Machine) -> Remedy:
    if not _is_blacklisted(machine):
        advice = f"run `echo {BLACKLIST} | sudo tee {AUDIO_OFF}` and reboot"
        remedy = Remedy(advice, lambda: edit_file(machine.path(AUDIO_OFF), with_line(BLACKLIST)), then="reboot")
        return remedy.costing("The headphone socket goes silent.")
    if BootConfig(machine).is_as_booted(AUDIO_OFF):
        advice = "see `dmesg`, look for it in /etc/modules, and run `sudo update-initramfs -u`"
        return Remedy(f"the Pi started with {BLACKLIST}, but something loaded it all the same: {advice}")
    return Remedy.awaiting_reboot(f"{AUDIO_OFF} turns it off")


class RpiWs281xOutput(BuiltInOutput[RpiWs281xSettings]):
    Settings = RpiWs281xSettings

    def __init__(self, name: str, settings: RpiWs281xSettings, chains: Sequence[Chain]) -> None:
        super().__init__(name, settings, chains)
        self._chain, self._words = chains[0], Words.of(chains[0])
        self._board = settings.board or Machine().board or ASSUMED_BOARD
        self._oscillator = 54_000_000 if self._board == "pi4" else 19_200_000
        self._mode, self._number = _PINS.get(settings.gpio, ("", 0))
        self._sharing: Sequence[RpiWs281xOutput] = [self]  # the outputs in one DMA transfer
        self._ticks = 0  # of the oscillator, in each of a bit's three slots

    @property
    def resource(self) -> str:
        return f"rpi_ws281x {self._mode}{self._number}"

    @property
    def uses_pwm(self) -> bool:
        return self._mode == "PWM"

    def review(self) -> Iterator[Problem]:
        yield from self.one_chain_only("a pin has one data line")
        chain, settings = self._chain, self.settings
        if self._board == "pi5":
            yield Problem(self.place, "rpi_ws281x does not work on a Pi 5", "use `backend: pi5` or `backend: spi`")
        if not self._mode:
            fix = "use `backend: spi`" if settings.gpio == 10 else "use 18 or 12 (PWM0), 13 or 19 (PWM1), or 21 (PCM)"
            yield Problem((*self.place, "gpio"), f"GPIO {settings.gpio} has neither PWM nor PCM", fix)
        else:
            yield from self._obstacles()
        if settings.dma == 5:
            yield Problem((*self.place, "dma"), "DMA channel 5 has corrupted SD cards", f"use {_SAFE_DMA}")
        elif settings.dma != _SAFE_DMA:
            message = f"only DMA channel {_SAFE_DMA} is documented as safe"
            yield Problem((*self.place, "dma"), message, "make sure that the kernel leaves this one free", warning=True)
        if chain.chip.clocked:
            yield Problem((*chain.place, "chip"), f"{chain.chip.name} needs a clock line", "use `backend: spi`")

    def _obstacles(self) -> Iterator[Problem]:
        """What keeps this output down, though the patch loads."""
        chain = self._chain
        most = (_MOST_PIXELS[self._mode] * self._words.width - len(preamble(chain))) // chain.width
        if chain.pixels > most and self.settings.dma in _LITE_DMA:
            message = f"nothing is sent, since one {self._mode} transfer carries {most} pixels, not {chain.pixels}"
            yield Problem((*chain.place, "pixels"), message, "split the chain", warning=True)
        if self._mode == "PCM" and self.settings.inverter != chain.chip.inverted:
            message = "nothing is sent, since the pin must rest high, and PCM rests low"
            buffer = "an inverting buffer with `inverter: true`" if chain.chip.inverted else "a plain buffer"
            yield Problem((*self.place, "inverter"), message, f"use a PWM pin, or {buffer}", warning=True)

    @classmethod
    def review_together(cls, outputs: Sequence[Self]) -> Iterator[Problem]:
        for output in outputs:
            alike = [other for other in outputs if other._mode == output._mode]
            output._sharing = [other for other in alike if other is output or not any(other._obstacles())]
            output._ticks = output._choose_ticks(min(other.settings.max_kbps for other in output._sharing))
            faster = output._signal(output._choose_ticks(_OVERCLOCK), math.inf).checks(output._chain.chip)
            also = f", and so does `max_kbps: {_OVERCLOCK}`" * all(check.margin >= 0 for check in faster)
            yield from misses(output._chain, output.signal(output._chain), "rpi_ws281x", also)
            first, dma = alike[0], output.settings.dma
            if dma != first.settings.dma:
                message = f"both PWM channels share one DMA channel, and '{first.name}' has {first.settings.dma}"
                yield Problem((*output.place, "dma"), message, "give them the same")
            if output._mode == "PCM" and any(o._mode == "PWM" and o.settings.dma == dma for o in outputs):
                message = f"PWM and PCM cannot both use DMA channel {dma}"
                yield Problem((*output.place, "dma"), message, "give one another `dma`, or move it to `backend: spi`")

    def _choose_ticks(self, max_kbps: int) -> int:
        """The slot that leaves the pulses least outside their windows. A high pulse is what a chip reads."""

        def cost(ticks: int) -> float:
            checks = [c for output in self._sharing for c in self._signal(ticks, math.inf).checks(output._chain.chip)]
            return sum(-min(check.margin, 0) * (10 if check.pulse.endswith("H") else 1) for check in checks)

        tick = 1e9 / self._oscillator
        fastest = math.ceil(round(1e6 / max_kbps / 3 / tick, 6))
        return min(range(fastest, max(fastest, round(_SLOWEST_BIT / 3 / tick)) + 1), key=cost)

    def _signal(self, ticks: int, reset: float) -> Signal:
        slot = ticks * 1e9 / self._oscillator
        return Signal(t0h=slot, t1h=2 * slot, bit=3 * slot, reset=reset)

    def signal(self, chain: Chain) -> Signal:
        return self._signal(self._ticks, max(chain.reset_time, _LIBRARY_PAUSE) * 1e9)

    def line_bytes(self, chain: Chain, data: bytes) -> bytes:
        return self._words.fill(preamble(chain) + data)

    @property
    def _channel(self) -> Channel:
        chain, settings = self._chain, self.settings
        invert = settings.inverter != chain.chip.inverted
        return Channel(settings.gpio, *self._words, invert, self._oscillator // (3 * self._ticks), settings.dma)

    def timing(self) -> Timing:
        period = max(output._own_period() for output in self._sharing)
        return Timing(period, period)

    def _own_period(self) -> float:
        signal = self.signal(self._chain)
        # The library sizes every transfer for four colours.
        transfer = self._channel.pixels * 32 * signal.bit * 1e-9 + _LIBRARY_PADDING
        its_own_pacing = self._words.pixels * self._words.width * 8 * 1.25e-6 + _LIBRARY_PAUSE
        return max(transfer, its_own_pacing, self.wire_time(self._chain) + signal.reset * 1e-9)

    def notes(self) -> Iterator[str]:
        audio = "analogue" if self._mode == "PWM" else "I2S"
        yield f"board {self._board}, {self._mode} at {self._channel.freq} Hz; needs root, and {audio} audio off"
        if self._chain.width == 3:
            yield "the library sizes each transfer for four colours, which costs a quarter of the frame rate"

    def inspect(self, machine: Machine) -> Iterator[Problem]:
        if importlib.util.find_spec("_rpi_ws281x") is None:
            yield Problem(self.place, "the rpi_ws281x library is not installed", install_fix())
        if machine.board in (None, "pi5"):
            fix = "use `backend: pi5` or `backend: spi`" if machine.board else "use a `serial` or `ddp` output"
            yield Problem(self.place, "rpi_ws281x works only on a Raspberry Pi 0 to 4", fix)
        elif not os.access(machine.path("/dev/mem"), os.R_OK | os.W_OK):
            yield Problem(self.place, "rpi_ws281x needs root, for /dev/mem", root_fix())
        yield from Clashes(machine, [self.settings.gpio], lambda _: False).problems(self.place)
        if self.uses_pwm and machine.path("/sys/module/snd_bcm2835").exists():
            yield _silencing(machine).of(self.place, "analogue audio is on, and uses the same PWM", warning=True)
        elif self.uses_pwm and _loses_blacklist(machine):
            yield _silencing(machine).of(self.place, "the next boot would turn on analogue audio, on the same PWM")
        if self._mode == "PCM" and machine.path("/sys/module/snd_soc_bcm2835_i2s").exists():
            fix = f"run `sudoedit {BootConfig(machine).file}`, remove the I2S lines, and reboot"
            yield Problem(self.place, "I2S audio is on, and uses the same PCM", fix, warning=True)

    def open(self) -> None:
        refuse(self._obstacles())
        DRIVERS[self._mode].attach(self._number, self._channel)

    def take_over(self, previous: Self) -> bool:
        return previous._channel == self._channel

    def still_driven(self, successor: Self) -> list[int]:
        return super().still_driven(successor) if successor.settings.gpio == self.settings.gpio else [0]

    def write(self, frame: bytes) -> None:
        DRIVERS[self._mode].show(self._number, self.line_bytes(self._chain, frame))

    def close(self) -> None:
        DRIVERS[self._mode].detach(self._number)
