"""One output's raw RGB(W) levels to the bytes that its device is given."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from bridge.mapping.colour import Correction, rounded
from bridge.mapping.layout import wire_permutation
from bridge.mapping.power import Limiter, has_budget
from bridge.patch import Chain


@lru_cache(maxsize=64)
def _shared(table: bytes | None) -> bytes | None:
    """One object for equal tables, so that it stays in the processor's cache from output to output."""
    return table


class _Stretch:
    """One chain, or a run of chains that one byte table serves."""

    def __init__(self, chain: Chain, number: int, start: int) -> None:
        self.number, self.start, self.end = number, start, start + chain.size
        self.correction = Correction(chain)
        self.limiter = Limiter(chain) if has_budget(chain) else None
        self.table = None if self.limiter or chain.dimmer else _shared(self.correction.table())


class Renderer:
    def __init__(self, chains: Sequence[Chain], far_end_reorders: bool) -> None:
        self._stretches: list[_Stretch] = []
        for number, chain in enumerate(chains):
            last = self._stretches[-1] if self._stretches else None
            stretch = _Stretch(chain, number, last.end if last else 0)
            if last and last.table and last.table == stretch.table:
                last.end = stretch.end
            else:
                self._stretches.append(stretch)
        self._table = self._stretches[0].table if len(self._stretches) == 1 else None
        self._unchanged = self._table == bytes(range(256))
        self._permutation = wire_permutation(chains, far_end_reorders)
        self._parts: list[bytes] = [b""] * len(self._stretches)
        self.limited = any(stretch.limiter for stretch in self._stretches)
        self.demand: dict[str, float] = {}  # amps above rest asked of each supply
        self.draw: dict[str, float] = {}  # and those that the last frame takes
        self.scales = [1.0] * len(chains)

    def correct(self, raw: bytes, dimmers: Sequence[int]) -> None:
        """The first of two steps. Between them, outputs on a shared supply learn each other's `demand`."""
        self.demand = {}
        for number, stretch in enumerate(self._stretches):
            part = raw[stretch.start : stretch.end]
            if stretch.table:
                self._parts[number] = _translated(part, stretch.table)
                continue
            exact = stretch.correction.exact(part, dimmers[stretch.number])
            if stretch.limiter:
                _add(self.demand, stretch.limiter.fit(exact))
            else:
                self._parts[number] = rounded(exact).tobytes()

    def finish(self, supply_scales: Mapping[str, float]) -> tuple[bytes, bytes]:
        """The frame as RGB(W), and in wire order."""
        if self.limited:
            self.draw = {}
            for number, stretch in enumerate(self._stretches):
                if stretch.limiter:
                    self._parts[number], draw, self.scales[stretch.number] = stretch.limiter.finish(supply_scales)
                    _add(self.draw, draw)
        pixels = b"".join(self._parts)
        return pixels, self._in_wire_order(pixels)

    def render(self, raw: bytes, dimmers: Sequence[int]) -> tuple[bytes, bytes]:
        """Both steps, for an output that shares no supply."""
        if self._table is None:
            self.correct(raw, dimmers)
            return self.finish({})
        pixels = raw if self._unchanged else _translated(raw, self._table)
        return pixels, pixels if self._permutation is None else self._in_wire_order(pixels)

    def _in_wire_order(self, pixels: bytes) -> bytes:
        return (
            pixels if self._permutation is None else np.frombuffer(pixels, np.uint8).take(self._permutation).tobytes()
        )


def _translated(levels: bytes, table: bytes) -> bytes:
    return bytes(bytearray(levels).translate(table))  # twice as fast as bytes.translate, copies included


def _add(totals: dict[str, float], amps: Mapping[str, float]) -> None:
    for supply, value in amps.items():
        totals[supply] = totals.get(supply, 0.0) + value
