"""Pixel bytes to SPI bytes, at a clock that the board can really make."""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bridge.chips import RATED_BIT_NS, Chip, Pulses, Window
from bridge.patch import Chain
from bridge.wire.signal import GOOD_MARGIN, Encoding, Level, encodings, longest_bit, margin, preamble

SHORTEST_DMA = 96  # bytes; a shorter transfer gets a gap after each byte
_SLOT_COUNTS = range(3, 17)
_RESET_MARGIN = 1.07


@lru_cache(maxsize=256)
def solve(pulses: Pulses, source_mhz: int, max_kbps: int) -> Encoding | None:
    step, longest = 2000 / source_mhz, longest_bit(pulses, max_kbps)
    slots = [(n * step, count) for count in _SLOT_COUNTS for n in range(1, int(longest / count / step) + 1)]
    return min(encodings(pulses, slots, max_kbps), key=_cost, default=None)


def _cost(encoding: Encoding) -> tuple[bool, float, float]:
    # A slot more costs 1 %: fewer slots put more pixels into one transfer.
    return not encoding.is_aligned, -min(encoding.margin, GOOD_MARGIN), encoding.bit * (1 + encoding.slots / 100)


def black_slot(chip: Chip, encoding: Encoding, source_mhz: int, slowness: float) -> float:
    """The slot to ask of a clock that is so many times slower, for zeros to be deepest inside their windows.

    If none fits, it is one whose high is not too long, since only that could light a pixel.
    """
    assert chip.pulses
    step, high, low = 2000 / source_mhz, encoding.zero_high, encoding.slots - encoding.zero_high
    period = Window(min(RATED_BIT_NS, math.floor(encoding.bit)), chip.pulses.period and chip.pulses.period.high)
    windows = (high, chip.pulses.t0h), (low, chip.pulses.t0l), (encoding.slots, period)
    slots = [n * step for n in range(1, int(2 * encoding.slot / step))]
    safe = [slot for slot in slots if high * slot * slowness <= (chip.pulses.t0h.high or math.inf)] or slots[:1]
    return max(safe, key=lambda slot: min(margin(count * slot * slowness, window) / count for count, window in windows))


class OneWireEncoder:
    def __init__(self, chain: Chain, encoding: Encoding, invert: bool) -> None:
        self.encoding, self.slot = encoding, encoding.slot
        self.idle = b"\xff" if invert else b"\0"
        patterns = np.arange(encoding.slots) < np.array([[encoding.zero_high], [encoding.one_high]])
        bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
        self._table = np.packbits(patterns[bits].reshape(256, -1) ^ invert, axis=1)
        self._preamble = preamble(chain)
        # Idle before as well as after: MOSI can be high when a transfer starts.
        padding = math.ceil(chain.chip.reset_us * 1000 * _RESET_MARGIN / (8 * self.slot))
        data_size = (len(self._preamble) + chain.size) * encoding.slots
        self._lead = self.idle * padding
        self._tail = self.idle * max(padding, SHORTEST_DMA - padding - data_size)
        self.size = len(self._lead) + data_size + len(self._tail)
        self.signal = encoding.signal(reset=len(self._tail) * 8 * self.slot)

    def encode(self, frame: bytes) -> bytes:
        data = self._table.take(np.frombuffer(self._preamble + frame, np.uint8), axis=0)
        return b"".join((self._lead, data.data, self._tail))


class _Framing(NamedTuple):
    start: int  # zero bytes
    marks: bytes  # the bits that are set in every chip's word; where it has its own dimming, that is at full
    data: int  # bytes at the end of the word
    chips_a_tail_byte: int = 16


_FRAMINGS = {
    "apa102": _Framing(4, b"\xff\0\0\0", 3),
    "apa102-hd": _Framing(4, b"\xe0\0\0\0", 4),
    "hd108": _Framing(16, b"\xff\xff" + bytes(6), 6, chips_a_tail_byte=8),
}


class ClockedEncoder:
    def __init__(self, chain: Chain, source_mhz: int, speed_hz: int) -> None:
        divisor = 2 * math.ceil(source_mhz * 1e6 / speed_hz / 2)
        self.slot = divisor * 1000 / source_mhz
        self._framing = framing = _FRAMINGS.get(chain.chip.clocked or "")
        self.size = chain.size
        if framing:
            chips = chain.size // framing.data
            # The zeros at the end latch an SK9822, and clock the data through to the last pixel.
            self._tail = bytes(4 + math.ceil(chips / framing.chips_a_tail_byte))
            self.size = framing.start + chips * len(framing.marks) + len(self._tail)

    def encode(self, frame: bytes) -> bytes:
        if not (framing := self._framing):
            return frame
        data = np.frombuffer(frame, np.uint8).reshape(-1, framing.data)
        words = np.tile(np.frombuffer(framing.marks, np.uint8), (len(data), 1))
        words[:, -framing.data :] |= data
        return b"".join((bytes(framing.start), words.data, self._tail))


def mosi(transfer: bytes, slot: float, invert: bool) -> Iterator[Level]:
    bits = np.unpackbits(np.frombuffer(transfer, np.uint8)).tolist()
    return ((bool(bit) != invert, len(list(run)) * slot) for bit, run in itertools.groupby(bits))
