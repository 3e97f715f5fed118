"""One output's raw RGB(W) levels to the bytes that its device is given."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from bridge.mapping.colour import Correction, rounded
from bridge.mapping.layout import wire_permutation
from bridge.mapping.power import Limiter, has_budget
from bridge.patch import Chain

_LARGEST_BANK = 16_384  # bytes; the exact levels of more would not stay in the processor's cache


@lru_cache(maxsize=64)
def _shared(table: bytes | None) -> bytes | None:
    """One object for equal tables, so that it stays in the processor's cache from output to output."""
    return table


class _Bank:
    """Neighbouring chains that are corrected alike, and so together."""

    def __init__(self, chain: Chain, number: int, start: int) -> None:
        self.chains, self.number, self.start, self.end = [chain], number, start, start + chain.size
        self.correction = Correction(chain)
        self.limiter: Limiter | None = None
        self.table = None if has_budget(chain) or chain.dimmer else _shared(self.correction.table())

    def takes(self, other: "_Bank") -> bool:
        if self.table or other.table:
            return self.table == other.table
        ours, theirs = self.chains[0], other.chains[0]
        if ours.dimmer or theirs.dimmer or other.end - self.start > _LARGEST_BANK:
            return False
        same_limits = has_budget(ours) == has_budget(theirs) and ours.chip.series_leds == theirs.chip.series_leds
        return same_limits and self.correction.is_like(other.correction)


class Renderer:
    def __init__(self, chains: Sequence[Chain], far_end_reorders: bool) -> None:
        self._banks: list[_Bank] = []
        for number, chain in enumerate(chains):
            last = self._banks[-1] if self._banks else None
            bank = _Bank(chain, number, last.end if last else 0)
            if last and last.takes(bank):
                last.chains.append(chain)
                last.end = bank.end
            else:
                self._banks.append(bank)
        for bank in self._banks:
            bank.limiter = Limiter(bank.chains) if has_budget(bank.chains[0]) else None
        self._table = self._banks[0].table if len(self._banks) == 1 else None
        self._permutation = wire_permutation(chains, far_end_reorders)
        self._parts: list[bytes] = [b""] * len(self._banks)
        self.limited = any(bank.limiter for bank in self._banks)
        self.demand: dict[str, float] = {}  # amps above rest asked of each supply
        self.draw: dict[str, float] = {}  # and those that the last frame takes
        self.scales = [1.0] * len(chains)

    def correct(self, raw: bytes | bytearray, dimmers: Sequence[int]) -> None:
        """The first of two steps. Between them, outputs on a shared supply learn each other's `demand`."""
        self.demand = {}
        for number, bank in enumerate(self._banks):
            part = raw[bank.start : bank.end]
            if bank.table:
                self._parts[number] = bytes(part.translate(bank.table))
                continue
            exact = bank.correction.exact(part, dimmers[bank.number])
            if bank.limiter:
                _add(self.demand, bank.limiter.fit(exact))
            else:
                self._parts[number] = rounded(exact).tobytes()

    def finish(self, supply_scales: Mapping[str, float]) -> tuple[bytes, bytes]:
        """The frame as RGB(W), and in wire order."""
        if self.limited:
            self.draw = {}
            for number, bank in enumerate(self._banks):
                if bank.limiter:
                    self._parts[number], draw, scales = bank.limiter.finish(supply_scales)
                    self.scales[bank.number : bank.number + len(scales)] = scales
                    _add(self.draw, draw)
        pixels = b"".join(self._parts)
        return pixels, self._in_wire_order(pixels)

    def render(self, raw: bytearray, dimmers: Sequence[int]) -> tuple[bytes, bytes]:
        """Both steps, for an output that shares no supply."""
        if self._table is None:
            self.correct(raw, dimmers)
            return self.finish({})
        pixels = bytes(raw.translate(self._table))  # a bytearray translates twice as fast as bytes do
        return pixels, pixels if self._permutation is None else self._in_wire_order(pixels)

    def _in_wire_order(self, pixels: bytes) -> bytes:
        if self._permutation is None:
            return pixels
        return np.frombuffer(pixels, np.uint8).take(self._permutation, mode="wrap").tobytes()


def _add(totals: dict[str, float], amps: Mapping[str, float]) -> None:
    for supply, value in amps.items():
        totals[supply] = totals.get(supply, 0.0) + value
