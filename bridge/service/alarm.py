"""A timer for the event loop that is exact to microseconds, where the loop's own rounds to milliseconds."""

import asyncio
import ctypes
import math
import os
import sys
import time
from collections.abc import Callable

from bridge.clock import set_timer

_NEAR, _FAR = 0.002, 3600.0


class Alarm:
    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring = ring
        self._loop = asyncio.get_running_loop()
        self._at = math.inf
        self._handle: asyncio.TimerHandle | None = None
        self._fd = -1
        if sys.platform == "linux":
            self._fd = ctypes.PyDLL(None).timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._fd >= 0:
            self._loop.add_reader(self._fd, self._rang)

    def set(self, when: float, now: float) -> None:
        """Ring at `when`, on the clock of time.monotonic, or sooner.

        Setting it is a system call, so an earlier time is left standing until it is about to ring in vain.
        """
        if when == self._at or (when > self._at and (self._at - now > _NEAR or self._at < 0)):
            return
        self._at = when = min(max(when, 1e-6), now + _FAR)
        if self._fd >= 0:
            set_timer(self._fd, when + 1e-6)
        else:
            if self._handle:
                self._handle.cancel()
            self._handle = self._loop.call_later(max(when - time.monotonic(), 0.001), self._rang)

    def _rang(self) -> None:
        self._at = math.nan  # equal to nothing, so that the next `set` goes through
        try:
            self._ring()
        finally:
            if math.isnan(self._at):  # setting it is also what stops it ringing
                self.set(math.inf, time.monotonic())

    def close(self) -> None:
        self._at = -math.inf
        if self._handle:
            self._handle.cancel()
        if self._fd >= 0:
            self._loop.remove_reader(self._fd)
            os.close(self._fd)
