"""Turns each rendered frame of an output into the motion that leads to it."""

import math
from collections.abc import Mapping

from bridge.mapping import dither
from bridge.mapping.blend_times import BlendEnd
from bridge.mapping.depth import NEAREST
from bridge.mapping.motion import SHORTEST_PERIOD, Blend, Motion, Mover
from bridge.mapping.power import add_amps
from bridge.mapping.renderer import PixelRun, Renderer

_AT_ONCE = -math.inf, -math.inf


def _is_between_steps(run: PixelRun, cycle: int) -> bool:
    """Whether the least and the greatest offset of the dither give different frames."""
    least = NEAREST / cycle
    return run.depth.to_bytes(run.target, least) != run.depth.to_bytes(run.target, 1 - least)


class Smoother:
    def __init__(self, renderer: Renderer) -> None:
        self._renderer = renderer
        self._runs = {run: part for part, run in enumerate(renderer.runs) if run.is_smooth}
        self._blends: dict[PixelRun, Blend] = {}

    def follow(
        self, ends: Mapping[int, BlendEnd], free: Mapping[str, float], period: float, now: float
    ) -> tuple[Motion | None, Mapping[str, float]]:
        """The motion, if anything moves, and the most that it draws from each supply.

        `ends` says by when each chain must show the frame, and `free` what the other outputs leave of a supply.
        """
        lead, final = max(period, SHORTEST_PERIOD), self._renderer.draw
        self._blends = {run: self._blend(run, ends.get(run.number, _AT_ONCE), now, lead) for run in self._runs}
        peak = self._peak(now + lead) if final else final
        # One chain may jump up while another on its supply is still dimming.
        if any(amps > max(free.get(supply, math.inf), final[supply]) + 1e-12 for supply, amps in peak.items()):
            self._blends, peak = {run: Blend(run.target) for run in self._runs}, final
        bits, dithers, ends_at = dither.bits_at(1 / lead), False, -math.inf
        movers: list[Mover] = []
        for run, blend in self._blends.items():
            chain = run.chains[0]
            offsets = dither.offsets(chain.pixels, len(chain.colours), bits) if bits and chain.dither else None
            is_between_steps = offsets is not None and _is_between_steps(run, len(offsets))
            if is_between_steps or blend.ends_at > now + lead:
                movers.append((self._runs[run], blend, run.depth, offsets))
                dithers, ends_at = dithers or is_between_steps, max(ends_at, blend.ends_at)
        return (Motion(self._renderer, movers, lead, ends_at, dithers), peak) if movers else (None, final)

    def _blend(self, run: PixelRun, end: BlendEnd, now: float, lead: float) -> Blend:
        last, (new_ends_at, running_ends_at) = self._blends.get(run), end
        if last is None or not run.chains[0].interpolate:
            return Blend(run.target)
        is_same = last.target.data == run.target.data
        if is_same and last.ends_at <= running_ends_at:
            return last
        ends_at = running_ends_at if is_same else new_ends_at  # a sender that speeds up hurries the blend
        if ends_at <= now + lead:
            return Blend(run.target)
        return Blend(run.target, last.at(now + lead), now, ends_at)

    def _peak(self, start: float) -> Mapping[str, float]:
        """The draw is greatest now or when a blend ends, as it runs straight in between."""
        running = [(run.limiter, b) for run, b in self._blends.items() if run.limiter and b.ends_at > start]
        peak = dict(self._renderer.draw)
        for time in {start, *(blend.ends_at for _, blend in running)} if running else ():
            draw = dict(self._renderer.draw)
            for limiter, blend in running:
                add_amps(draw, limiter.draw(blend.at(time)))
                add_amps(draw, limiter.draw(blend.target), -1)
            peak = {supply: max(amps, draw[supply]) for supply, amps in peak.items()}
        return peak
