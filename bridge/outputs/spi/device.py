"""An open spidev device."""

import ctypes
import math
import os
import struct
import sys

from bridge.outputs.base import OutputError

if sys.platform == "linux":
    import fcntl

_WRITE_MODE, _WRITE_BITS_PER_WORD, _WRITE_MAX_SPEED_HZ, _MESSAGE = 0x40016B01, 0x40016B03, 0x40046B04, 0x40206B00
_TRANSFER = struct.Struct("=QQI12x")  # where to send from and to receive, and the length; the rest as the device is set


class SpiDevice:
    """Every call may raise OSError."""

    def __init__(self, path: str, slot: float) -> None:
        if sys.platform != "linux":
            raise OutputError("SPI needs Linux; run this patch on the Pi, or use `backend: virtual` here")
        self._path, self._fd = path, os.open(path, os.O_RDWR)
        try:
            self._control(_WRITE_MODE, struct.pack("B", 0))
            self._control(_WRITE_BITS_PER_WORD, struct.pack("B", 8))
            self.set_slot(slot)
        except OSError:
            self.close()
            raise

    def _control(self, request: int, argument: bytes) -> None:
        if sys.platform == "linux":
            fcntl.ioctl(self._fd, request, argument)

    def set_slot(self, ns: float) -> None:
        """The rate is rounded up, since the driver picks the fastest clock that is no faster."""
        self._control(_WRITE_MAX_SPEED_HZ, struct.pack("I", math.ceil(round(1e9 / ns, 3))))

    def write(self, data: bytes) -> None:
        """Returns when the last bit has left."""
        if (written := os.write(self._fd, data)) != len(data):
            raise OutputError(f"{self._path} took {written} of {len(data)} bytes; check `dmesg`")

    def exchange(self, data: bytes) -> bytes:
        """Also returns the level of MISO at each bit."""
        sent, received = ctypes.create_string_buffer(data, len(data)), ctypes.create_string_buffer(len(data))
        self._control(_MESSAGE, _TRANSFER.pack(ctypes.addressof(sent), ctypes.addressof(received), len(data)))
        return received.raw

    def close(self) -> None:
        os.close(self._fd)
