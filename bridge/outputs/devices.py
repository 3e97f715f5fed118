"""Opens device files, and nothing else: a patch must not be able to write to an ordinary file."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from bridge.outputs.base import OutputError
from bridge.outputs.machine import rights_fix
from bridge.text import quoted


def _device_path(value: str) -> str:
    if not value.startswith("/") or not value.isprintable():
        raise ValueError(f"{quoted(value)} is not a device; give its full path, as /dev/ttyUSB0")
    return value


DevicePath = Annotated[str, AfterValidator(_device_path)]


def require_device(path: str, subsystem: str) -> None:
    """Refuses before opening, since opening some devices (a watchdog) already has an effect."""
    try:
        status = Path(path).stat()
    except OSError:
        return  # opening it will say why
    if not stat.S_ISCHR(status.st_mode):
        raise OutputError(f"{path} is not a device, and files are never written to; check `device`")
    entry = Path(f"/sys/dev/char/{os.major(status.st_rdev)}:{os.minor(status.st_rdev)}/subsystem")
    if entry.exists() and entry.resolve().name != subsystem:
        raise OutputError(f"{path} is not a {subsystem} device; check `device`")


@contextlib.contextmanager
def explained(path: str, if_missing: str, group: str) -> Iterator[None]:
    """Puts the cause and the fix to the usual errors of a device."""
    try:
        yield
    except FileNotFoundError:
        raise OutputError(f"{path} does not exist; {if_missing}") from None
    except PermissionError:
        raise OutputError(f"no permission to open {path}; {rights_fix(group)}") from None
    except OSError as error:
        if error.errno in (errno.EIO, errno.ENXIO, errno.ENODEV, errno.ESHUTDOWN):
            raise OutputError(f"{path} was unplugged or has failed; check its cable and power") from None
        if error.errno == errno.EBUSY:
            raise OutputError(f"another program has {path} open; find it with `sudo fuser -v {path}`") from None
        raise OutputError(f"{path}: {error.strerror or error}; check `device`") from None
