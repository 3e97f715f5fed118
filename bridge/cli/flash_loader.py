"""What `flash` says to the loader in an ESP32's ROM, through esptool."""

import contextlib
import io
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from bridge.cli.errors import CommandError

_RETURN_TIME = 3.0  # native USB leaves and comes back as the chip restarts


def write(image: bytes, port: str, approve: Callable[[str, str], None]) -> None:
    """`approve` is given the chip's name and description, and raises if the chip is to be left as it is."""
    from esptool import cmds

    fix = "close any serial monitor, or hold the board's BOOT button while you plug it in"
    with _explained(port, f"no ESP32 answers on {port}", fix):
        chip = cmds.detect_chip(port)
    try:
        with _explained(port, "the chip's fuses cannot be read", "nothing was written: check the cable"):
            _require_unlocked(chip)  # before the chip's kind, as the advice for other kinds is to flash them too
            description = chip.get_chip_description()
        approve(chip.CHIP_NAME, description)
    except (CommandError, KeyboardInterrupt):
        with contextlib.suppress(*_faults()), chip:
            chip.hard_reset()  # back into what it was running
        if start_if_waiting(port):  # not every chip can be started by its watchdog
            print("If the board's own firmware does not start, press RESET.")
        raise
    with chip, _explained(port, "writing failed", "check the cable, and run this again: the chip is unharmed"):
        cmds.attach_flash(chip)
        cmds.write_flash(chip, [(0, image)])  # it reads back a checksum
        with contextlib.suppress(*_faults()):  # native USB may be gone at once
            chip.hard_reset()


def _require_unlocked(chip: Any) -> None:
    """esptool would overwrite the maker's bootloader, and the ROM of such a chip runs no other."""
    if chip.secure_download_mode:  # first, as it forbids reading the fuses
        lock = "secure download mode"
    elif chip.CHIP_NAME == "ESP8266":  # it has no locks
        return
    elif chip.get_secure_boot_enabled():
        lock = "secure boot"
    elif chip.get_flash_encryption_enabled():
        lock = "flash encryption"
    else:
        return
    why = "other firmware could leave it unable to start at all, so use another board"
    raise CommandError(f"this board is locked by its maker ({lock} is on), and nothing was written; {why}", 1)


def start_if_waiting(port: str) -> bool:
    """Returns whether the chip was still in its loader.

    A reset over native USB does not look at BOOT again, so a chip that was plugged in with it held stays there.
    A reset by the watchdog does look.
    """
    if (chip := _waiting_chip(port)) is None:
        return False
    with contextlib.suppress(*_faults()), chip:  # the port may go before the last write is answered
        if not chip.secure_download_mode:
            chip.watchdog_reset()
    return True


def _waiting_chip(port: str) -> Any:
    from esptool import cmds

    deadline = time.monotonic() + _RETURN_TIME
    while is_gone(port) and time.monotonic() < deadline:
        time.sleep(0.1)
    # No answer is the usual case, and esptool's account of it would read as a fault.
    with contextlib.suppress(*_faults()), contextlib.redirect_stdout(io.StringIO()):
        return cmds.detect_chip(port, connect_mode="no-reset", connect_attempts=1)
    return None


def is_gone(port: str) -> bool:
    return sys.platform != "win32" and not Path(port).exists()


@contextlib.contextmanager
def _explained(port: str, fault: str, fix: str) -> Iterator[None]:
    """esptool's own words, less its advice on options that we do not have."""
    try:
        yield
    except _faults() as error:
        print()
        if is_gone(port):
            raise CommandError(
                f"{port} was unplugged; plug it in, and run this again: the chip is unharmed", 1
            ) from None
        raise CommandError(f"{fault} ({str(error).strip().partition(chr(10))[0] or 'no answer'}); {fix}", 1) from None


def _faults() -> tuple[type[Exception], ...]:
    from esptool import FatalError

    driver = (module.error,) if (module := sys.modules.get("termios")) else ()
    return (FatalError, OSError, StopIteration, *driver)
