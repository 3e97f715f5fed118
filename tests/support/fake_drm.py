"""The real command on a Pi 4 whose files are under $PI_ROOT, with the system calls on its display replaced.

A thread scans the shown buffer out, half at each end of a refresh, and saves each picture that differs from the last in
$PI_ROOT/scans. Offsets are spelt out from <drm/drm_mode.h>, and share nothing with the driver.
"""

import contextlib
import ctypes
import errno
import fcntl
import functools
import itertools
import json
import mmap
import os
import struct
import sys
import threading
import time
from pathlib import Path

import numpy as np

from bridge.cli import main
from bridge.outputs.machine import Machine

ROOT = Path(os.environ["PI_ROOT"])
CRTCS, DPI_CRTC = (70, 80, 90), 80
CONNECTORS = {31: (11, 30), 41: (17, 40)}  # type and encoder: HDMI, then DPI
real_open, real_ioctl, real_mmap = os.open, fcntl.ioctl, mmap.mmap
cards, numbers = {}, itertools.count()


def put(address, *numbers):
    ctypes.memmove(address, struct.pack(f"{len(numbers)}I", *numbers), 4 * len(numbers))


class Card:
    def __init__(self):
        self.fd, self._events = os.pipe()
        self.memory, self._buffers = {}, {}
        self._is_master = self._is_probed = False
        self._mode = self._shown = self._pending = self._last = None

    def ioctl(self, code, argument):
        if code in (0x641E, 0x641F):
            if (ROOT / "desktop").exists():
                raise OSError(errno.EACCES, "Permission denied")
            self._is_master = code == 0x641E
            return
        data = memoryview(argument).cast("B")
        calls = {
            0xC04064A0: self._resources, 0xC05064A7: self._connector, 0xC01464A6: self._encoder,
            0xC02064B2: self._create, 0xC01C64AE: self._add, 0xC01064B3: self._map, 0xC06864A2: self._set_crtc,
            0xC01864B0: self._flip,
        }  # fmt: skip
        calls[code](data)

    def _resources(self, data):
        _, crtcs, connectors = struct.unpack_from("3Q", data)
        put(crtcs, *CRTCS)
        put(connectors, *CONNECTORS)

    def _connector(self, data):
        modes, _, _, _, number = struct.unpack_from("5I", data, 32)
        kind, encoder = CONNECTORS[number]
        self._is_probed |= kind == 17 and modes == 0 and self._is_master
        put(struct.unpack_from("Q", data)[0], encoder)
        struct.pack_into("3I", data, 52, kind, 1, 2 if (ROOT / "forced-off").exists() else 1)

    def _encoder(self, data):
        struct.pack_into("I", data, 12, {30: 0b101, 40: 0b010}[struct.unpack_from("I", data)[0]])

    def _create(self, data):
        height, width, bits = struct.unpack_from("3I", data)
        pitch, handle = -(-width * bits // 512) * 64 + 64, len(self.memory) + 1
        os.ftruncate(fd := os.memfd_create("dumb"), pitch * height)
        self.memory[handle] = fd
        struct.pack_into("2IQ", data, 16, handle, pitch, pitch * height)

    def _add(self, data):
        width, height, pitch, bits, depth, handle = struct.unpack_from("6I", data, 4)
        assert (bits, depth) == (32, 24)
        words = np.frombuffer(real_mmap(self.memory[handle], 0), "<u4")
        self._buffers[100 + handle] = words.reshape(height, pitch // 4)[:, :width]
        struct.pack_into("I", data, 0, 100 + handle)

    def _map(self, data):
        struct.pack_into("Q", data, 8, struct.unpack_from("I", data)[0] << 32)

    def _set_crtc(self, data):
        connectors, _, crtc, buffer, _, _, _, is_on, khz, *timings = struct.unpack_from("Q8I10H", data)
        assert crtc == DPI_CRTC and self._is_master and self._is_probed
        was_on, self._mode = self._mode, None
        if was_on:  # in the middle of a scan
            self._save(self._buffers[self._shown].copy())
        if is_on:
            assert ctypes.string_at(connectors, 4) == struct.pack("I", 41)
            across, down = timings[:4], timings[5:9]
            assert across == sorted(across) and down == sorted(down)
            assert self._buffers[buffer].shape == (down[0], across[0])
            self._mode, self._shown = {"khz": khz, "htotal": across[3], "vtotal": down[3]}, buffer
            self._timings = self._mode
            self._start_scanning()

    def _start_scanning(self):
        threading.Thread(target=self._scan, daemon=True).start()

    def _flip(self, data):
        crtc, buffer, flags = struct.unpack_from("3I", data)
        assert (crtc, flags, self._pending) == (DPI_CRTC, 1, None) and buffer != self._shown
        self._pending = buffer

    def _scan(self):
        refreshes, seconds = 0, 1000.0  # on a clock of its own, as exact as the kernel's
        while mode := self._mode:
            slowness = float((ROOT / "slowness").read_text() or 1) if (ROOT / "slowness").exists() else 1
            refreshes, seconds = (
                refreshes + 1,
                seconds + slowness * mode["htotal"] * mode["vtotal"] / mode["khz"] / 1000,
            )
            shown = self._buffers[self._shown]
            upper = shown[: len(shown) // 2].copy()
            time.sleep(mode["htotal"] * mode["vtotal"] / mode["khz"] / 1000)
            if self._mode:
                self._save(np.concatenate([upper, shown[len(upper) :]]))
            if self._pending and not (ROOT / "stuck").exists():
                self._shown, self._pending = self._pending, None
                with contextlib.suppress(BrokenPipeError):
                    os.write(
                        self._events, struct.pack("2I8x3I4x", 2, 32, int(seconds), int(seconds % 1 * 1e6), refreshes)
                    )

    def _save(self, picture):
        if not np.array_equal(picture, self._last):
            name, self._last = ROOT / f"scans/{next(numbers):04}", picture
            np.save(name, picture)
            name.write_text(json.dumps(self._timings))
            name.rename(name.with_suffix(".json"))


def fake_open(card_type, path, flags, *arguments, **options):
    if path != "/dev/dri/card1":
        return real_open(path, flags, *arguments, **options)
    card = card_type()
    cards[card.fd] = card
    return card.fd


def fake_ioctl(fd, code, *arguments):
    return cards[fd].ioctl(code, *arguments) if code >> 8 & 0xFF == ord("d") else real_ioctl(fd, code, *arguments)


def fake_mmap(fd, size, *arguments, offset=0, **options):
    if fd in cards and offset:
        return real_mmap(cards[fd].memory[offset >> 32], size)
    return real_mmap(fd, size, *arguments, offset=offset, **options)


def run(card_type):
    os.open, fcntl.ioctl, mmap.mmap = functools.partial(fake_open, card_type), fake_ioctl, fake_mmap
    Machine.path = lambda _, name: ROOT / name.lstrip("/")
    sys.exit(main())


if __name__ == "__main__":
    run(Card)
