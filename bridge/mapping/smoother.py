"""Turns each rendered frame of an output into the motion that leads to it."""

import math
from collections.abc import Mapping

from bridge.mapping import dither
from bridge.mapping.depth import NEAREST
from bridge.mapping.landings import Landing
from bridge.mapping.motion import SHORTEST_PERIOD, Glide, Motion, Mover
from bridge.mapping.power import add_amps
from bridge.mapping.renderer import Bank, Renderer


def _is_between_steps(bank: Bank, cycle: int) -> bool:
    """Whether the least and the greatest offset of the dither give different frames."""
    least = NEAREST / cycle
    return bank.depth.pack(bank.target, least).tobytes() != bank.depth.pack(bank.target, 1 - least).tobytes()


class Smoother:
    def __init__(self, renderer: Renderer) -> None:
        self._renderer = renderer
        self._banks = {bank: part for part, bank in enumerate(renderer.banks) if bank.is_smooth}
        self._glides: dict[Bank, Glide] = {}

    def follow(
        self, landings: Mapping[int, Landing], free: Mapping[str, float], period: float, now: float
    ) -> tuple[Motion | None, Mapping[str, float]]:
        """The motion, if anything moves, and the most that it draws from each supply.

        `landings` says by when each chain must show the frame, and `free` what the other outputs leave of a supply.
        """
        lead, final = max(period, SHORTEST_PERIOD), self._renderer.draw
        self._glides = {
            bank: self._glide(bank, landings.get(bank.number, Landing()), now, lead) for bank in self._banks
        }
        peak = self._peak(now + lead) if final else final
        # One chain may jump up while another on its supply is still gliding down.
        if any(amps > max(free.get(supply, math.inf), final[supply]) + 1e-12 for supply, amps in peak.items()):
            self._glides, peak = {bank: Glide(bank.target) for bank in self._banks}, final
        bits, movers, dithers = dither.bits_at(1 / lead), [], False
        for bank, glide in self._glides.items():
            chain = bank.chains[0]
            offsets = dither.offsets(chain.pixels, len(chain.colours), bits) if bits and chain.dither else None
            is_between_steps = offsets is not None and _is_between_steps(bank, len(offsets))
            dithers |= is_between_steps
            if is_between_steps or glide.lands_at > now + lead:
                movers.append(Mover(self._banks[bank], glide, bank.depth, offsets))
        if not movers:
            return None, final
        lands_at = max(mover.glide.lands_at for mover in movers)
        parts, in_wire_order = tuple(self._renderer.parts), self._renderer.in_wire_order
        return Motion(parts, movers, in_wire_order, lead, lands_at, dithers, final), peak

    def _glide(self, bank: Bank, landing: Landing, now: float, lead: float) -> Glide:
        last = self._glides.get(bank)
        if last is None or not bank.chains[0].interpolate:
            return Glide(bank.target)
        is_same = last.target.tobytes() == bank.target.tobytes()
        if is_same and last.lands_at <= landing.running:
            return last
        lands_at = landing.running if is_same else landing.new  # a sender that speeds up hurries the blend
        if lands_at <= now + lead:
            return Glide(bank.target)
        return Glide(bank.target, last.at(now + lead) - bank.target, now, lands_at)

    def _peak(self, start: float) -> Mapping[str, float]:
        """The draw is greatest now or when a glide lands, as it runs straight in between."""
        gliding = [(bank.limiter, g) for bank, g in self._glides.items() if bank.limiter and g.lands_at > start]
        peak = dict(self._renderer.draw)
        for time in {start, *(glide.lands_at for _, glide in gliding)} if gliding else ():
            draw = dict(self._renderer.draw)
            for limiter, glide in gliding:
                add_amps(draw, limiter.draw(glide.at(time)))
                add_amps(draw, limiter.draw(glide.target), -1)
            peak = {supply: max(amps, draw[supply]) for supply, amps in peak.items()}
        return peak
