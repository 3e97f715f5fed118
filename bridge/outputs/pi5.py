"""One chain on the Raspberry Pi 5's ws2812-pio kernel driver."""

import errno
import os
import re
from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np

from bridge.outputs.base import Output, OutputError, Timing
from bridge.outputs.devices import DevicePath, explained, require_device
from bridge.outputs.machine import Machine
from bridge.patch import Chain, OutputSettings, Problem
from bridge.wire.signal import Signal, misses

_SHORTEST_RESET = 300e-6
_START_DELAY = 200e-6  # an allowance: the driver sends from a work queue, after the write has returned
_LAST_KERNEL_WITH_FORCED_GAMMA = (6, 12, 47)  # the last that is known of
_WIRE_TO_DRIVER = [1, 0, 2, 3]  # the driver always sends its second byte first


class Pi5Settings(OutputSettings):
    device: DevicePath = "/dev/leds0"


class Pi5Output(Output[Pi5Settings]):
    Settings = Pi5Settings

    @property
    def resource(self) -> Hashable:
        return os.path.realpath(self.settings.device)

    @property
    def _overlay(self) -> str:
        chain = self.chains[0]
        return f"dtoverlay=ws2812-pio,gpio=18,num_leds={chain.pixels},brightness=0" + ",rgbw" * (chain.width == 4)

    @property
    def _if_missing(self) -> str:
        return Machine().add_boot_lines(self._overlay)

    def review(self) -> Iterator[Problem]:
        yield from self.one_chain_only("each /dev/leds device has one data line")
        chain = self.chains[0]
        if not re.fullmatch(r"leds\d+", Path(self.settings.device).name):
            yield Problem((*self.place, "device"), "is not a device of this driver", "use /dev/leds0 to /dev/leds3")
        if chain.chip.clocked or chain.chip.inverted:
            yield Problem(
                (*chain.place, "chip"),
                f"the Pi 5 driver cannot drive {chain.chip.name}",
                "use `backend: spi`",
            )
        else:
            yield from misses(chain, self.signal(chain), "pi5")

    def inspect(self, machine: Machine) -> Iterator[Problem]:
        if machine.board not in (None, "pi5"):
            yield Problem(self.place, f"this machine is a {machine.board}", "use `backend: spi` or `rpi_ws281x`")
            return
        yield from machine.device_problems(
            self.settings.device, self.place, machine.add_boot_lines(self._overlay), "gpio"
        )
        release = re.findall(r"\d+", machine.read("/proc/sys/kernel/osrelease") or "")[:3]
        if machine.board and release and tuple(map(int, release)) <= _LAST_KERNEL_WITH_FORCED_GAMMA:
            message = "this kernel's driver forces its own gamma, and shows only black with brightness=0"
            yield Problem(
                self.place, message, "run `sudo apt update && sudo apt full-upgrade` and reboot", warning=True
            )
        overlays = [v for k, v in machine.boot_settings() or () if k == "dtoverlay" and v.startswith("ws2812-pio")]
        if overlays and not any(map(self._matches, overlays)):
            message = "no ws2812-pio overlay has this chain's length and colours, with brightness=0"
            fix = (
                f"run `sudoedit {machine.boot_file('config.txt')}`, make it {self._overlay} (with your pin) and reboot"
            )
            yield Problem(self.place, message, fix, warning=True)

    def _matches(self, overlay: str) -> bool:
        given = dict(part.partition("=")[::2] for part in overlay.split(","))
        chain, rgbw = self.chains[0], given.get("rgbw", "off") in ("", "on", "1", "true")
        wanted = (str(chain.pixels), "0", chain.width == 4)
        return (given.get("num_leds", "60"), given.get("brightness"), rgbw) == wanted

    def notes(self) -> Iterator[str]:
        yield f"needs {self._overlay} (with your pin) in config.txt"

    def signal(self, chain: Chain) -> Signal:
        return Signal(t0h=375, t1h=875, bit=1250, reset=max(chain.reset_time, _SHORTEST_RESET) * 1e9)

    def timing(self) -> Timing:
        chain = self.chains[0]
        period = _START_DELAY + self.wire_time(chain) + self.signal(chain).reset * 1e-9
        return Timing(period, period)

    def open(self) -> None:
        require_device(self.settings.device, "ws2812-pio-rp1")
        with explained(self.settings.device, self._if_missing, "gpio"):
            os.close(os.open(self.settings.device, os.O_WRONLY))

    def write(self, frame: bytes) -> None:
        chain = self.chains[0]
        words = np.zeros((chain.pixels, 4), np.uint8)
        words[:, _WIRE_TO_DRIVER[: chain.width]] = np.frombuffer(frame, np.uint8).reshape(-1, chain.width)
        with explained(self.settings.device, "check `dmesg`", "gpio"):
            # Opened for each frame: the driver's file offset only ever advances, and cannot be moved back.
            fd = os.open(self.settings.device, os.O_WRONLY)
            try:
                os.write(fd, words.tobytes())
            except OSError as error:
                if error.errno in (errno.EFBIG, errno.ENOSPC):
                    raise OutputError(
                        f"the overlay has too few pixels; set num_leds={chain.pixels} in config.txt"
                    ) from None
                raise
            finally:
                os.close(fd)

    def close(self) -> None:
        pass
