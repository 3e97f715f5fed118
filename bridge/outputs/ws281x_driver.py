"""The rpi_ws281x library, used so that it can neither block the event loop nor crash the process."""

import ctypes
import sys
import threading
from typing import Any, NamedTuple

import numpy as np

from bridge.outputs.base import OutputError
from bridge.outputs.machine import is_service

_STRIP_TYPES = {3: 0x00100800, 4: 0x18100800}  # "RGB" and "RGBW": our bytes are already in wire order
_WIRE_TO_MEMORY = [2, 1, 0, 3]  # a pixel is a little-endian word, 0xWWRRGGBB
_SIBLING_WAIT = 0.002

_WITH_PWM = "run `sudo deploy/install.sh --pwm` from the checkout"
_NEEDS_ROOT = {-5: "map memory", -6: "map the registers", -9: "open the mailbox"}
_EXPLANATIONS = {
    -3: "rpi_ws281x does not know this board; on a Pi 5 use `backend: pi5` or `spi`, elsewhere `spi`",
    -2: "rpi_ws281x is out of GPU memory; set gpu_mem=32 or more in config.txt",
    -8: "rpi_ws281x cannot set up PWM; turn analogue audio off with dtparam=audio=off in config.txt",
    -10: "rpi_ws281x had a DMA error; something else may use that channel, so check `dma`",
    -11: "this board has no PWM or PCM on that pin; use GPIO 18",
    -12: "rpi_ws281x cannot set up PCM; turn I2S audio off in config.txt",
}


class Channel(NamedTuple):
    gpio: int
    pixels: int
    width: int
    invert: bool
    freq: int
    dma: int


def install_fix() -> str:
    installed = sys.prefix.startswith("/opt/pixelbridge")
    return _WITH_PWM if installed else f"run `{sys.executable} -m pip install rpi-ws281x`"


def root_fix() -> str:
    return f"{_WITH_PWM if is_service() else 'run `sudo pixelbridge run ...`'}, or use `backend: spi`, which needs none"


def load() -> tuple[Any, Any]:
    """The wrapper module, and the same file as a plain C library.

    The wrapper never releases the GIL, so whatever sleeps (init, wait, render, fini) goes through ctypes.
    """
    try:
        import _rpi_ws281x as module
    except ImportError:
        raise OutputError(f"the rpi_ws281x library is not installed; {install_fix()}") from None
    return module, ctypes.CDLL(module.__file__)


class Driver:
    """PWM with its two channels, or PCM: one DMA transfer, shared by the outputs on it."""

    def __init__(self) -> None:
        self._lock = threading.Condition()
        self._channels: dict[int, Channel] = {}
        self._frames: dict[int, bytes] = {}  # the latest of each channel, as the library stores it
        self._unsent: set[int] = set()
        self._strip: Any = None

    def attach(self, number: int, channel: Channel) -> None:
        with self._lock:
            self._stop()
            self._channels[number] = channel
            self._frames[number] = bytes(4 * channel.pixels)
            self._start(channel)

    def detach(self, number: int) -> None:
        with self._lock:
            if self._channels.pop(number, None):
                del self._frames[number]
                self._stop()  # the other channel starts it again with its next frame

    def _start(self, lead: Channel) -> None:
        ws, self._library = load()
        self._module, strip = ws, ws.new_ws2811_t()
        for number, channel in self._channels.items():
            handle = ws.ws2811_channel_get(strip, number)
            ws.ws2811_channel_t_gpionum_set(handle, channel.gpio)
            ws.ws2811_channel_t_count_set(handle, channel.pixels)
            ws.ws2811_channel_t_invert_set(handle, int(channel.invert))
            ws.ws2811_channel_t_brightness_set(handle, 255)
            ws.ws2811_channel_t_strip_type_set(handle, _STRIP_TYPES[channel.width])
        ws.ws2811_t_freq_set(strip, lead.freq)
        ws.ws2811_t_dmanum_set(strip, lead.dma)
        if code := self._library.ws2811_init(ctypes.c_void_p(int(strip))):
            ws.delete_ws2811_t(strip)  # and no ws2811_fini, which crashes after a failed init
            raise self._error(code)
        self._strip = strip

    def _stop(self) -> None:
        strip, self._strip = self._strip, None
        if strip is not None:
            self._library.ws2811_fini(ctypes.c_void_p(int(strip)))
            self._module.delete_ws2811_t(strip)

    def _error(self, code: int) -> OutputError:
        if code in _NEEDS_ROOT:
            return OutputError(f"rpi_ws281x cannot {_NEEDS_ROOT[code]}: it needs root, for /dev/mem; {root_fix()}")
        return OutputError(_EXPLANATIONS.get(code) or f"rpi_ws281x: {self._module.ws2811_get_return_t_str(code)}")

    def show(self, number: int, frame: bytes) -> None:
        channel = self._channels[number]
        words = np.zeros((channel.pixels, 4), np.uint8)
        words[:, _WIRE_TO_MEMORY[: channel.width]] = np.frombuffer(frame, np.uint8).reshape(-1, channel.width)
        with self._lock:
            self._frames[number] = words.tobytes()
            self._unsent.add(number)
            # Both channels usually have a frame at the same moment, and one transfer should carry both.
            if self._channels.keys() - self._unsent:
                self._lock.wait(_SIBLING_WAIT)
            if number in self._unsent:
                self._render(channel)
                self._lock.notify_all()

    def _render(self, lead: Channel) -> None:
        if self._strip is None:
            self._start(lead)
        ws, pointer = self._module, ctypes.c_void_p(int(self._strip))
        # Render encodes into the live DMA buffer before it waits, so waiting first is what prevents a tear.
        if code := self._library.ws2811_wait(pointer):
            raise self._error(code)
        for number, frame in self._frames.items():
            leds = ws.ws2811_channel_t_leds_get(ws.ws2811_channel_get(self._strip, number))
            ctypes.memmove(int(leds), frame, len(frame))
        if code := self._library.ws2811_render(pointer):
            raise self._error(code)
        self._unsent.clear()


DRIVERS = {"PWM": Driver(), "PCM": Driver()}
