"""A packet's sequence number, in the light of its sender's other packets."""

import itertools

from bridge.merge.rows import Row
from bridge.merge.sender import SENT_TWICE, Sender
from bridge.merge.sequence import WINDOW

DROPPED = -1
_LONG_IDLE = 2.0  # seconds in which a count of frames can come round to look late


def check_number(row: Row, number: int, levels: bytes, now: float) -> int:
    """How many of the row's packets are missing before this one; DROPPED if it is late, or a double."""
    sender, columns, index = row.sender, row.columns, row.index
    if (number - columns.number[index]) & 255 == columns.step[index]:
        columns.number[index], missed = number, 0
    else:
        missed = _surprise(row, number, levels, now)
    is_double = sender.last_row is row and levels == sender.last_levels and now - row.heard_at < SENT_TWICE
    columns.heard_at[index] = now
    if missed != DROPPED and not (is_double and number == sender.numbers[-1]):
        sender.numbers.append(number)
    if missed == DROPPED or is_double:
        return DROPPED
    sender.last_row, sender.last_levels = row, levels
    columns.packets[index] += 1
    return missed


def _surprise(row: Row, number: int, levels: bytes, now: float) -> int:
    sender, sequence = row.sender, row.sequence
    shared = _shares_a_counter(sender, number, now)
    # A counter of all packets, or of frames, can come round while one universe waits, so that it only looks late.
    if sequence.is_late(number) and sender.numbers and sender.last_row is not row:
        was_idle = now - row.heard_at > _LONG_IDLE and (number - sender.numbers[-1]) & 255 in (0, 1)
        if shared or was_idle:
            sequence.last = number
            return 0
    missed = sequence.frames_on(number, now, levels) - 1
    if missed == DROPPED or not (missed or sequence.irregular):
        return missed
    went_on = sender.last_row is not None and sender.last_row.heard_at > row.heard_at + SENT_TWICE
    is_keep_alive = missed > 2 and went_on and bytes(row.levels).startswith(levels)
    if sequence.irregular or is_keep_alive or (shared and sequence.step == 1):
        sender.losses.doubt(now)
    else:
        sender.losses.note_gap(row, missed, now)
    return 0 if shared else missed  # one counter for all says little about frames


def _shares_a_counter(sender: Sender, number: int, now: float) -> bool:
    """Whether this number carries on a count of all the sender's packets."""
    steps = [1 if (a, b) == (255, 1) else (b - a) & 255 for a, b in itertools.pairwise((*sender.numbers, number))]
    if steps == [1, 1, 1, 1]:
        sender.counted_packets_at = now
    return now - sender.counted_packets_at < 1 and 0 < steps[-1] < WINDOW
