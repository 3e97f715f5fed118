"""Which of a segment's sources it shows, and whether it has lost them all."""

import math
from collections.abc import Sequence

from bridge.merge.rows import RULES, Universe
from bridge.merge.sender import NEVER
from bridge.merge.table import outlived


class Signal:
    """Whether one of a segment's sources is there. It comes alive only with a whole frame, so no old levels flash."""

    def __init__(self, universes: Sequence[Universe], loss_timeout: float | None) -> None:
        self.universes = universes
        self.live = False
        self.heard_at = NEVER
        self.timeout = min(loss_timeout or math.inf, RULES[universes[0].key.protocol].timeout)
        self._loss_timeout = loss_timeout or math.inf

    def observe(self, now: float) -> None:
        self.heard_at = max(universe.heard_at for universe in self.universes)
        self.live = any(universe.members for universe in self.universes) and now - self.heard_at < self._loss_timeout

    @property
    def terminated(self) -> bool:
        return any(universe.terminated for universe in self.universes)

    @property
    def ended_at(self) -> float:
        return max(universe.ended_at for universe in self.universes)


def choose(signals: Sequence[Signal]) -> int:
    """The first live one. A lost one is kept until a later one proves that it did not vanish with it."""
    latest = max(signal.heard_at for signal in signals)
    for rank, signal in enumerate(signals):
        if signal.live or not (signal.terminated or outlived(latest, signal.heard_at, signal.timeout)):
            return rank
    return next(rank for rank, signal in enumerate(signals) if signal.heard_at == latest)


def lost_since(signals: Sequence[Signal], loss_timeout: float | None, started_at: float, now: float) -> float | None:
    """When the segment lost its signal; None while it has one. Waiting for a first one counts as silence."""
    if any(signal.live for signal in signals):
        return None
    heard_at = max(signal.heard_at for signal in signals)
    if heard_at == NEVER:
        since = started_at + (loss_timeout or signals[0].timeout)
    elif loss_timeout:
        since = heard_at + loss_timeout
    else:
        since = max(signal.ended_at for signal in signals)
    return since if since <= now else None
