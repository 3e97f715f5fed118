"""Which gaps in a sender's sequence numbers are lost packets.

Many are not. A number may count frames or all packets, so that a universe which is sent only on change seems to miss
some. And a sender leaves numbers out when it restarts, or starts a show.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection
from typing import TYPE_CHECKING

from bridge.merge.sequence import WINDOW

if TYPE_CHECKING:
    from bridge.merge.table import Row

_MEMORY = 5.0  # seconds that a sign of how the sender counts holds good
_LONGEST_FRAME = 0.2


class Losses:
    def __init__(self) -> None:
        self.lost = 0
        self._gaps: Counter[Row] = Counter()
        self._off_beat: Counter[Row] = Counter()  # gaps that the time between the packets does not bear out
        self._counts: dict[Row, int] = {}
        self._doubted_at = self._sparse_at = self._own_counters_at = self._off_beat_at = -math.inf

    def note_gap(self, row: Row, missed: int, now: float) -> None:
        """Call before the row's times are moved on."""
        beats = (now - row.heard_at) / max(row.heard_at - row.heard_before, 1e-6)
        if abs(beats - missed - 1) <= 0.4 + missed / 10 or (abs(beats - 1) <= 0.2 and missed < WINDOW):
            self._gaps[row] += missed
        else:
            self._off_beat_at = self._off_beat_at if self._off_beat else now
            self._off_beat[row] += missed

    def doubt(self, now: float) -> None:
        """The sender has shown that it skips universes, and counts on meanwhile."""
        self._doubted_at = now

    def settle(self, rows: Collection[Row], now: float) -> None:
        """About once a second."""
        if now - self._off_beat_at < _LONGEST_FRAME:  # the frame's other universes may have the same gap
            return
        sent = {row: row.packets - self._counts.get(row, 0) for row in rows}
        self._counts = {row: row.packets for row in rows}
        most = max(sent.values(), default=0)
        gaps = self._gaps + self._off_beat
        if 2 * self._gaps.total() > sum(sent.values()):  # more like a sender that skips than a network that loses
            self._sparse_at = now
        for row in (row for row, count in sent.items() if 1.8 * count < most):
            self._sparse_at = now
            sat_out = (row.heard_at - row.heard_before) * most > 1.8
            if sent[row] and sat_out and row.sequence.step == 1 and row not in gaps:
                self._own_counters_at = now
        # A universe that comes less often than others, yet counts only its own packets, shows that gaps are losses.
        if now - self._doubted_at > _MEMORY and not now - self._sparse_at < _MEMORY < now - self._own_counters_at:
            by_all = len(self._off_beat) >= 0.75 * sum(map(bool, sent.values()))
            self.lost += (self._gaps if by_all else gaps).total()
        self._gaps.clear()
        self._off_beat.clear()
