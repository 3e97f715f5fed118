"""One output's raw levels to the bytes that its device is given."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

from bridge.kernels import reorder, translate
from bridge.mapping.colour import Correction, Curve, Shade
from bridge.mapping.depth import depth_of
from bridge.mapping.layout import wire_runs
from bridge.mapping.power import NO_LEVELS, Limiter, add_amps, has_budget
from bridge.mapping.raw import Bytes
from bridge.patch import Chain

_LONGEST_RUN = 16_384  # bytes; the exact levels of more would not stay in the processor's cache


@lru_cache(maxsize=64)
def _shared(table: bytes | None) -> bytes | None:
    """One object for equal tables, so that it stays in the processor's cache from output to output."""
    return table


class PixelRun:
    """Neighbouring pixels that are corrected alike, and so together: whole chains, unless tables do it all."""

    def __init__(self, chain: Chain, number: int, correction: Correction, start: int, end: int) -> None:
        self.chains, self.number, self.start, self.end = [chain], number, start, end
        self.correction, self.depth, self.is_smooth = correction, depth_of(chain.chip), chain.is_smooth
        self.limiter: Limiter | None = None
        self.curve: Curve | None = None  # of its tables
        self.tables: bytes | None = None
        self.target = NO_LEVELS  # of a smooth chain: the frame, not yet rounded
        self.shaded: list[tuple[int, int]] = []  # the starts and ends, among its bytes, that a shade covers
        self.shaded_tables = b""

    def set_levels(self, master: float, shade: Shade | None) -> None:
        self.shaded = [
            (max(part.start, self.start) - self.start, min(part.stop, self.end) - self.start)
            for part in (shade.parts if shade else ())
            if part.start < self.end and part.stop > self.start
        ]
        if self.curve and shade and self.shaded == [(0, self.end - self.start)]:  # then it costs a frame nothing
            master, self.shaded = master * shade.level, []
        self.tables = _shared(self.curve.tables(master)) if self.curve else None
        self.shaded_tables = self.curve.tables(master * shade.level) if self.curve and shade and self.shaded else b""

    def partly_shaded(self, raw: Bytes, pixels: bytes) -> bytes:
        mixed = bytearray(pixels)
        for start, end in self.shaded:
            mixed[start:end] = translate(raw[start:end], self.shaded_tables)
        return bytes(mixed)

    def takes(self, other: "PixelRun") -> bool:
        if self.tables or other.tables:
            return self.tables == other.tables
        ours, theirs = self.chains[0], other.chains[0]
        if ours.dimmer or theirs.dimmer or self.is_smooth or other.is_smooth or other.end - self.start > _LONGEST_RUN:
            return False
        same_limits = has_budget(ours) == has_budget(theirs) and ours.chip.series_leds == theirs.chip.series_leds
        return same_limits and self.depth is other.depth and self.correction.is_like(other.correction)


def _runs(chain: Chain, number: int, start: int) -> list[PixelRun]:
    correction = Correction(chain)
    is_deep = correction.form.is_deep or chain.width > len(chain.colours)
    needs_exact = has_budget(chain) or chain.dimmer or chain.is_smooth or is_deep
    if needs_exact or not all([stretch.curve.has_tables for stretch in correction.stretches]):
        return [PixelRun(chain, number, correction, start, start + correction.stretches[-1].end)]
    runs = [PixelRun(chain, number, correction, start + first, start + end) for first, end, _ in correction.stretches]
    for run, stretch in zip(runs, correction.stretches, strict=True):
        run.curve, run.tables = stretch.curve, _shared(stretch.curve.tables())
    return runs


class Renderer:
    def __init__(self, chains: Sequence[Chain], far_end_reorders: bool) -> None:
        self.runs: list[PixelRun] = []
        for number, chain in enumerate(chains):
            for run in _runs(chain, number, self.runs[-1].end if self.runs else 0):
                if self.runs and self.runs[-1].takes(run):
                    self.runs[-1].chains.append(chain)
                    self.runs[-1].end = run.end
                else:
                    self.runs.append(run)
        for run in self.runs:
            run.limiter = Limiter(run.chains) if has_budget(run.chains[0]) else None
        self.shade: Shade | None = None
        self.set_master(1.0)
        self._wire_runs = wire_runs(chains, far_end_reorders)
        self.parts: list[bytes] = [b""] * len(self.runs)
        self.limited = any([run.limiter for run in self.runs])
        self.demand: dict[str, float] = {}  # amps above rest asked of each supply
        self.draw: dict[str, float] = {}  # and those that the last frame takes
        self.scales = [1.0] * len(chains)

    def set_master(self, level: float) -> None:
        self._master = level
        for run in self.runs:
            run.set_levels(level, self.shade)
        self._tables = self.runs[0].tables if len(self.runs) == 1 and not self.runs[0].shaded else None

    def set_shade(self, shade: Shade | None) -> None:
        self.shade = shade
        self.set_master(self._master)

    def correct(self, raw: Bytes, dimmers: Sequence[float]) -> None:
        """The first of two steps. Between them, outputs on a shared supply learn each other's `demand`."""
        self.demand = {}
        for number, run in enumerate(self.runs):
            part = raw[run.start : run.end]
            if run.tables:
                self.parts[number] = translate(part, run.tables)
                if run.shaded:
                    self.parts[number] = run.partly_shaded(part, self.parts[number])
                continue
            exact = run.correction.exact(part, dimmers[run.number] * self._master)
            if run.shaded and self.shade:
                width = run.correction.form.width
                for start, end in run.shaded:
                    exact[start // width : end // width] *= self.shade.level
            if run.limiter:
                add_amps(self.demand, run.limiter.fit(exact))
                continue
            self.parts[number] = run.depth.to_bytes(exact)
            if run.is_smooth:
                run.target = exact

    def finish(self, supply_scales: Mapping[str, float]) -> tuple[bytes, bytes]:
        """The frame with its colours in the chains' own sequence, and in wire order."""
        if self.limited:
            self.draw = {}
            for number, run in enumerate(self.runs):
                if not run.limiter or run.limiter.is_finished:
                    continue
                if run.is_smooth:
                    run.target, draw, scales = run.limiter.finish_exact(supply_scales)
                    self.parts[number] = run.depth.to_bytes(run.target)
                else:
                    self.parts[number], draw, scales = run.limiter.finish(supply_scales)
                self.scales[run.number : run.number + len(scales)] = scales
                add_amps(self.draw, draw)
        pixels = b"".join(self.parts)
        return pixels, self.in_wire_order(pixels)

    def render(self, raw: bytearray, dimmers: Sequence[float]) -> tuple[bytes, bytes]:
        """Both steps, for an output that shares no supply."""
        if self._tables is None:
            self.correct(raw, dimmers)
            return self.finish({})
        pixels = translate(raw, self._tables)
        return pixels, self.in_wire_order(pixels)

    def in_wire_order(self, pixels: bytes) -> bytes:
        return reorder(pixels, self._wire_runs) if self._wire_runs else pixels
