"""Keeps pixel data from stock firmware until it is ready: WLED takes the bytes of a broken frame for commands."""

import math
import time
from typing import Literal

from bridge.outputs.base import OutputError
from bridge.outputs.serial.link import Link

_BOOT_TIME = 2.5  # after which a silent board is taken to be running
_WLED_START_TIME = 6.0  # from the first thing that it prints
_ASK_EVERY, _FIRST_LISTEN = 0.25, 0.6


class Greeting:
    """WLED prints "Ada" early in its start, and answers `v` once it reads the port. Plain Adalight ignores `v`."""

    def __init__(self, may_be_wled: bool) -> None:
        self._firmware: Literal["wled", "plain", "unknown"] = "unknown"
        self._may_be_wled = may_be_wled
        self._heard = b""
        self._is_new, self._is_starting = True, False

    def wait(self, link: Link) -> None:
        """After opening the port."""
        # A pseudo-terminal may lead to a board or not. It gets a moment to greet, and is asked only then.
        resets = link.resets_on_open
        listens = self._is_new and self._may_be_wled and not resets
        heard, self._heard, self._is_new = link.read(_FIRST_LISTEN * listens), b"", False
        starting, self._is_starting = self._is_starting or bool(heard and listens) or b"Ada" in heard, False
        if not (starting or resets or self._firmware == "wled"):
            return
        deadline, asked_at = time.monotonic() + (_WLED_START_TIME if starting else _BOOT_TIME), -math.inf
        while (now := time.monotonic()) < deadline and not self._is_ready(heard):
            if self._may_be_wled and now >= asked_at + _ASK_EVERY:
                link.write(b"v")
                asked_at = now
            heard = heard[-1024:] + link.read(min(_ASK_EVERY, deadline - now))
            if heard and self._may_be_wled and not starting:
                starting, deadline = True, time.monotonic() + _WLED_START_TIME
        self._firmware = "wled" if b"WLED" in heard.rpartition(b"Ada")[2] else "plain"

    def _is_ready(self, heard: bytes) -> bool:
        if not self._may_be_wled:
            return b"Awa" in heard or b"Ada" in heard
        # Only plain firmware repeats its greeting while it waits, and with a bare line feed.
        return b"WLED" in heard.rpartition(b"Ada")[2] or heard.count(b"Ada\n") > 1

    def watch(self, link: Link) -> None:
        """Before each frame. What the firmware prints must not pile up, and may show that it has started again."""
        self._heard = self._heard[-2:] + link.read(0)
        if b"Ada" in self._heard and self._may_be_wled and self._firmware != "plain":
            self._is_starting = True
            raise OutputError(f"the board on {link.device} has restarted; if nobody reset it, check its power")
