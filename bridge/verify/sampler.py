"""SPI as a logic analyser: it reads its MISO pin once in each of its clocks."""

import contextlib
from collections.abc import Iterator
from functools import partial

import numpy as np

from bridge.outputs.base import OutputError
from bridge.outputs.devices import explained, require_device
from bridge.outputs.spi.device import SpiDevice
from bridge.outputs.spi.stopwatch import Stopwatch
from bridge.verify.captures.base import Changes, changes_in
from bridge.wire.spi_encoding import SHORTEST_DMA

SAMPLE_NS = 40.0  # which the clocks of every Pi divide to
CLOCK_TOLERANCE = 0.025
_TIMED_BYTES, _TIMED_SECONDS, _TRIES = 4000, 0.03, 6
_SLACK = 0.0002  # seconds; the kernel copies a long transfer twice


@contextlib.contextmanager
def opened(path: str, slot: float) -> Iterator[SpiDevice]:
    require_device(path, "spidev")
    with (
        explained(path, "add `dtparam=spi=on` to config.txt, and reboot", "spi"),
        contextlib.closing(SpiDevice(path, slot)) as device,
    ):
        yield device


def slowness_of(device: SpiDevice, slot: float, stopwatch: Stopwatch) -> float:
    """How many times as long as planned a byte takes. It is timed at a far lower rate, where delays hardly count."""
    slower = max(1, round(_TIMED_SECONDS / (_TIMED_BYTES * 8 * slot * 1e-9)))
    device.set_slot(slot * slower)
    short, long = (_least_time(device, size, stopwatch) for size in (SHORTEST_DMA, _TIMED_BYTES))
    device.set_slot(slot)
    return (long - short) / ((_TIMED_BYTES - SHORTEST_DMA) * 8 * slot * slower * 1e-9)


def _least_time(device: SpiDevice, size: int, stopwatch: Stopwatch) -> float:
    return min(stopwatch.time(partial(device.exchange, bytes(size))) for _ in range(_TRIES))


class Sampler:
    """Raises OutputError if its own clock is not to be trusted."""

    def __init__(self, device: SpiDevice, size: int, stopwatch: Stopwatch) -> None:
        self._device, self._zeros, self._stopwatch = device, bytes(size), stopwatch
        self.seconds = size * 8 * SAMPLE_NS * 1e-9  # of one look
        if abs((slowness := slowness_of(device, SAMPLE_NS, stopwatch)) - 1) > CLOCK_TOLERANCE:
            raise OutputError(f"SPI samples at {1000 / SAMPLE_NS / slowness:.1f} MHz in place of {1000 / SAMPLE_NS:g}")
        self._overhead = _least_time(device, SHORTEST_DMA, stopwatch) - SHORTEST_DMA * 8 * SAMPLE_NS * 1e-9
        self._began_at = stopwatch.now()

    def look(self) -> Changes | None:
        """None if it took too long or too short a time: SPI that waits stops its clock, which shortens pulses."""
        began = self._stopwatch.now()
        levels = self._device.exchange(self._zeros)
        if abs(self._stopwatch.now() - began - self._overhead - self.seconds) > CLOCK_TOLERANCE * self.seconds + _SLACK:
            return None
        first = round((began - self._began_at) * 1e9 / SAMPLE_NS)
        return changes_in(np.unpackbits(np.frombuffer(levels, np.uint8)), first, SAMPLE_NS)
