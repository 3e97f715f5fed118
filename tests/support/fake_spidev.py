"""The real command, with the three system calls on /dev/spidev0.0 replaced. They are logged to $SPI_LOG.

While the file $SPI_SLOWNESS has a number, the clock is so many times slower. Transfers with no pulse are not logged.
"""

import fcntl
import json
import os
import sys
import time
from pathlib import Path

from bridge.cli import main

NAMES = {0x40016B01: "mode", 0x40016B03: "bits", 0x40046B04: "speed"}
real_open, real_write, real_ioctl = os.open, os.write, fcntl.ioctl
devices = {}


def fake_open(path, flags, *arguments, **options):
    if path != "/dev/spidev0.0":
        return real_open(path, flags, *arguments, **options)
    fd = real_open(os.devnull, flags)
    devices[fd] = {}
    return fd


def fake_ioctl(fd, request, *arguments):
    if fd not in devices:
        return real_ioctl(fd, request, *arguments)
    devices[fd][NAMES[request]] = int.from_bytes(arguments[0], sys.byteorder)
    return arguments[0]


def fake_write(fd, data):
    if fd not in devices:
        return real_write(fd, data)
    if len(data) > int(os.environ.get("SPI_BUFSIZ", 65536)):
        raise OSError(90, "Message too long")
    slowness = float(Path(os.environ["SPI_SLOWNESS"]).read_text() or 1) if "SPI_SLOWNESS" in os.environ else 1
    if "SPI_LOG" in os.environ and len(set(data)) > 1:
        with Path(os.environ["SPI_LOG"]).open("a") as log:
            log.write(json.dumps({**devices[fd], "slowness": slowness, "data": data.hex()}) + "\n")
    time.sleep(len(data) * 8 / devices[fd]["speed"] * slowness)
    return len(data)


os.open, os.write, fcntl.ioctl = fake_open, fake_write, fake_ioctl
sys.exit(main())
