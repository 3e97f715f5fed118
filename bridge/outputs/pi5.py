"""One chain on the Raspberry Pi 5's ws2812-pio kernel driver."""

import errno
import os
import re
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from bridge.outputs.base import Output, OutputError, Timing
from bridge.outputs.boot import LONGEST_LINE, NOT_STARTED, BootConfig, ChangedSinceBootError
from bridge.outputs.built_in import BuiltInOutput
from bridge.outputs.devices import DevicePath, device_problems, explained, require_device
from bridge.outputs.machine import Machine
from bridge.outputs.overlays import Overlay, is_on, overlays
from bridge.outputs.overlays import Settings as BootSettings
from bridge.outputs.pins import Clashes, claims
from bridge.outputs.remedies import Remedy
from bridge.patch import Chain, OutputSettings, Problem
from bridge.wire.signal import Signal, Words, misses

_SHORTEST_RESET = 300e-6
_START_DELAY = 200e-6  # an allowance: the driver sends from a work queue, after the write has returned
_LAST_KERNEL_WITH_FORCED_GAMMA = (6, 12, 47)  # the last that is known of
_WIRE_TO_DRIVER = [1, 0, 2, 3]  # the driver always sends its second byte first
_PARAMETERS = ("gpio", "num_leds", "brightness", "rgbw", "dev_name")
_SUGGESTED_PINS = (18, 13, 12, 19, 16, 20, 21, 26)
_SPI0_PINS = range(7, 12)
_NOT_STARTED = f"{NOT_STARTED}. An old bootloader has no PIO: update it with `sudo rpi-eeprom-update -a`"


class Pi5Settings(OutputSettings):
    device: DevicePath = "/dev/leds0"
    gpio: int | None = Field(default=None, ge=0, le=27)
    """The pin for the overlay that `check` and `doctor` give; by default that of the overlay in config.txt."""


class _Overlay(NamedTuple):
    """A ws2812-pio overlay of config.txt."""

    source: Overlay
    name: str  # of its device
    gpio: str
    shape: tuple[str, str | None, bool]  # its length, its brightness, and whether it has white

    @classmethod
    def read(cls, source: Overlay, instance: int) -> Self:
        given = source.parameters
        name = given.get("dev_name", "leds%d").replace("%d", str(instance))
        shape = given.get("num_leds", "60"), given.get("brightness"), is_on(given.get("rgbw", "off"))
        return cls(source, name, given.get("gpio", "4"), shape)


def _overlays(settings: BootSettings) -> list[_Overlay]:
    ours = (overlay for overlay in overlays(settings) if overlay.name == "ws2812-pio")
    return [_Overlay.read(overlay, instance) for instance, overlay in enumerate(ours)]


def device_names(settings: BootSettings) -> list[str]:
    return [overlay.name for overlay in _overlays(settings)]


class Pi5Output(BuiltInOutput[Pi5Settings]):
    Settings = Pi5Settings

    _siblings: Sequence["Pi5Output"] = ()  # all of the patch's, this one too

    @property
    def resource(self) -> Hashable:
        return os.path.realpath(self.settings.device)

    @property
    def device_name(self) -> str:
        return PurePosixPath(os.path.realpath(self.settings.device).replace("\\", "/")).name

    @cached_property
    def _words(self) -> Words:
        return Words.of(self.chains[0])

    def line_bytes(self, chain: Chain, data: bytes) -> bytes:
        return self._words.fill(data)

    def _present(self, overlays: list[_Overlay]) -> _Overlay | None:
        return next((overlay for overlay in overlays if overlay.name == self.device_name), None)

    def _pin(self, settings: BootSettings) -> str:
        """The patch's, or else that of this device's overlay, or else one that nothing has."""
        overlays = _overlays(settings)
        taken = {str(pin) for claim in claims(settings) if not claim.takes_all for pin in claim.pins}
        taken |= {str(other.settings.gpio) for other in self._siblings}
        free = (str(pin) for pin in _SUGGESTED_PINS if str(pin) not in taken)
        for output in self._siblings or [self]:
            gpio, present = output.settings.gpio, output._present(overlays)
            pin = str(gpio) if gpio is not None else present.gpio if present else next(free, "PIN")
            if output is self:
                break
        return pin

    def _line(self, settings: BootSettings) -> str:
        words, names = self._words, device_names(settings)
        line = f"dtoverlay=ws2812-pio,gpio={self._pin(settings)},num_leds={words.pixels},brightness=0"
        # Several are named outright, as the kernel numbers them in an order of its own.
        is_alone = self.device_name == "leds0" and len(self._siblings) < 2 and names in ([], ["leds0"])
        return line + ",rgbw" * (words.width == 4) + f",dev_name={self.device_name}" * (not is_alone)

    def _overlay_remedy(self, machine: Machine) -> Remedy:
        boot = BootConfig(machine)
        line, present = self._line(boot.next_boot()), self._present(_overlays(boot.next_boot()))
        is_name = re.fullmatch(r"[\w.-]+", self.device_name, re.ASCII) and len(line) <= LONGEST_LINE
        if not is_name or "PIN" in line.partition(",num")[0]:
            return Remedy("check `device` and `gpio`; the driver makes up to four devices")
        if present is None:
            return boot.adding(line, owner="pi5", if_booted=_NOT_STARTED)
        if self._matches(present):
            if (booted := self._booted(boot)) and booted[1:] == present[1:]:
                return Remedy(f"the Pi started with its overlay, but {_NOT_STARTED}")
            return Remedy.awaiting_reboot(f"{boot.file} has its overlay")
        advice = f"run `sudoedit {boot.file}`, make its line {line} and reboot"
        pattern = re.compile(rf"^[ \t]*dtoverlay\s*=\s*{re.escape(present.source.text)}(?=\s*(#|$))", re.MULTILINE)
        if present.source.below.keys() & _PARAMETERS or not pattern.search(boot.marked_text):  # or it is included
            return Remedy(advice.replace(" and reboot", ", with no dtparam of its own below it, and reboot"))
        return boot.editing(advice, lambda text: pattern.sub(line, text))

    def _booted(self, boot: BootConfig) -> _Overlay | None:
        """None also if that is not known."""
        try:
            return self._present(_overlays(boot.this_boot()))
        except ChangedSinceBootError:
            return None

    def _clashes(self, machine: Machine) -> Clashes:
        boot = BootConfig(machine)
        pin = self._pin(boot.next_boot())
        own = [each.source for each in (self._present(_overlays(boot.next_boot())), self._booted(boot)) if each]
        return Clashes(machine, [int(pin)] if pin.isdecimal() else [], lambda claim: claim.overlay in own)

    def _if_missing(self, machine: Machine) -> Remedy:
        return self._clashes(machine).explaining(self._overlay_remedy(machine))

    def _matches(self, overlay: _Overlay) -> bool:
        words, gpio = self._words, self.settings.gpio
        return overlay.shape == (str(words.pixels), "0", words.width == 4) and (
            gpio is None or str(gpio) == overlay.gpio
        )

    def review(self) -> Iterator[Problem]:
        yield from self.one_chain_only("each of the driver's devices has one data line")
        chain = self.chains[0]
        if chain.chip.clocked or chain.chip.inverted:
            yield Problem(
                (*chain.place, "chip"),
                f"the Pi 5 driver cannot drive {chain.chip.name}",
                "use `backend: spi`",
            )
        else:
            yield from misses(chain, self.signal(chain), "pi5")

    @classmethod
    def review_together(cls, outputs: Sequence[Self]) -> Iterator[Problem]:
        pins: dict[int, str] = {}
        for output in outputs:
            output._siblings, gpio = outputs, output.settings.gpio
            if gpio is not None and pins.setdefault(gpio, output.name) != output.name:
                yield Problem((*output.place, "gpio"), f"is also the pin of '{pins[gpio]}'", "give each its own")

    def rivals(self, outputs: Sequence[Output[Any]]) -> Iterator[Problem]:
        for other in outputs if self.settings.gpio in _SPI0_PINS else ():
            if other.settings.backend == "spi" and str(other.resource).endswith("spidev0"):
                message = f"SPI0 has GPIO 7 to 11 for '{other.name}', so one of the two drivers will not start"
                yield Problem((*self.place, "gpio"), message, "use another pin", warning=True)

    def inspect(self, machine: Machine) -> Iterator[Problem]:
        if machine.board not in (None, "pi5"):
            yield Problem(self.place, f"this machine is a {machine.board}", "use `backend: spi` or `rpi_ws281x`")
            return
        boot, remedy, device = BootConfig(machine), self._overlay_remedy(machine), self.settings.device
        yield from device_problems(machine, device, self.place, self._if_missing(machine), "gpio")
        exists = machine.path(device).exists()
        if exists or (remedy.apply and not remedy.is_made):  # or else `_if_missing` has named it
            yield from self._clashes(machine).problems(self.place)
        if machine.board and machine.kernel and machine.kernel_version <= _LAST_KERNEL_WITH_FORCED_GAMMA:
            message = "this kernel's driver forces its own gamma, and shows only black with brightness=0"
            yield Problem(
                self.place, message, "run `sudo apt update && sudo apt full-upgrade` and reboot", warning=True
            )
        present, booted = self._present(_overlays(boot.next_boot())), self._booted(boot)
        if exists and not present and (booted or not boot.is_as_booted(boot.file)):
            yield remedy.of(self.place, f"the next boot would not have {device}")
        elif present and not all(map(self._matches, [present, booted] if exists and booted else [present])):
            message = f"the overlay of {self.device_name} lacks this chain's pin, length or colours, or brightness=0"
            yield remedy.of(self.place, message, warning=True)

    def notes(self) -> Iterator[str]:
        yield f"needs {self._line(BootConfig(Machine()).next_boot())} in config.txt"

    def signal(self, chain: Chain) -> Signal:
        return Signal(t0h=375, t1h=875, bit=1250, reset=max(chain.reset_time, _SHORTEST_RESET) * 1e9)

    def timing(self) -> Timing:
        chain = self.chains[0]
        period = _START_DELAY + self.wire_time(chain) + self.signal(chain).reset * 1e-9
        return Timing(period, period)

    def open(self) -> None:
        require_device(self.settings.device, "ws2812-pio-rp1")
        with explained(self.settings.device, self._if_missing(Machine()).advice, "gpio"):
            os.close(os.open(self.settings.device, os.O_WRONLY))

    def write(self, frame: bytes) -> None:
        count, width = self._words
        words = np.zeros((count, 4), np.uint8)
        words[:, _WIRE_TO_DRIVER[:width]] = np.frombuffer(self._words.fill(frame), np.uint8).reshape(-1, width)
        with explained(self.settings.device, "check `dmesg`", "gpio"):
            # Opened for each frame: the driver's file offset only ever advances, and cannot be moved back.
            fd = os.open(self.settings.device, os.O_WRONLY)
            try:
                os.write(fd, words.tobytes())
            except OSError as error:
                if error.errno in (errno.EFBIG, errno.ENOSPC):
                    raise OutputError(f"the overlay has too few pixels; set num_leds={count} in config.txt") from None
                raise
            finally:
                os.close(fd)

    def close(self) -> None:
        pass
