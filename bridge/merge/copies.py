"""A machine with two interfaces on the network sends everything twice, from two addresses. That is one source."""

import itertools
from collections.abc import Iterable

from bridge.merge.rows import RecentFrames, Row
from bridge.merge.sender import Sender
from bridge.merge.table import Table

_SAME_TO_BE_SURE = 3  # frames
_MAX_ALIKE = 12  # senders of one identity that are compared
_LATELY = 0.15
_FALLEN_BEHIND = 0.03


def find_copies(senders: Iterable[Sender], table: Table, now: float) -> None:
    """Several times a second. Two senders are one for as long as their numbers and levels are the same."""
    alike: dict[bytes, list[Sender]] = {}
    for sender in senders:
        alike.setdefault(sender.key.identity, []).append(sender)
    for group in alike.values():
        for first, second in itertools.combinations(group[:_MAX_ALIKE], 2):
            pairs = [(row, second.rows[universe]) for universe, row in first.rows.items() if universe in second.rows]
            was = first if first.copy_of is second else second if second.copy_of is first else None
            if pairs and (copy := _copy(pairs, was, now)) is not was:
                if was:
                    was.copy_of = None
                if copy:
                    copy.copy_of = second if copy is first else first
                for row, _ in pairs:
                    table.select(row.universe)


def _copy(pairs: list[tuple[Row, Row]], was: Sender | None, now: float) -> Sender | None:
    """The sender that repeats the other, if one does."""
    first, second = (row.sender for row in pairs[0])
    if was and all(now - pair[was is second].heard_at > _LATELY for pair in pairs):
        return was
    delays, is_sure, is_complete = [], False, True
    for ours, theirs in pairs:
        if ours.recent_frames is None or theirs.recent_frames is None:
            ours.recent_frames, theirs.recent_frames, is_complete = {}, {}, False
            ours.is_watched = theirs.is_watched = True
            if ours is pairs[0][0]:  # keeping frames costs, so one universe must agree before the others keep theirs
                break
        elif ours.recent_frames and theirs.recent_frames:
            if (delay := _delay(ours.recent_frames, theirs.recent_frames, now)) is None:
                return None
            delays.append(delay)
            is_sure = is_sure or len(ours.recent_frames.keys() & theirs.recent_frames.keys()) >= _SAME_TO_BE_SURE
    later = second if sum(delays) >= 0 else first
    if was:  # they change places only if the one in use has stopped, or falls well behind
        return later if abs(sum(delays)) > _FALLEN_BEHIND * sum(map(bool, delays)) else was
    return later if is_sure and is_complete else None


def _delay(ours: RecentFrames, theirs: RecentFrames, now: float) -> float | None:
    """How far theirs is behind ours; None if neither has the other's last frame."""
    our_last, their_last = next(reversed(ours)), next(reversed(theirs))
    if our_last == their_last:
        return theirs[their_last] - ours[our_last]
    for sign, ahead, last in ((1, ours, their_last), (-1, theirs, our_last)):
        if last in ahead:
            return sign * (now - min((at for at in ahead.values() if at > ahead[last]), default=now))
    return None
