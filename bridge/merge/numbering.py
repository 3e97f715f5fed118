"""A packet's sequence number, in the light of its sender's other packets."""

from bridge.merge.rows import Row
from bridge.merge.sender import SENT_TWICE, Sender
from bridge.merge.sequence import UNKNOWN, WINDOW

LATE = -1
_COUNTS_PACKETS = 3  # in a row before this one; counters of their own rarely line up so far
_LONG_IDLE = 2.0  # seconds in which a count of frames can come round to look late


def packets_missed(row: Row, number: int, levels: bytes, now: float) -> int:
    """For a number that is not the next one: how many of the row's packets are missing before it, or LATE."""
    sender, sequence = row.sender, row.sequence
    shared = _shares_a_counter(sender, number, now)
    # A counter of all packets, or of frames, can come round while one universe waits, so that it only looks late.
    if sequence.is_late(number) and sender.last_row is not row:
        was_idle = now - row.heard_at > _LONG_IDLE and (number - sender.last_number) & 255 in (0, 1)
        if sequence.step == UNKNOWN and sender.has_counted_on and len(sender.rows) > 1:  # by universes that we miss
            sequence.last, sequence.step = number, (number - sequence.last) & 255
            return 0
        if shared or was_idle:
            sequence.last = number
            return 0
    missed = sequence.frames_on(number, now, levels) - 1
    if missed == LATE or not (missed or sequence.irregular):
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
    step = sender.step_to(number)
    if step == 1 and sender.run >= _COUNTS_PACKETS:
        sender.counted_packets_at = now
    return now - sender.counted_packets_at < 1 and 0 < step < WINDOW
