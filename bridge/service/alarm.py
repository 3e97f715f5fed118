"""A timer for the event loop that is exact to microseconds, where the loop's own rounds to milliseconds."""

import asyncio
import ctypes
import math
import os
import sys
import time
from collections.abc import Callable

_NEAR, _FAR = 0.002, 3600.0
_ABSOLUTE = 1
_Timespecs = ctypes.c_long * 4  # the interval, then the time: seconds and nanoseconds of each


class Alarm:
    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring = ring
        self._loop = asyncio.get_running_loop()
        self._at = math.inf
        self._handle: asyncio.TimerHandle | None = None
        self._fd = -1
        if sys.platform == "linux":
            self._libc = ctypes.PyDLL(None)
            self._when = _Timespecs()
            self._fd = self._libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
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
            self._when[2], self._when[3] = divmod(int(when * 1e9) + 1000, 10**9)
            self._libc.timerfd_settime(self._fd, _ABSOLUTE, self._when, None)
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
