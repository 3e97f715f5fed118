"""Which source channel lights which pixel, as index arrays."""

import hashlib
import itertools
from collections.abc import Sequence
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from bridge.mapping.depth import depth_of
from bridge.mapping.raw import RawFormat, constant
from bridge.patch import Chain, Channels, Segment
from bridge.patch.matrix import Matrix, Wiring
from bridge.patch.orders import in_sequence

Indices = NDArray[np.intp]
BLACK = constant(0)


_in_use: WeakValueDictionary[bytes, Indices] = WeakValueDictionary()


def shared(indices: Indices) -> Indices:
    """One array for equal ones, so that it stays in the processor's cache from output to output."""
    return _in_use.setdefault(hashlib.blake2b(indices.data).digest(), indices)


def _along(wiring: Wiring, grid: Indices) -> Indices:
    """The items of a grid, as the wire passes them."""
    if wiring.start.startswith("bottom"):
        grid = grid[::-1]
    if wiring.start.endswith("right"):
        grid = grid[:, ::-1]
    strands = (grid.T if wiring.direction == "columns" else grid).copy()
    if wiring.serpentine:
        strands[1::2] = strands[1::2, ::-1]
    return strands.ravel()


def matrix_cells(matrix: Matrix) -> Indices:
    """For each position along the wire, its cell: counted in rows from the top left."""
    grid, panels = np.arange(matrix.width * matrix.height).reshape(matrix.height, matrix.width), matrix.panels
    if panels is None:
        return _along(matrix, grid)
    tiles = [tile for band in np.vsplit(grid, panels.down) for tile in np.hsplit(band, panels.across)]
    places = np.arange(len(tiles)).reshape(panels.down, panels.across)
    order = [number - 1 for number in panels.order] if panels.order else _along(panels, places).tolist()
    # Turning the picture back shows it as the panel sees it.
    turned = (np.rot90(tiles[place], degrees // 90) for place, degrees in zip(order, itertools.cycle(panels.rotate)))
    return np.concatenate([_along(matrix, tile) for tile in turned])


def source_pixels(segment: Segment) -> Indices:
    """For each physical pixel of a lit segment, the source pixel that it shows, or BLACK."""
    if segment.matrix:
        cells = matrix_cells(segment.matrix)
    elif segment.map is not None:
        cells = np.array([BLACK if index is None else index for index in segment.map], np.intp)
    else:
        cells = np.arange(-(-segment.pixels // segment.group))
    pixels = cells[np.arange(segment.pixels) // segment.group]
    if segment.zigzag:
        whole = len(pixels) // segment.zigzag * segment.zigzag
        runs = pixels[:whole].reshape(-1, segment.zigzag)
        runs[1::2] = runs[1::2, ::-1]
        pixels[whole:] = pixels[whole:][:: -1 if len(runs) % 2 else 1]
    return pixels[::-1] if segment.reverse else pixels


def channel_offsets(segment: Segment, source: Channels, form: RawFormat) -> Indices:
    """A row a physical pixel, a column for each of its raw bytes: the offset into `source`, or a `constant`."""
    pixels, within = source_pixels(segment)[:, None], np.array(form.offsets(source))
    return np.where(pixels == BLACK, BLACK, np.where(within < 0, within, pixels * source.footprint + within))


def recoded(levels: bytearray, given: Channels, wanted: Channels, form: RawFormat) -> bytes:
    """A segment's levels from one of its sources, as another would have sent them."""
    pixels = np.frombuffer(levels, np.uint8).reshape(-1, given.footprint)
    result = np.zeros((len(pixels), wanted.footprint), np.uint8)
    for source, target in zip(form.offsets(given)[::-1], form.offsets(wanted)[::-1], strict=True):  # coarse bytes last
        if target >= 0:
            result[:, target] = pixels[:, source] if source >= 0 else -1 - source
    return result.tobytes()


def wire_order(chain: Chain, segment: Segment, far_end_reorders: bool) -> str:
    if segment.order:
        return segment.order
    order = chain.chip.order + "".join(colour for colour in chain.colours if colour not in chain.chip.order)
    return order if in_sequence(order) == chain.colours and not far_end_reorders else chain.colours


def wire_places(chain: Chain, order: str) -> list[int]:
    """For each byte of a pixel on the wire, its place in the packed pixel."""
    columns = [chain.colours.index(colour) + order[:at].count(colour) for at, colour in enumerate(order)]
    return depth_of(chain.chip).places(columns)


def wire_runs(chains: Sequence[Chain], far_end_reorders: bool) -> list[tuple[int, int, bytes]]:
    """The runs of an output's packed pixels that are not in wire order: start, end and `wire_places`."""
    runs: list[tuple[int, int, bytes]] = []
    end = 0
    for chain in chains:
        for segment in chain.segments:
            places = bytes(wire_places(chain, wire_order(chain, segment, far_end_reorders)))
            start, end = end, end + segment.pixels * chain.width
            if places != bytes(range(chain.width)):
                runs.append((runs.pop()[0] if runs and runs[-1][1:] == (start, places) else start, end, places))
    return runs
