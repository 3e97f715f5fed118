"""systemd's readiness and watchdog protocol. Does nothing outside systemd."""

import contextlib
import os
import socket
import sys
import time


def notify(*lines: str) -> None:
    if sys.platform == "linux" and (path := os.environ.get("NOTIFY_SOCKET")):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            address = "\0" + path[1:] if path.startswith("@") else path
            sock.sendto("\n".join(lines).encode(), socket.MSG_DONTWAIT, address)


def reloading() -> None:
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")


class Watchdog:
    def __init__(self) -> None:
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._interval = int(microseconds) / 4e6 if ours and microseconds.isdecimal() else None
        self._fed_at = 0.0

    def feed(self, now: float) -> None:
        if self._interval is not None and now - self._fed_at >= self._interval:
            self._fed_at = now
            notify("WATCHDOG=1")
