"""Which of a segment's sources it shows, and whether it has lost them all."""

import math
from collections.abc import Sequence

from bridge.merge.feed import NEVER, Feed, outlived


class Option:
    """One of a segment's sources. It comes alive only with a whole frame, so an old look cannot flash."""

    def __init__(self, feeds: Sequence[Feed], loss_timeout: float | None) -> None:
        self.feeds = feeds
        self.live = False
        self.heard_at = NEVER
        self.timeout = min(loss_timeout or math.inf, feeds[0].rules.timeout)
        self._loss_timeout = loss_timeout or math.inf

    def observe(self, now: float) -> None:
        self.heard_at = max(feed.heard_at for feed in self.feeds)
        self.live = any(feed.members for feed in self.feeds) and now - self.heard_at < self._loss_timeout

    @property
    def terminated(self) -> bool:
        return any(feed.terminated for feed in self.feeds)

    @property
    def ended_at(self) -> float:
        return max(feed.ended_at for feed in self.feeds)


def choose(options: Sequence[Option]) -> int:
    """The first live option. A lost one is kept until a later one proves that it did not vanish with it."""
    latest = max(option.heard_at for option in options)
    for rank, option in enumerate(options):
        if option.live or not (option.terminated or outlived(latest, option.heard_at, option.timeout)):
            return rank
    return next(rank for rank, option in enumerate(options) if option.heard_at == latest)


def lost_since(options: Sequence[Option], loss_timeout: float | None, started_at: float, now: float) -> float | None:
    """When the segment lost its signal; None while it has one. Waiting for a first one counts as silence."""
    if any(option.live for option in options):
        return None
    heard_at = max(option.heard_at for option in options)
    if heard_at == NEVER:
        since = started_at + (loss_timeout or options[0].timeout)
    elif loss_timeout:
        since = heard_at + loss_timeout
    else:
        since = max(option.ended_at for option in options)
    return since if since <= now else None
