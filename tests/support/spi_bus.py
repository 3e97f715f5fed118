"""SPI at its system calls, in this process and on a clock of its own."""

import ctypes
import math
import os
import struct

import numpy as np

from bridge.outputs.spi.stopwatch import Stopwatch

FD, OVERHEAD = 99, 60e-6


class SpiBus:
    """The driver divides `mhz`, while the real core clock is `slowness` times slower."""

    def __init__(self, monkeypatch, mhz=500):
        self.mhz, self.slowness, self.clocks_a_byte, self.now = mhz, 1, 8, 100.0
        self.delay = lambda: 0.0  # of the whole process, at the end of a transfer
        self.miso = lambda sent, times: bytes(len(sent))
        self.transfers = []  # when each began, its data, and the ns of a slot
        self.stall, real_open, real_write, real_close = 0.0, os.open, os.write, os.close
        monkeypatch.setattr(os, "open", lambda path, *a, **k: FD if "spidev" in str(path) else real_open(path, *a, **k))
        monkeypatch.setattr(os, "write", lambda fd, data: self._write(data) if fd == FD else real_write(fd, data))
        monkeypatch.setattr(os, "close", lambda fd: fd == FD or real_close(fd))
        monkeypatch.setattr("fcntl.ioctl", self._ioctl)
        monkeypatch.setattr(Stopwatch, "now", lambda _: self.now)
        monkeypatch.setattr(Stopwatch, "time_with_stall", lambda watch, call: (watch.time(call), self.stall))

    def _ioctl(self, fd, request, argument):
        if request == 0x40046B04:
            self._divisor = 2 * math.ceil(self.mhz * 1e6 / int.from_bytes(argument, "little") / 2)
        elif request == 0x40206B00:
            source, target, size, *rest = struct.unpack("=QQIIHBBBBBB", argument)
            began, sent = self.now, ctypes.string_at(source, size)
            self._write(sent)
            assert not any(rest)
            ctypes.memmove(target, self.miso(sent, began * 1e9 + np.arange(8 * size) * self.transfers[-1][2]), size)

    def _write(self, data):
        slot, self.stall = self._divisor * 1000 / self.mhz * self.slowness, self.delay()
        self.transfers.append((self.now, data, slot))
        self.now += OVERHEAD + len(data) * self.clocks_a_byte * slot * 1e-9 + self.stall
        return len(data)

    def frames(self):
        """The transfers that have pulses: when each began, and its line."""
        found = [(at, np.unpackbits(np.frombuffer(data, np.uint8)), slot) for at, data, slot in self.transfers]
        return [(at, [(bit, slot) for bit in bits.tolist()]) for at, bits, slot in found if bits.any()]
