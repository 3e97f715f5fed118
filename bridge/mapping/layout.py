"""Which source channel lights which pixel, as index arrays."""

import hashlib
from collections.abc import Sequence
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from bridge.patch import Chain, Channels, Segment
from bridge.patch.model import Matrix

Indices = NDArray[np.intp]
BLACK = -1


_in_use: WeakValueDictionary[bytes, Indices] = WeakValueDictionary()


def shared(indices: Indices) -> Indices:
    """One array for equal ones, so that it stays in the processor's cache from output to output."""
    return _in_use.setdefault(hashlib.blake2b(indices.data).digest(), indices)


def matrix_cells(matrix: Matrix) -> Indices:
    """For each position along the wire, its cell: counted in rows from the top left."""
    grid = np.arange(matrix.width * matrix.height).reshape(matrix.height, matrix.width)
    if matrix.start.startswith("bottom"):
        grid = grid[::-1]
    if matrix.start.endswith("right"):
        grid = grid[:, ::-1]
    strands = (grid.T if matrix.direction == "columns" else grid).copy()
    if matrix.serpentine:
        strands[1::2] = strands[1::2, ::-1]
    return strands.ravel()


def source_pixels(segment: Segment) -> Indices:
    """For each physical pixel of a lit segment, the source pixel that it shows, or BLACK."""
    if segment.matrix:
        cells = matrix_cells(segment.matrix)
    elif segment.map is not None:
        cells = np.array([BLACK if index is None else index for index in segment.map], np.intp)
    else:
        cells = np.arange(-(-segment.pixels // segment.group))
    pixels = cells[np.arange(segment.pixels) // segment.group]
    return pixels[::-1] if segment.reverse else pixels


def channel_offsets(segment: Segment, source: Channels, width: int) -> Indices:
    """A row a physical pixel, a column each for R, G, B (W): the offset into `source`, or BLACK."""
    pixels = source_pixels(segment)[:, None]
    within = np.array([source.order.find(colour) for colour in "RGBW"[:width]])
    return np.where((pixels == BLACK) | (within < 0), BLACK, pixels * len(source.order) + within)


def wire_order(chain: Chain, segment: Segment, far_end_reorders: bool) -> str:
    if segment.order:
        return segment.order
    return ("RGBW" if far_end_reorders else chain.chip.order + "W")[: chain.width]


def wire_permutation(chains: Sequence[Chain], far_end_reorders: bool) -> Indices | None:
    """Indices that turn an output's RGB(W) bytes into wire order; None if they already are."""
    parts, start = [], 0
    for chain in chains:
        for segment in chain.segments:
            within = ["RGBW".index(colour) for colour in wire_order(chain, segment, far_end_reorders)]
            parts.append((start + np.arange(segment.pixels)[:, None] * chain.width + within).ravel())
            start += segment.pixels * chain.width
    permutation = np.concatenate(parts)
    return None if np.array_equal(permutation, np.arange(start)) else shared(permutation)
