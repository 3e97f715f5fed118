"""The firmware's core, built for this machine, on a pseudo-terminal."""

import os
import select
import subprocess
import threading
import tty
from pathlib import Path
from typing import NamedTuple

from bridge.outputs.serial import usb
from tests.support.live import wait_for

BOOT_NOISE = b"rst:0x1 (POWERON_RESET),boot:0x13\r\n\xfe\0\x80\0\xff\x03ets"


def plug_into_usb(monkeypatch, folder, device, vendor):
    """Gives a pseudo-terminal the entries in sysfs of a USB serial port behind a hub."""
    hub, number = folder / "devices/usb1/1-1", Path(device).stat().st_rdev
    (port := hub / "1-1.2/1-1.2:1.0/tty/ttyACM0").mkdir(parents=True)
    (hub / "idVendor").write_text("2109\n")
    (hub / "1-1.2/idVendor").write_text(f"{vendor:04x}\n")
    (folder / f"{os.major(number)}:{os.minor(number)}").symlink_to(port)
    monkeypatch.setattr(usb, "_CHARACTER_DEVICES", folder)


class Transmission(NamedTuple):
    line: int
    start: int
    end: int
    pulses: tuple
    data: bytes
    gpio: int | None  # the first core does not say


class Node:
    """The firmware behind a cable that can spoil what passes."""

    def __init__(self, program, folder):
        self._program, self._log = program, folder / "wire"
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.output = {"backend": "serial", "protocol": "node", "device": os.ttyname(self._slave), "baud": 2_000_000}
        self.spoil = lambda data: [data]
        self.reboot, self._closed = threading.Event(), False
        self._boot()
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def _boot(self):
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(
                [self._program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, bufsize=0
            )
        os.write(self._master, BOOT_NOISE)

    def _power_off(self):
        self._process.stdin.close()
        self.status = self._process.wait()
        self._process.stdout.close()

    def _carry(self):
        while not self._closed:
            if self.reboot.is_set():
                self._power_off()
                self._boot()
                self.reboot.clear()
            for source in select.select([self._master, self._process.stdout.fileno()], [], [], 0.02)[0]:
                target = self._process.stdin.fileno() if source == self._master else self._master
                for piece in self.spoil(os.read(source, 512)):
                    os.write(target, piece)

    def transmissions(self, line=0):
        rows = [row.split() for row in self._log.read_text().split("\n")[:-1]]
        made = [
            Transmission(
                *map(int, row[:3]), tuple(map(int, row[3:7])), bytes.fromhex(row[9]), int(row[10]) if row[10:] else None
            )
            for row in rows
        ]
        return [transmission for transmission in made if transmission.line == line]

    def latest(self):
        """As a list of none or one, read from the end of a log that may be long."""
        with self._log.open("rb") as log:
            log.seek(max(0, self._log.stat().st_size - 4096))
            return [bytes.fromhex(row.split()[9].decode()) for row in log.read().split(b"\n")[:-1][-1:]]

    def wait_for(self, data, line=0):
        wait_for(lambda: [t.data for t in self.transmissions(line)[-1:]] == [data], "a frame on the node's wire")

    def close(self):
        self._closed = True
        self._thread.join()
        self._power_off()
        os.close(self._master)
        os.close(self._slave)
        assert self.status == 0, self._log.read_text()[-2000:]
