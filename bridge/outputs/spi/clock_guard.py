"""Keeps pulses off the wire while the SPI clock is too slow. A write lasts as long as the real clock makes it.

A busy machine can only make a write look longer. So one that is on time proves the clock, and a late one proves
nothing: it is followed by probes, which are transfers with no pulse in them.
"""

import math
from collections import deque
from functools import partial

from bridge.outputs.base import OutputError
from bridge.outputs.spi.device import SpiDevice
from bridge.outputs.spi.plan import SpiPlan
from bridge.outputs.spi.stopwatch import Stopwatch
from bridge.wire.spi_encoding import SHORTEST_DMA, OneWireEncoder, black_slot

# Some Pis are said to rest for a clock after each byte, which makes a write an eighth longer and does little harm.
LEAST_NOTICED = 1.15
_PROBE_TIME, _LARGEST_PROBE = 0.004, 4000  # seconds, and bytes within spidev's usual limit
# A slower probe is longer, so that delays matter less. The lengths differ, so that no rhythm of pauses fits them all.
_SLOWER_BY = (2, 5, 7, 11)
_SLOWEST = 25  # for proof on a machine that is always late
_AGREEMENT = 0.025
_USUAL_STALL = 0.002  # seconds; a longer probe will outweigh it
_MOST_OVERHEAD = 0.001  # seconds that the system call itself may take
_PROOF_LASTS, _PROOF_LASTS_IDLE = 0.3, 0.6  # seconds; a probe goes after a frame if it can, where it delays nothing
_RECENT = 16  # transfers, whose fastest gives the measured clock


class ClockGuard:
    def __init__(self, plan: SpiPlan, encoder: OneWireEncoder, stopwatch: Stopwatch) -> None:
        self._plan, self._encoder, self._stopwatch = plan, encoder, stopwatch
        self._probe = encoder.idle * min(_LARGEST_PROBE, math.ceil(_PROBE_TIME / self._seconds(1)))
        self._limit = max(LEAST_NOTICED, encoder.signal.most_stretch(plan.chain.chip))
        self._slownesses: deque[float] = deque(maxlen=_RECENT)
        self._overhead = 0.0
        self._trusted_at = self._probed_at = -math.inf
        self._is_slow = False

    @property
    def slowness(self) -> float | None:
        """How many times as long as planned the last transfers took."""
        return min(self._slownesses.copy(), default=None)

    def _seconds(self, size: int) -> float:
        return size * 8 * self._encoder.slot * 1e-9

    def start(self, device: SpiDevice) -> None:
        """Before the first frame. Raises OutputError while the clock is slow."""
        shortest = min(self._stopwatch.time(partial(device.write, self._probe[:SHORTEST_DMA])) for _ in range(3))
        overhead = shortest - self._seconds(SHORTEST_DMA) * (self.slowness or 1 if self._is_slow else 1)
        self._overhead = min(max(overhead, 0.0), _MOST_OVERHEAD)
        if not self._probes_pass(device, has_time=True):
            raise self._fault()

    def write(self, device: SpiDevice, transfer: bytes) -> None:
        """Raises OutputError if the clock is slow, after darkening the pixels."""
        watch, planned = self._stopwatch, self._seconds(len(transfer))
        if watch.now() - self._trusted_at > _PROOF_LASTS_IDLE:
            self._check(device)
        is_on_time = self._is_on_time(watch.time(partial(device.write, transfer)), planned)
        if is_on_time and planned >= self._seconds(len(self._probe)):  # a shorter one is too rough a measure
            self._trusted_at = watch.now()
        elif watch.now() - (self._trusted_at if is_on_time else self._probed_at) > _PROOF_LASTS:
            self._check(device)

    def _is_on_time(self, took: float, planned: float) -> bool:
        slowness = (took - self._overhead) / planned
        if planned >= self._seconds(len(self._probe)):
            self._slownesses.append(slowness)
        return slowness <= self._limit

    def _check(self, device: SpiDevice) -> None:
        if not self._probes_pass(device):
            self._darken(device)
            raise self._fault()

    def _probes_pass(self, device: SpiDevice, has_time: bool = False) -> bool:
        """Once the clock has been found slow, only proof will do. Until then, a stall is excuse enough.

        With a show to keep up, the first excuse ends the probing. With time to spare, only the longest probe's counts.
        """
        probe, planned = partial(device.write, self._probe), self._seconds(len(self._probe))
        passes, slownesses = self._is_on_time(self._stopwatch.time(probe), planned), [self._slownesses[-1]]
        for slower in (series := (*_SLOWER_BY, _SLOWEST) if has_time else _SLOWER_BY):
            if passes:
                break
            device.set_slot(self._encoder.slot * slower)
            took, stall = self._stopwatch.time_with_stall(probe)
            device.set_slot(self._encoder.slot)
            passes = self._is_on_time(took, planned * slower)
            # A delay adds to a time, where a slow clock multiplies it.
            agrees = abs(self._slownesses[-1] / min(slownesses) - 1) < _AGREEMENT
            slownesses.append(self._slownesses[-1])
            if not (self._is_slow or agrees) and (slower == series[-1] or (stall > _USUAL_STALL and not has_time)):
                passes |= took - 2 * stall - self._overhead <= self._limit * planned * slower
        if not passes:
            self._slownesses = deque(slownesses[1:], maxlen=_RECENT)
        self._is_slow = not passes
        self._trusted_at = self._probed_at = self._stopwatch.now()
        return passes

    def _darken(self, device: SpiDevice) -> None:
        """The last frame may have shown as full white, and would stay. Black is sent at a rate that suits the clock."""
        plan, encoder = self._plan, self._encoder
        device.set_slot(black_slot(plan.chain.chip, encoder.encoding, plan.source_mhz, self.slowness or 1))
        device.write(encoder.encode(bytes(plan.chain.size)))

    def _fault(self) -> OutputError:
        mhz, slowness = 1000 / self._encoder.slot, self.slowness or 1
        worst = self._encoder.signal.scaled(slowness).worst(self._plan.chain.chip)
        message = f"nothing is sent, since the SPI clock runs at {mhz / slowness:.2f} MHz in place of {mhz:.2f}"
        message += f": {worst.pulse} would be {worst.ns:.0f} ns (window {worst.window})" if worst else ""
        fix = "heat or low voltage slows a Pi's clock, so check its cooling and supply with `vcgencmd get_throttled`"
        return OutputError(f"{message}; {fix}")
