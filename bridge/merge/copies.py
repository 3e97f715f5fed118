"""A machine with two interfaces on the network sends everything twice, from two addresses. That is one source."""

import itertools
from collections import deque
from collections.abc import Iterable

from bridge.merge.sender import Sender
from bridge.merge.table import Row, Table

_TRAIL = 16  # packets
_SAME_TO_BE_SURE = 3
_MAX_ALIKE = 12  # senders of one identity that are compared
_LATELY = 0.15


def find_copies(senders: Iterable[Sender], table: Table, now: float) -> None:
    """Several times a second. Two senders are one for as long as their numbers and levels are the same."""
    alike: dict[bytes, list[Sender]] = {}
    for sender in senders:
        alike.setdefault(sender.key.identity, []).append(sender)
    for group in alike.values():
        for first, second in itertools.combinations(group[:_MAX_ALIKE], 2):
            if shared := [universe for universe in first.rows if universe in second.rows]:
                was = first if first.copy_of is second else second if second.copy_of is first else None
                copy = _copy([(first.rows[universe], second.rows[universe]) for universe in shared], was, table, now)
                if copy is not was:
                    if was:
                        was.copy_of = None
                    if copy:
                        copy.copy_of = second if copy is first else first
                    for universe in shared:
                        table.select(universe)


def _copy(pairs: list[tuple[Row, Row]], was: Sender | None, table: Table, now: float) -> Sender | None:
    """The sender that repeats the other, if one does."""
    first, second = (row.sender for row in pairs[0])
    if was and all(now - pair[was is second].heard_at > _LATELY for pair in pairs):
        return was
    leads: list[int] = []
    same, untried = 0, False
    for ours, theirs in pairs:
        if ours.trail is None or theirs.trail is None:
            ours.trail, theirs.trail = deque(maxlen=_TRAIL), deque(maxlen=_TRAIL)
            table.watched |= {ours.index, theirs.index}
            if ours is pairs[0][0]:  # keeping trails costs, so one universe must agree before the others get theirs
                return was
            untried = True
        elif ours.trail and theirs.trail:
            if theirs.trail[-1] in ours.trail:
                leads.append([*reversed(ours.trail)].index(theirs.trail[-1]))
            elif ours.trail[-1] in theirs.trail:
                leads.append(-[*reversed(theirs.trail)].index(ours.trail[-1]))
            else:
                return None
            if not was and same < _SAME_TO_BE_SURE:
                same = len({*ours.trail} & {*theirs.trail})
    if was:  # they change places only if the one in use has stopped, or falls well behind
        behind = sum(leads) / max(len(leads), 1) * (1 if was is first else -1)
        return was if behind <= 1 else second if was is first else first
    if untried or same < _SAME_TO_BE_SURE:
        return None
    return second if (sum(leads), pairs[0][1].heard_at) >= (0, pairs[0][0].heard_at) else first
