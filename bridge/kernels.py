"""The loops over every byte of a frame, in NumPy. Where there is a compiler, kernels.pyx takes the place of this file.

Both give the same bytes. Exact levels are floats from 0 to 255, in one piece of memory.
"""

import struct
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

IS_COMPILED = False

Bytes = bytes | bytearray
Exact = NDArray[np.float64]
Words = NDArray[np.uint32]

_LINES_AT_ONCE = 32  # whose scratch stays in the processor's cache
_IS_LIT = b"\0" + b"\1" * 255
_pack_record = struct.Struct("=dqqq").pack


def copy(target: bytearray, at: int, source: bytes, start: int, end: int) -> None:
    target[at : at + end - start] = source[start:end]


def append_record(records: bytearray, time: float, first: int, second: int, third: int) -> None:
    """As four fields of eight bytes."""
    records += _pack_record(time, first, second, third)


def interleave(headers: bytes, header_size: int, data: bytes, size: int) -> bytes:
    """The data in pieces of this size, each after its own header."""
    parts = [b""] * (2 * len(headers) // header_size)
    parts[::2], parts[1::2] = _cutter(len(headers), header_size)(headers), _cutter(len(data), size)(data)
    return b"".join(parts)


@lru_cache(maxsize=256)
def _cutter(total: int, size: int) -> Callable[[bytes], tuple[bytes, ...]]:
    return struct.Struct("".join(f"{min(size, total - at)}s" for at in range(0, total, size))).unpack


def join(pieces: list[bytearray], bounds: Sequence[int]) -> bytearray:
    """`bounds` is an array of the start and the end of what is wanted of each piece."""
    ends = iter(bounds)
    return bytearray().join([piece[start:end] for piece, start, end in zip(pieces, ends, ends, strict=False)])


def highest(levels: bytearray, others: Bytes) -> None:
    """Raises each level to the other's."""
    ours = np.frombuffer(levels, np.uint8)
    np.maximum(ours, np.frombuffer(others, np.uint8), out=ours)


def overlap(levels: Bytes, others: Bytes) -> bool:
    """Whether both light one slot."""
    return bool(int.from_bytes(levels.translate(_IS_LIT)) & int.from_bytes(others.translate(_IS_LIT)))


def gather(levels: Bytes, places: NDArray[np.intp]) -> bytearray:
    return bytearray(np.frombuffer(levels, np.uint8).take(places, mode="wrap").data)


def reorder(pixels: Bytes, runs: Sequence[tuple[int, int, bytes]]) -> bytes:
    """Each run is a start, an end, and for each byte of a pixel the place in that pixel that it is taken from."""
    result = bytearray(pixels)
    given, wanted = np.frombuffer(pixels, np.uint8), np.frombuffer(result, np.uint8)
    for start, end, places in runs:
        for column, place in enumerate(places):
            if column != place:
                wanted[start + column : end : len(places)] = given[start + place : end : len(places)]
    return bytes(result)


@lru_cache(maxsize=64)
def _table_starts(width: int, size: int) -> NDArray[np.uint16]:
    return np.tile(np.arange(width, dtype=np.uint16) * 256, size // width)


def translate(levels: Bytes, tables: bytes) -> bytes:
    """`tables` has 256 bytes for each colour of a pixel, or for all of them."""
    if len(tables) == 256:
        return bytes(levels.translate(tables))
    places = np.frombuffer(levels, np.uint8) + _table_starts(len(tables) // 256, len(levels))
    return np.frombuffer(tables, np.uint8).take(places, mode="wrap").tobytes()


def correct(levels: Bytes, curves: Exact) -> Exact:
    """`curves` has a row of 256 for each colour. The result has a row a pixel."""
    places = np.frombuffer(levels, np.uint8) + _table_starts(len(curves), len(levels))
    return curves.take(places, mode="wrap").reshape(-1, len(curves))


def totals(levels: Exact, sizes: Sequence[int]) -> list[float]:
    """The sum of each run of levels: exact or rounded, whichever is greater."""
    starts, flat = np.cumsum([0, *sizes[:-1]]), levels.ravel()
    rounded = np.add.reduceat((flat + 0.5).astype(np.uint8), starts, dtype=np.uint32)
    sums: list[float] = np.maximum(np.add.reduceat(flat, starts), rounded).tolist()
    return sums


def scale(levels: Exact, sizes: Sequence[int], factors: Sequence[float]) -> Exact:
    """Each run of levels by its factor."""
    each = np.array(factors, np.float64).repeat(sizes)
    each *= levels.ravel()
    return each.reshape(levels.shape)


def scale_to_bytes(levels: Exact, sizes: Sequence[int], factors: Sequence[float]) -> bytes:
    """A run that is dimmed is rounded down, and any other to the nearest step."""
    scaled = scale(levels, sizes, factors).ravel()
    if max(factors) >= 1:
        scaled += np.repeat([0.5 * (factor >= 1) for factor in factors], sizes)
    return scaled.astype(np.uint8).tobytes()


def blend_to_bytes(target: Exact, origin: Exact | None, share: float, offset: float | Exact) -> bytes:
    """The levels at a share of the way back from the target to the origin, plus an offset, rounded down."""
    levels = target if origin is None else target + (origin - target) * share
    return (levels + offset).astype(np.uint8).tobytes()


def draw_lanes(
    picture: Words, lanes: Sequence[tuple[int, bytes]], sending: Words, clocks: int, first: int, highs: Words
) -> None:
    """Draws the clocks of each bit that differ between a zero and a one. The picture is only written, and in order.

    A lane is its bit of a display pixel, and its bytes. `sending` has a row a line, with the lanes that have data for
    each bit. A bit is `clocks` long. `highs` has two rows, for a zero and a one: the lanes that are high in each clock
    from `first` on.
    """
    (lines, bits), (zeros, ones), count = sending.shape, highs, highs.shape[1]
    strides = picture.strides[0], clocks * picture.itemsize, picture.itemsize
    cells = np.lib.stride_tricks.as_strided(picture[:, first:], (lines, bits, count), strides)
    words = _words(lanes, sending.size).reshape(sending.shape)
    zeros, ones, is_mixed = np.tile(zeros, _LINES_AT_ONCE * bits), np.tile(ones, _LINES_AT_ONCE * bits), zeros.any()
    for line in range(0, lines, _LINES_AT_ONCE):
        some = slice(line, line + _LINES_AT_ONCE)
        drawn = words[some].repeat(count)
        drawn &= ones[: len(drawn)]
        if is_mixed:
            drawn |= sending[some].repeat(count) & zeros[: len(drawn)]
        cells[some] = drawn.reshape(-1, bits, count)


def _words(lanes: Sequence[tuple[int, bytes]], count: int) -> Words:
    """A word for each bit time, with every lane's bit in its place."""
    table = np.zeros((-(-count // 8), 32), np.uint8)
    for bit, data in lanes:
        table[: len(data), bit] = np.frombuffer(data, np.uint8)
    # Eight lanes' bytes are a square of bits in a 64-bit word, which three swaps mirror in its diagonal.
    squares = table.view("<u8")
    for shift, mask in ((7, 0x00AA00AA00AA00AA), (14, 0x0000CCCC0000CCCC), (28, 0x00000000F0F0F0F0)):
        swapped = (squares ^ (squares >> np.uint64(shift))) & np.uint64(mask)
        squares ^= swapped ^ (swapped << np.uint64(shift))
    highest_first = table.reshape(-1, 4, 8)[:, :, ::-1]
    return np.ascontiguousarray(highest_first.transpose(0, 2, 1)).view("<u4").ravel()[:count]
