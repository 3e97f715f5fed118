"""The clocks of the frame loop. Where there is a compiler, clock.pyx takes the place of this file."""

import ctypes
from functools import cache
from time import monotonic, sleep
from time import time as wall_clock

__all__ = ["monotonic", "set_timer", "sleep", "wall_clock"]

_ABSOLUTE = 1
_Timespecs = ctypes.c_long * 4  # the interval, then the time: seconds and nanoseconds of each
_libc = cache(lambda: ctypes.PyDLL(None))


def set_timer(fd: int, when: float) -> None:
    """Sets one of Linux's timerfds to ring once, on the clock of `monotonic`."""
    _libc().timerfd_settime(fd, _ABSOLUTE, _Timespecs(0, 0, int(when), int(when % 1 * 1e9)), None)
