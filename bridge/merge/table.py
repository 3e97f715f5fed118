"""The state of one protocol: its rows, and how they come, win and go."""

import math
from operator import attrgetter

from bridge.merge.merger import Merger
from bridge.merge.rows import Row, Universe, UniverseKey
from bridge.merge.sender import Sender, Stream

_RECENT_FRAMES = 16
_PRIORITY_WAIT = 0.05  # a source that sends start code 0xDD does so right behind its first levels


class Table:
    def __init__(self) -> None:
        self.universes: dict[UniverseKey, Universe] = {}
        # Those whose sources have changed, and whether that changes their levels. The caller empties it.
        self.changed: dict[Universe, bool] = {}
        self._due_at = math.inf  # no timeout falls before this

    def rows(self) -> list[Row]:
        return [row for universe in self.universes.values() for row in universe.rows.values()]

    def latch_watched(self, row: Row, now: float) -> None:
        """A frame has ended, of a row that is new, or is merged by the latest change, or may have a copy."""
        universe, before = row.universe, bytes(row.levels)
        row.latch()
        if (recent := row.recent_frames) is not None:
            packet = row.sequence.last, bytes(row.levels)
            recent.pop(packet, None)
            recent[packet] = row.heard_at
            if len(recent) > _RECENT_FRAMES:
                del recent[next(iter(recent))]
        if row.joined:
            universe.merger.note_change(row, before)
            return
        may_send_priorities = universe.key.protocol == "sacn" and row.slot_priorities is None and row.packets < 2
        if now < universe.sampling_until or (universe.members and may_send_priorities):
            row.waiting_since, self._due_at = row.waiting_since or now, now
        else:
            self.join(row)

    def has_room(self, universe: Universe, priority: int, limit: int, now: float) -> bool:
        """A full universe drops its weakest source for a higher priority."""
        count = len(universe.rows)
        if count < limit or (count < 2 * limit and sum([not row.is_copy for row in universe.rows.values()]) < limit):
            return True
        weakest = min(universe.rows.values(), key=attrgetter("priority"))
        if weakest.priority >= priority:
            return False
        self.remove(universe, [weakest], now)
        return True

    def add(self, universe: Universe, sender: Sender, priority: int, now: float) -> Row:
        row = universe.rows[sender] = sender.rows[universe] = Row(universe, sender, priority, now)
        self._due_at = now
        self.changed.setdefault(universe, False)
        return row

    def join(self, row: Row) -> None:
        row.joined, row.waiting_since, row.universe.terminated = True, None, False
        row.universe.members.append(row)
        self.select(row.universe)

    def move(self, row: Row, stream: Stream) -> None:
        """To another sync address."""
        stream.rows += 1
        self._leave_stream(row)
        row.stream = stream
        self.changed.setdefault(row.universe, False)

    def _leave_stream(self, row: Row) -> None:
        row.stream.rows -= 1
        if not row.stream.rows:
            del row.sender.streams[row.stream.sync_address]

    def set_priorities(self, row: Row, priorities: bytes, now: float) -> None:
        row.priorities_at, self._due_at = now, min(self._due_at, now + row.timeout)
        if priorities != row.slot_priorities:
            row.slot_priorities = priorities
            self.select(row.universe)

    def select(self, universe: Universe) -> None:
        """Choose the winners again, after a change of members or priorities."""
        merger, before = universe.merger, universe.buffers
        sources = [row for row in universe.members if not row.is_copy] or universe.members
        merger.select(sources)
        if universe.needs_mixing:
            universe.buffers = [bytearray(universe.size)]
        elif sources:
            universe.buffers = [row.levels for row in merger.winners]
        if [*map(id, before)] != [*map(id, universe.buffers)]:
            self.changed[universe] = True
        for row in universe.members:
            row.is_watched = row.recent_frames is not None or (merger.ltp and len(merger.winners) > 1)
        merges_machines = len({row.sender.address for row in sources}) > 1
        for row in universe.rows.values():
            row.merges_machines = merges_machines

    def set_mode(self, universe: Universe, ltp: bool) -> None:
        universe.merger = Merger(universe.size, ltp)
        self.select(universe)

    def remove(self, universe: Universe, rows: list[Row], now: float, terminated: bool = False) -> None:
        was_lit, before = bool(universe.members), universe.levels
        for row in rows:
            if not row.stream.synced:  # a frame that it left unfinished; what is held for a sync is discarded
                row.latch()
        universe.left_at, last = universe.heard_at, universe.levels
        for row in rows:
            del universe.rows[row.sender], row.sender.rows[universe]
            row.sender.parts.pop(universe.first, None)
            self._leave_stream(row)
            if row.joined:
                universe.members.remove(row)
        if was_lit and not universe.members:  # the last levels stay
            universe.buffers = [bytearray(last)]
            universe.ended_at, universe.terminated = now, terminated
        self.changed[universe] = self.changed.get(universe, False) or last != before
        self.select(universe)

    def age(self, now: float) -> list[Row]:
        """Apply what the passing of time decides. Returns the rows that timed out."""
        if now < self._due_at:
            return []
        gone: list[Row] = []
        due_at = math.inf
        for universe in self.universes.values():
            soonest = math.inf
            for row in universe.rows.values():
                soonest = min(soonest, _due_at(row))
            if soonest <= now:
                gone += self._age(universe, now)
            due_at = min(due_at, soonest)
        self._due_at = due_at
        return gone

    def _age(self, universe: Universe, now: float) -> list[Row]:
        rows = list(universe.rows.values())
        for row in rows:
            lapsed = row.slot_priorities is not None and now - row.priorities_at >= row.timeout
            # When the levels stopped too, the source is leaving: it must not first take slots that it never had.
            if lapsed and outlived(row.heard_at, row.priorities_at, row.timeout):
                row.slot_priorities = None
                self.select(universe)
            waited = row.waiting_since is not None and now - row.waiting_since >= _PRIORITY_WAIT
            if waited and now >= universe.sampling_until:
                self.join(row)
        silent = [row for row in rows if now - row.heard_at >= row.timeout]
        others = [row for row in universe.members if row not in silent]
        # A pulled cable takes main and backup together. Dropping the main one first would flash the backup.
        gone = [row for row in silent if all([outlived(it.heard_at, row.heard_at, row.timeout) for it in others])]
        if gone:
            self.remove(universe, gone, now)
        return gone


def _due_at(row: Row) -> float:
    if row.waiting_since is not None:
        return row.waiting_since
    return (row.heard_at if row.slot_priorities is None else min(row.heard_at, row.priorities_at)) + row.timeout


def outlived(heard_at: float, lost_heard_at: float, timeout: float) -> bool:
    """Whether something was heard too long after a lost source's last packet to have vanished with it."""
    return heard_at > lost_heard_at + timeout / 2
