"""Opens device files, and nothing else: a patch must not be able to write to an ordinary file."""

import contextlib
import errno
import os
import re
import shlex
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from bridge.outputs.base import OutputError
from bridge.outputs.machine import Machine, is_service, rights_fix
from bridge.outputs.remedies import Remedy
from bridge.patch import Place, Problem
from bridge.text import quoted

_COM_PORT = re.compile(r"(\\\\\.\\)?COM[0-9]{1,3}", re.IGNORECASE)


def _device_path(value: str) -> str:
    if not value.startswith("/") or not value.isprintable():
        raise ValueError(f"{quoted(value)} is not a device; give its full path, as /dev/ttyUSB0")
    return value


DevicePath = Annotated[str, AfterValidator(_device_path)]
PortName = Annotated[str, AfterValidator(lambda value: value if _COM_PORT.fullmatch(value) else _device_path(value))]


def require_device(path: str, subsystem: str) -> None:
    """Refuses before opening, since opening some devices (a watchdog) already has an effect."""
    if _COM_PORT.fullmatch(path):
        if sys.platform != "win32":
            raise OutputError(f"{path} is a name that only Windows has; find this machine's with `ls /dev/tty*`")
        return
    try:
        status = Path(path).stat()
    except OSError:
        return  # opening it will say why
    if not stat.S_ISCHR(status.st_mode):
        raise OutputError(f"{path} is not a device, and files are never written to; check `device`")
    if sys.platform == "linux":
        entry = Path(f"/sys/dev/char/{os.major(status.st_rdev)}:{os.minor(status.st_rdev)}/subsystem")
        if entry.exists() and entry.resolve().name != subsystem:
            raise OutputError(f"{path} is not a {subsystem} device; check `device`")


def device_problems(machine: Machine, device: str, place: Place, if_missing: Remedy, group: str) -> Iterator[Problem]:
    path, place = machine.path(device), (*place, "device")
    if sys.platform == "win32" and _COM_PORT.fullmatch(device):
        return  # only opening it would tell
    try:
        mode = path.stat().st_mode
    except OSError:
        yield if_missing.of(place, f"{device} does not exist")
        return
    if not stat.S_ISCHR(mode):
        yield Problem(place, f"{device} is not a device", f"check it with `ls -l {shlex.quote(device)}`")
    elif not os.access(path, os.R_OK | os.W_OK):
        yield Problem(place, f"this user may not open {device}", rights_fix(group))


def _not_allowed(path: str) -> str:
    if is_service():
        fix = "run `sudo pixelbridge doctor PATCH --fix`, and then `sudo systemctl restart pixelbridge`"
        return f"the service's sandbox does not allow {path}; {fix}"
    return f"a sandbox does not allow {path}; add it to the container's `devices`, or to the unit's DeviceAllow"


@contextlib.contextmanager
def explained(path: str, if_missing: str, group: str) -> Iterator[None]:
    """Puts the cause and the fix to the usual errors of a device."""
    try:
        yield
    except FileNotFoundError:
        raise OutputError(f"{path} does not exist; {if_missing}") from None
    except OSError as error:
        if error.errno == errno.EPERM:  # a file's mode gives EACCES; this is a cgroup's list of devices
            raise OutputError(_not_allowed(path)) from None
        if error.errno == errno.EACCES:
            raise OutputError(f"no permission to open {path}; {rights_fix(group)}") from None
        if error.errno in (errno.EIO, errno.ENXIO, errno.ENODEV, errno.ESHUTDOWN):
            raise OutputError(f"{path} was unplugged or has failed; check its cable and power") from None
        if error.errno == errno.EBUSY:
            raise OutputError(f"another program has {path} open; find it with `sudo fuser -v {path}`") from None
        raise OutputError(f"{path}: {error.strerror or error}; check `device`") from None
