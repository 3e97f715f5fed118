"""The clocks of the frame loop. Where there is a compiler, clock.pyx takes the place of this file."""

from time import monotonic, sleep
from time import time as wall_clock

__all__ = ["monotonic", "sleep", "wall_clock"]
