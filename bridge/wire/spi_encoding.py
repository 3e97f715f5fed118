"""Pixel bytes to SPI bytes, at a clock that the board can really make."""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from bridge.chips import Pulses
from bridge.patch import Chain
from bridge.wire.signal import GOOD_MARGIN, Encoding, Level, encodings, longest_bit, preamble

_SHORTEST_DMA = 96  # bytes; a shorter transfer gets a gap after each byte
_SLOT_COUNTS = range(3, 17)
_RESET_MARGIN = 1.07


@lru_cache(maxsize=256)
def solve(pulses: Pulses, source_mhz: int, max_kbps: int) -> Encoding | None:
    step, longest = 2000 / source_mhz, longest_bit(pulses, max_kbps)
    slots = [(n * step, count) for count in _SLOT_COUNTS for n in range(1, int(longest / count / step) + 1)]
    return min(encodings(pulses, slots, max_kbps), key=_cost, default=None)


def _cost(encoding: Encoding) -> tuple[bool, float, float]:
    # With 4 or 8 slots every byte ends low, so a gap between bytes cannot stretch a high pulse.
    aligned = encoding.slots in (4, 8)
    # A slot more costs 1 %: fewer slots put more pixels into one transfer.
    return not aligned, -min(encoding.margin, GOOD_MARGIN), encoding.bit * (1 + encoding.slots / 100)


class OneWireEncoder:
    def __init__(self, chain: Chain, encoding: Encoding, invert: bool) -> None:
        self.slot = encoding.slot
        self._idle = b"\xff" if invert else b"\0"
        patterns = np.arange(encoding.slots) < np.array([[encoding.zero_high], [encoding.one_high]])
        bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
        self._table = np.packbits(patterns[bits].reshape(256, -1) ^ invert, axis=1)
        self._preamble = preamble(chain)
        # Idle before as well as after: MOSI can be high when a transfer starts.
        padding = math.ceil(chain.chip.reset_us * 1000 * _RESET_MARGIN / (8 * self.slot))
        data_size = (len(self._preamble) + chain.size) * encoding.slots
        self._lead = self._idle * padding
        self._tail = self._idle * max(padding, _SHORTEST_DMA - padding - data_size)
        self.size = len(self._lead) + data_size + len(self._tail)
        self.signal = encoding.signal(reset=len(self._tail) * 8 * self.slot)

    def encode(self, frame: bytes) -> bytes:
        data = self._table.take(np.frombuffer(self._preamble + frame, np.uint8), axis=0)
        return b"".join((self._lead, data.data, self._tail))


class ClockedEncoder:
    def __init__(self, chain: Chain, source_mhz: int, speed_hz: int) -> None:
        divisor = 2 * math.ceil(source_mhz * 1e6 / speed_hz / 2)
        self.slot = divisor * 1000 / source_mhz
        self._framed = chain.chip.clocked == "apa102"
        # The zeros at the end latch an SK9822, and clock the data through to the last pixel.
        self._tail = bytes(4 + math.ceil(chain.pixels / 16))
        self.size = 4 + 4 * chain.pixels + len(self._tail) if self._framed else chain.size

    def encode(self, frame: bytes) -> bytes:
        if not self._framed:
            return frame
        pixels = np.full((len(frame) // 3, 4), 0xFF, np.uint8)  # 0xE0, with the chip's own dimming at full
        pixels[:, 1:] = np.frombuffer(frame, np.uint8).reshape(-1, 3)
        return b"".join((bytes(4), pixels.data, self._tail))


def mosi(transfer: bytes, slot: float, invert: bool) -> Iterator[Level]:
    bits = np.unpackbits(np.frombuffer(transfer, np.uint8)).tolist()
    return ((bool(bit) != invert, len(list(run)) * slot) for bit, run in itertools.groupby(bits))
