"""The steps that a chip can show: exact levels to a pixel's bytes, and back. This is the one rounding."""

import numpy as np
from numpy.typing import NDArray

from bridge.chips import Chip
from bridge.kernels import blend_to_bytes
from bridge.mapping.raw import Exact
from bridge.patch import Chain

Packed = NDArray[np.uint8]  # a row of bytes a pixel, with its colours in the chain's sequence
NEAREST, DOWN = 0.5, 0.0

_FULL_GAIN = 31


class Depth:
    """A byte a level."""

    def pack(self, levels: Exact, offset: float | Exact = NEAREST) -> Packed:
        """`offset` is the share of a step that is added before rounding down."""
        return (levels + offset).astype(np.uint8)

    def to_bytes(
        self, levels: Exact, offset: float | Exact = NEAREST, origin: Exact | None = None, share: float = 0.0
    ) -> bytes:
        """As `pack`. With an `origin`, of the levels at a share of the way back to it."""
        if self is EIGHT_BITS:
            return blend_to_bytes(levels, origin, share, offset)
        return self.pack(levels if origin is None else levels + (origin - levels) * share, offset).tobytes()

    def light(self, packed: Packed) -> Exact | Packed:
        """The levels that these bytes show."""
        return packed

    def numbers(self, packed: Packed) -> NDArray[np.uint8 | np.uint16]:
        """The numbers that the chip reads."""
        return packed

    def places(self, columns: list[int]) -> list[int]:
        """The bytes that go on the wire for the colours in this order."""
        return columns


class _SixteenBits(Depth):
    def pack(self, levels: Exact, offset: float | Exact = NEAREST) -> Packed:
        return (levels * 257 + offset).astype(">u2", order="C").view(np.uint8)

    def light(self, packed: Packed) -> Exact:
        return self.numbers(packed) / 257

    def numbers(self, packed: Packed) -> NDArray[np.uint16]:
        return packed.view(">u2")

    def places(self, columns: list[int]) -> list[int]:
        return [2 * column + byte for column in columns for byte in (0, 1)]


class _WithGain(Depth):
    """Three bytes, and the lowest brightness field under which the brightest of them still fits."""

    def pack(self, levels: Exact, offset: float | Exact = NEAREST) -> Packed:
        gain = np.clip(np.ceil(levels.max(axis=1, keepdims=True) * (_FULL_GAIN / 255) - 1e-9), 1, _FULL_GAIN)
        return np.hstack([levels * _FULL_GAIN / gain + offset, gain]).astype(np.uint8)

    def light(self, packed: Packed) -> Exact:
        return packed[:, :3] * (packed[:, 3:] / _FULL_GAIN)

    def places(self, columns: list[int]) -> list[int]:
        return [3, *columns]


EIGHT_BITS, _SIXTEEN, _GAIN = Depth(), _SixteenBits(), _WithGain()


def depth_of(chip: Chip) -> Depth:
    return _GAIN if chip.has_gain else _SIXTEEN if chip.bits == 16 else EIGHT_BITS


def light_of(chain: Chain, pixels: bytes) -> Exact | Packed:
    return depth_of(chain.chip).light(np.frombuffer(pixels, np.uint8).reshape(-1, chain.width))
