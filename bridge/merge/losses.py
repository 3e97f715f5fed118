"""Which gaps in a sender's sequence numbers are lost packets.

Many are not. A number may count frames or all packets, so that a universe which is sent only on change seems to miss
some. And a sender leaves numbers out when it restarts, or starts a show.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, NamedTuple

from bridge.merge.sequence import WINDOW

if TYPE_CHECKING:
    from bridge.merge.rows import Row

_MEMORY = 5.0  # seconds that a sign of how the sender counts holds good
_LONGEST_FRAME = 0.2


class _Gap(NamedTuple):
    row: Row
    missed: int
    silence: float
    at: float
    packets: int  # of the row, before it


class Losses:
    def __init__(self) -> None:
        self.lost = 0
        self._gaps: list[_Gap] = []
        self._unsettled = 0
        self._before: dict[Row, tuple[int, float]] = {}  # each row's count and time, when last settled
        self._sparse: set[Row] = set()
        self._doubted_at = self._sparse_at = self._own_counters_at = -math.inf

    def note_gap(self, row: Row, missed: int, now: float) -> None:
        """Call before the row's time is moved on."""
        self._gaps.append(_Gap(row, missed, now - row.heard_at, now, row.packets))

    def doubt(self, now: float) -> None:
        """The sender has shown that it skips universes, and counts on meanwhile."""
        self._doubted_at = now

    def settle(self, rows: Collection[Row], now: float) -> None:
        """About once a second."""
        if self._gaps and now - self._gaps[0].at < _LONGEST_FRAME:  # the frame's other universes may have the same gap
            return
        before, self._before = self._before, {row: (row.packets, row.heard_at) for row in rows}
        gaps, self._gaps = [gap for gap in self._gaps if gap.row in self._before], []
        before = {row: before.get(row) or (1, row.since) for row in rows}
        sent = {row: count - before[row][0] for row, (count, _) in self._before.items()}
        missed: Counter[Row] = Counter()
        for gap in gaps:
            missed[gap.row] += gap.missed
        unsettled, self._unsettled = self._unsettled, 0
        if self._are_losses(sent, missed, now):
            off_beat = [gap for gap in gaps if not _is_on_beat(gap, before[gap.row][1], sent[gap.row], missed[gap.row])]
            by_all = len({gap.row for gap in off_beat}) >= 0.75 * sum(map(bool, sent.values()))
            gaps = [*({*gaps} - {*off_beat})] if by_all else gaps
            # Gaps that still follow each other may be a universe that has begun to skip: the next second will tell.
            self._unsettled = sum(gap.missed for gap in _still_open(gaps))
            self.lost += unsettled + sum(gap.missed for gap in gaps) - self._unsettled

    def _are_losses(self, sent: dict[Row, int], missed: Counter[Row], now: float) -> bool:
        """Where some universes come less often than others, only if those count nothing but their own packets."""
        most, before = max(sent.values(), default=0), self._sparse
        self._sparse = {row for row, count in sent.items() if 1.8 * count < most}
        # To miss a third of its packets is more like a sender that skips than a network that loses.
        if self._sparse or (most > 8 and 2 * missed.total() > sum(sent.values())):
            self._sparse_at = now
        if any(sent[row] and row.sequence.step == 1 and not missed[row] for row in self._sparse & before):
            self._own_counters_at = now
        skips = now - self._sparse_at < _MEMORY < now - self._own_counters_at
        return not skips and now - self._doubted_at > _MEMORY


def _still_open(gaps: list[_Gap]) -> Iterator[_Gap]:
    """Those of each row that no packet in step has yet followed."""
    reached: dict[Row, int] = {}
    for gap in sorted(gaps, key=lambda gap: -gap.packets):
        if reached.get(gap.row, gap.row.packets) == gap.packets + 1:
            reached[gap.row] = gap.packets
            yield gap


def _is_on_beat(gap: _Gap, since: float, sent: int, missed: int) -> bool:
    """Whether the packet after a gap came when it would have without it, or with no break in the pace."""
    beats = gap.silence / max(gap.row.heard_at - since, 1e-6)
    as_if_lost = abs(beats * (sent + missed) - gap.missed - 1) <= 0.4 + gap.missed / 10
    return as_if_lost or (abs(beats * sent - 1) <= 0.2 and gap.missed < WINDOW)
