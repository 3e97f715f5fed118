"""Who made the USB device behind a serial port."""

import contextlib
import os
import sys
from pathlib import Path

ESPRESSIF = 0x303A

_CHARACTER_DEVICES = Path("/sys/dev/char")


def usb_vendor(device: str) -> int | None:
    """None if the port is not on USB, or the system does not say."""
    with contextlib.suppress(OSError, ValueError):
        if sys.platform == "linux":
            # By its number, since a container may give the device any name.
            number = Path(device).stat().st_rdev
            port = (_CHARACTER_DEVICES / f"{os.major(number)}:{os.minor(number)}").resolve()
            files = (folder / "idVendor" for folder in port.parents)  # the nearest; those beyond are hubs
            return next((int(file.read_text("ascii"), 16) for file in files if file.exists()), None)
        return _listed_vendor(device)
    return None


def _listed_vendor(device: str) -> int | None:
    import serialx

    ports = serialx.list_serial_ports()
    return next((port.vid for port in ports if _plain_name(port.device) == _plain_name(device)), None)


def _plain_name(device: str) -> str:
    """Windows and macOS each have two names for a port."""
    name = os.path.realpath(device) if device.startswith("/") else device
    return name.removeprefix("\\\\.\\").replace("/dev/tty.", "/dev/cu.").lower()
