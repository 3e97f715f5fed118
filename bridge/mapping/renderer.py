"""One output's raw levels to the bytes that its device is given."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from bridge.mapping.colour import Correction, Curve
from bridge.mapping.depth import depth_of
from bridge.mapping.layout import wire_permutation
from bridge.mapping.power import NO_LEVELS, Limiter, add_amps, has_budget
from bridge.mapping.raw import Bytes
from bridge.patch import Chain

_LARGEST_BANK = 16_384  # bytes; the exact levels of more would not stay in the processor's cache


@lru_cache(maxsize=64)
def _shared(table: bytes | None) -> bytes | None:
    """One object for equal tables, so that it stays in the processor's cache from output to output."""
    return table


class Bank:
    """Neighbouring pixels that are corrected alike, and so together: whole chains, unless a table does it all."""

    def __init__(self, chain: Chain, number: int, correction: Correction, start: int, end: int) -> None:
        self.chains, self.number, self.start, self.end = [chain], number, start, end
        self.correction, self.depth, self.is_smooth = correction, depth_of(chain.chip), chain.is_smooth
        self.limiter: Limiter | None = None
        self.curve: Curve | None = None  # of its table
        self.table: bytes | None = None
        self.target = NO_LEVELS  # of a smooth chain: the frame, not yet rounded

    def takes(self, other: "Bank") -> bool:
        if self.table or other.table:
            return self.table == other.table
        ours, theirs = self.chains[0], other.chains[0]
        if ours.dimmer or theirs.dimmer or self.is_smooth or other.is_smooth or other.end - self.start > _LARGEST_BANK:
            return False
        same_limits = has_budget(ours) == has_budget(theirs) and ours.chip.series_leds == theirs.chip.series_leds
        return same_limits and self.depth is other.depth and self.correction.is_like(other.correction)


def _banks(chain: Chain, number: int, start: int) -> Iterator[Bank]:
    correction = Correction(chain)
    is_deep = correction.form.is_deep or chain.width > len(chain.colours)
    needs_exact = has_budget(chain) or chain.dimmer or chain.is_smooth or is_deep
    if needs_exact or not all(stretch.curve.has_table for stretch in correction.stretches):
        yield Bank(chain, number, correction, start, start + correction.stretches[-1].end)
        return
    for stretch in correction.stretches:
        bank = Bank(chain, number, correction, start + stretch.start, start + stretch.end)
        bank.curve, bank.table = stretch.curve, _shared(stretch.curve.table())
        yield bank


class Renderer:
    def __init__(self, chains: Sequence[Chain], far_end_reorders: bool) -> None:
        self.banks: list[Bank] = []
        for number, chain in enumerate(chains):
            for bank in _banks(chain, number, self.banks[-1].end if self.banks else 0):
                if self.banks and self.banks[-1].takes(bank):
                    self.banks[-1].chains.append(chain)
                    self.banks[-1].end = bank.end
                else:
                    self.banks.append(bank)
        for bank in self.banks:
            bank.limiter = Limiter(bank.chains) if has_budget(bank.chains[0]) else None
        self.set_master(1.0)
        self._permutation = wire_permutation(chains, far_end_reorders)
        self.parts: list[bytes] = [b""] * len(self.banks)
        self.limited = any(bank.limiter for bank in self.banks)
        self.demand: dict[str, float] = {}  # amps above rest asked of each supply
        self.draw: dict[str, float] = {}  # and those that the last frame takes
        self.scales = [1.0] * len(chains)

    def set_master(self, level: float) -> None:
        self._master = level
        for bank in self.banks:
            bank.table = _shared(bank.curve.table(level)) if bank.curve else None
        self._table = self.banks[0].table if len(self.banks) == 1 else None

    def correct(self, raw: Bytes, dimmers: Sequence[float]) -> None:
        """The first of two steps. Between them, outputs on a shared supply learn each other's `demand`."""
        self.demand = {}
        for number, bank in enumerate(self.banks):
            part = raw[bank.start : bank.end]
            if bank.table:
                self.parts[number] = bytes(part.translate(bank.table))
                continue
            exact = bank.correction.exact(part, dimmers[bank.number] * self._master)
            if bank.limiter:
                add_amps(self.demand, bank.limiter.fit(exact))
                continue
            self.parts[number] = bank.depth.pack(exact).tobytes()
            if bank.is_smooth:
                bank.target = exact

    def finish(self, supply_scales: Mapping[str, float]) -> tuple[bytes, bytes]:
        """The frame with its colours in the chains' own sequence, and in wire order."""
        if self.limited:
            self.draw = {}
            for number, bank in enumerate(self.banks):
                if not bank.limiter or bank.limiter.is_finished:
                    continue
                if bank.is_smooth:
                    bank.target, draw, scales = bank.limiter.finish_exact(supply_scales)
                    self.parts[number] = bank.depth.pack(bank.target).tobytes()
                else:
                    self.parts[number], draw, scales = bank.limiter.finish(supply_scales)
                self.scales[bank.number : bank.number + len(scales)] = scales
                add_amps(self.draw, draw)
        pixels = b"".join(self.parts)
        return pixels, self.in_wire_order(pixels)

    def render(self, raw: bytearray, dimmers: Sequence[float]) -> tuple[bytes, bytes]:
        """Both steps, for an output that shares no supply."""
        if self._table is None:
            self.correct(raw, dimmers)
            return self.finish({})
        pixels = bytes(raw.translate(self._table))  # a bytearray translates twice as fast as bytes do
        return pixels, pixels if self._permutation is None else self.in_wire_order(pixels)

    def in_wire_order(self, pixels: bytes) -> bytes:
        if self._permutation is None:
            return pixels
        return np.frombuffer(pixels, np.uint8).take(self._permutation, mode="wrap").tobytes()
