"""The state of one protocol: its rows, and how they come, win and go."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterator

import numpy as np

from bridge.merge.columns import WORTH_ARRAYS, Columns
from bridge.merge.headers import Headers
from bridge.merge.merger import Merger
from bridge.merge.parts import Numbers, Parts
from bridge.merge.rows import Row, Universe, UniverseKey
from bridge.merge.sender import Sender, Stream

_TRAIL = 16
_MAX_PARTS = 256  # of one row
_PRIORITY_WAIT = 0.05  # a source that sends start code 0xDD does so right behind its first levels


class Table:
    def __init__(self, width: int, headers: Headers) -> None:
        self.universes: dict[UniverseKey, Universe] = {}
        self.columns, self.headers = Columns(width), headers
        self.by_index: dict[int, Row] = {}
        self.addresses: list[int] = []  # of each part: its universe, or its DDP offset
        # Those whose sources have changed, and whether that changes their levels. The caller empties it.
        self.changed: dict[Universe, bool] = {}
        self.watched: set[int] = set()  # the rows for which the end of a frame means more than a copy
        self._indexes, self._part_numbers = Numbers(), Numbers()
        self._due_at = math.inf  # no timeout falls before this

    def rows(self) -> Iterator[Row]:
        return iter(self.by_index.values())

    def part(self, row: Row, slot: int = 0) -> int:
        """The part that begins at a slot."""
        if (part := row.part_at.get(slot)) is None:
            if len(row.part_at) >= _MAX_PARTS:
                return row.part_at[min(row.part_at, key=lambda other: abs(other - slot))]
            part = row.part_at[slot] = self.columns.arrays.part[row.index] = self._part_numbers.take()
            self.addresses[part : part + 1] = [row.universe.first + slot]
            row.parts |= 1 << part
        return part

    def latch(self, rows: array[int], arrived: Parts, now: float) -> None:
        """A frame has ended, so the newest levels of its rows are the ones to show."""
        for index in self.watched.intersection(rows) if self.watched else ():
            if self.by_index[index].parts & arrived:
                self._latch_watched(self.by_index[index], now)
        if len(rows) >= WORTH_ARRAYS:
            arrays, indexes = self.columns.arrays, np.frombuffer(rows, np.intp)
            arrays.levels[indexes] = arrays.incoming.take(indexes, 0)
        else:
            for row in map(self.by_index.__getitem__, rows):
                row.levels[:] = row.incoming

    def _latch_watched(self, row: Row, now: float) -> None:
        universe, before = row.universe, bytes(row.levels)
        row.levels[:] = row.incoming
        if row.trail is not None:
            packet = row.sequence.last, bytes(row.levels)
            row.trail.pop(packet, None)
            row.trail[packet] = now
            if len(row.trail) > _TRAIL:
                del row.trail[next(iter(row.trail))]
        if row.joined:
            universe.merger.note_change(row, before)
            return
        may_send_priorities = universe.key.protocol == "sacn" and row.slot_priorities is None and row.packets < 2
        if now < universe.sampling_until or (universe.members and may_send_priorities):
            row.waiting_since, self._due_at = row.waiting_since or now, now
        else:
            self.join(row)

    def reserve(self, rows: int) -> None:
        if len(self.columns) < rows:
            self.columns.grow(rows)
            for row in self.rows():
                row.view_columns()
            for universe in {row.universe for row in self.rows()}:
                shown = self.changed.get(universe, False)
                self.select(universe)
                self.changed[universe] = shown

    def has_room(self, universe: Universe, priority: int, limit: int, now: float) -> bool:
        """A full universe drops its weakest source for a higher priority."""
        if sum(not row.is_copy for row in universe.rows.values()) < limit and len(universe.rows) < 2 * limit:
            return True
        weakest = min(universe.rows.values(), key=lambda row: row.priority)
        if weakest.priority >= priority:
            return False
        self.remove(universe, [weakest], now)
        return True

    def add(self, universe: Universe, sender: Sender, priority: int, now: float) -> Row:
        if (index := self._indexes.take()) == len(self.columns):
            self.reserve(2 * index)
        row = Row(self.columns, index, universe, sender, now)
        universe.rows[sender] = sender.rows[universe] = self.by_index[row.index] = row
        row.priority, self._due_at = priority, now
        self.watched.add(row.index)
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
        row.stream, self.columns.arrays.stream[row.index] = stream, stream.serial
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
            universe.buffers = [memoryview(bytearray(universe.size))]
        elif sources:
            universe.buffers = [row.levels for row in merger.winners]
        if [*map(id, before)] != [*map(id, universe.buffers)]:
            self.changed[universe] = True
        for row in universe.members:
            if row.trail is not None or (merger.ltp and len(merger.winners) > 1):
                self.watched.add(row.index)
            else:
                self.watched.discard(row.index)
        if universe.merges_machines != (len({row.sender.address for row in sources}) > 1):
            universe.merges_machines = not universe.merges_machines
            for row in universe.rows.values():  # Art-Net then ignores sync, which is settled when a header is parsed
                self.forget_header(row)

    def set_mode(self, universe: Universe, ltp: bool) -> None:
        universe.merger = Merger(universe.size, ltp)
        self.select(universe)

    def forget_header(self, row: Row) -> None:
        self.headers.forget(row.header)
        row.header = None

    def remove(self, universe: Universe, rows: list[Row], now: float, terminated: bool = False) -> None:
        was_lit, before = bool(universe.members), universe.levels
        for row in rows:
            if not row.stream.synced:  # a frame that it left unfinished; what is held for a sync is discarded
                row.levels[:] = row.incoming
        universe.left_at, look = universe.heard_at, universe.levels
        for row in rows:
            del universe.rows[row.sender], row.sender.rows[universe], self.by_index[row.index]
            self._indexes.give_back([row.index])
            self._part_numbers.give_back(row.part_at.values())
            self.watched.discard(row.index)
            self.forget_header(row)
            self._leave_stream(row)
            if row.joined:
                universe.members.remove(row)
        if was_lit and not universe.members:  # the last look stays
            universe.buffers = [memoryview(bytearray(look))]
            universe.ended_at, universe.terminated = now, terminated
        self.changed[universe] = self.changed.get(universe, False) or look != before
        self.select(universe)

    def age(self, now: float) -> list[Row]:
        """Apply what the passing of time decides. Returns the rows that timed out."""
        self._indexes.recycle()
        self._part_numbers.recycle()
        if now < self._due_at:
            return []
        gone: list[Row] = []
        due_at = math.inf
        for universe in self.universes.values():
            soonest = min(map(_due_at, universe.rows.values()), default=math.inf)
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
        gone = [row for row in silent if all(outlived(other.heard_at, row.heard_at, row.timeout) for other in others)]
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
