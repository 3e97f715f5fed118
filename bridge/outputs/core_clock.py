"""The clock that SPI is divided from: on a Pi 0-4 the core clock, which follows the load unless it is pinned."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from bridge.outputs.boot import BootConfig, ChangedSinceBootError, Settings
from bridge.outputs.machine import Board


class CoreClock(NamedTuple):
    """In MHz."""

    idle: int
    busy: int

    def slots(self, wanted: float) -> Iterator[float]:
        """The ns that a slot can come to. The kernel divides the clock that it saw once, at boot, by an even number."""
        for at_boot in self:
            divisor = 2 * math.ceil(round(at_boot * wanted / 2000, 6))
            yield from (divisor * 1000 / now for now in self)

    def __str__(self) -> str:
        return f"is {self.busy} MHz" if self.idle == self.busy else f"moves between {self.idle} and {self.busy} MHz"


# What to pin each board at.
SOURCE_MHZ: dict[Board, int] = {"pi1": 250, "pi2": 250, "pi3": 250, "zero": 250, "zero2": 250, "pi4": 500, "pi5": 200}
STOCK: dict[Board, CoreClock] = {
    "pi1": CoreClock(250, 250),
    "pi2": CoreClock(250, 250),
    "pi3": CoreClock(250, 400),
    "zero": CoreClock(250, 400),
    "zero2": CoreClock(250, 400),
    "pi4": CoreClock(200, 500),
    "pi5": CoreClock(200, 200),  # RP1's, which no setting moves
}
# The filter that keeps a board's clock from the others, which it could overclock.
SECTIONS: dict[Board, str] = {"pi1": "pi1", "pi2": "pi2", "pi3": "pi3", "zero": "pi0", "zero2": "pi02", "pi4": "pi4"}
_FOR_4KP60 = 550


def _number(settings: Settings, *keys: str) -> int:
    """Of the first key that is set; 0 for none."""
    values = dict(settings)
    return next((int(values[key]) for key in keys if values.get(key, "").isdecimal() and int(values[key])), 0)


def least_busy(board: Board, settings: Settings) -> int:
    """A 4K display at 60 Hz raises the clock, whatever else is set."""
    return _FOR_4KP60 if board == "pi4" and _number(settings, "hdmi_enable_4kp60") else 0


def to_pin(board: Board, boot: BootConfig, wanted: int | None = None) -> int:
    return max(wanted or SOURCE_MHZ[board], least_busy(board, boot.next_boot(doubtful=True)))


def _configured(board: Board, settings: Settings) -> CoreClock:
    stock = STOCK[board]
    busy = max(_number(settings, "core_freq", "gpu_freq") or stock.busy, least_busy(board, settings))
    if _number(settings, "core_freq_fixed", "force_turbo"):
        return CoreClock(busy, busy)
    return CoreClock(min(_number(settings, "core_freq_min", "gpu_freq_min") or stock.idle, busy), busy)


def _widest(board: Board, *possible: Settings) -> CoreClock:
    clocks = [STOCK[board] if board == "pi5" else _configured(board, settings) for settings in possible]
    return CoreClock(min(clock.idle for clock in clocks), max(clock.busy for clock in clocks))


def running(board: Board, boot: BootConfig) -> CoreClock | None:
    """None if config.txt has been edited since the Pi started, and there is no telling how."""
    try:
        return _widest(board, boot.this_boot(), boot.this_boot(doubtful=True))
    except ChangedSinceBootError:
        return None


def after_reboot(board: Board, boot: BootConfig) -> CoreClock:
    return _widest(board, boot.next_boot(), boot.next_boot(doubtful=True))
