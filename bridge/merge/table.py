"""The state of one protocol: a row for each sender and universe. A patched range of DDP bytes counts as a universe."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bridge.merge.merger import Merger
from bridge.merge.sender import NEVER, Ports, Sender, Stream
from bridge.merge.sequence import Sequence
from bridge.patch import Span
from bridge.patch.fields import PROTOCOL_TITLES

_PRIORITY_WAIT = 0.05  # a source that sends start code 0xDD does so right behind its first levels
_serials = itertools.count()


class Rules(NamedTuple):
    timeout: float  # seconds of silence after which a source is gone
    sync_timeout: float
    max_sources: int


RULES = {"sacn": Rules(2.5, 2.5, 8), "artnet": Rules(10.0, 4.0, 2), "ddp": Rules(2.5, 2.5, 4)}


class UniverseKey(NamedTuple):
    protocol: str
    first: int  # the universe, or for DDP the byte offset
    size: int = 512
    ddp_id: int = 0  # 0 for any

    @classmethod
    def of(cls, span: Span) -> UniverseKey:
        if span.protocol == "ddp":
            return cls("ddp", span.start, span.size, span.ddp_id)
        return cls(span.protocol, span.universe)

    def __str__(self) -> str:
        if self.protocol == "ddp":
            return f"DDP channels {self.first + 1}-{self.first + self.size}"
        return f"{PROTOCOL_TITLES[self.protocol]} universe {self.first}"


class Row:
    """`levels` holds whole frames only: a packet is stored when its frame ends."""

    __slots__ = (
        "header", "heard_at", "heard_before", "joined", "lengths_vary", "levels", "longest", "packets", "physical",
        "ports", "priorities_at", "priority", "sender", "sequence", "since", "slot_priorities", "starts", "stream",
        "timeout", "trail", "universe", "waiting_since", "watched",
    )  # fmt: skip

    def __init__(self, universe: Universe, sender: Sender, priority: int, now: float) -> None:
        self.universe, self.sender, self.priority = universe, sender, priority
        self.stream = sender.stream(0)
        self.stream.rows += 1
        # Where there is nobody to merge with, slots past a short packet keep their levels.
        self.levels = bytearray(universe.size if universe.members and not universe.merger.ltp else universe.levels)
        self.slot_priorities: bytes | None = None
        self.sequence = Sequence(zero_is_off=universe.key.protocol == "artnet")
        self.timeout = RULES[universe.key.protocol].timeout
        self.since = self.heard_at = self.heard_before = self.priorities_at = now
        self.waiting_since: float | None = None  # it has levels, but is not yet in the merge
        self.joined = self.lengths_vary = False
        self.watched = True  # storing to it takes more than a copy
        self.trail: deque[tuple[int, bytes]] | None = None  # its last packets, while it may have a copy
        self.packets = self.longest = self.physical = 0
        self.header = b""
        self.ports: Ports | None = None
        self.starts: set[int] = set()  # of the DDP packets since its last frame was counted

    @property
    def is_copy(self) -> bool:
        original = self.sender.copy_of and self.universe.rows.get(self.sender.copy_of)
        return bool(original and original.joined)


class Route:
    """Where the levels behind one header go."""

    __slots__ = ("end", "packet_size", "part", "row", "target", "weight")

    def __init__(self, row: Row, start: int, size: int) -> None:
        universe, self.row = row.universe, row
        self.target = memoryview(row.levels)[start : start + size]
        self.packet_size = self.end = 0
        # A part of a frame is a universe, or what one DDP packet holds of one range. Parts ascend as addresses do.
        by_bytes = universe.key.protocol == "ddp"
        self.part = (universe.first + start) << 24 | universe.serial if by_bytes else universe.first
        self.weight = size if by_bytes else 1


# Its part, its sequence number, how many of the part's packets before it are missing, its levels and its route.
Packet = tuple[int, int, int, bytes, Route]


class Universe:
    def __init__(self, key: UniverseKey) -> None:
        self.key, self.first, self.size = key, key.first, key.size
        self.weight = key.size if key.protocol == "ddp" else 1  # in a whole frame
        self.serial = next(_serials) & 0xFFFFFF
        self.rows: dict[Sender, Row] = {}
        self.members: list[Row] = []  # the rows in the merge, oldest first
        self.merger: Merger[Row] = Merger(key.size, ltp=False)
        self.buffers = [bytearray(key.size)]  # after `mix`, each slot's highest level among these is the result
        self.terminated = False  # its last source said goodbye
        self.merges_machines = False
        self.sampling_until = self.ended_at = self.left_at = NEVER

    @property
    def heard_at(self) -> float:
        heard_at = self.left_at
        for row in self.members:
            heard_at = max(heard_at, row.heard_at)
        return heard_at

    @property
    def levels(self) -> bytes:
        return bytes(self.buffers[0]) if not self.members or self.merger.sole else self.merger.levels()

    @property
    def needs_mixing(self) -> bool:
        return bool(self.members) and not self.merger.highest_wins

    def mix(self) -> None:
        if self.needs_mixing:
            self.buffers[0][:] = self.merger.levels()


class Table:
    def __init__(self) -> None:
        self.universes: dict[UniverseKey, Universe] = {}
        self.routes: dict[bytes, Route] = {}  # by the sender's port and address, and the header
        self.changed: dict[Universe, None] = {}  # those whose sources have changed; the caller empties it
        self._due_at = math.inf  # no timeout falls before this

    def rows(self) -> Iterator[Row]:
        for universe in self.universes.values():
            yield from universe.rows.values()

    def store(self, packets: Iterable[Packet], now: float) -> None:
        for _, number, _, levels, route in packets:
            if route.row.watched:
                self._store_watched(route, number, levels, now)
            else:
                route.target[:] = levels

    def _store_watched(self, route: Route, number: int, levels: bytes, now: float) -> None:
        row = route.row
        universe, before = row.universe, bytes(row.levels)
        route.target[:] = levels
        if row.trail is not None and (not row.trail or row.trail[-1] != (number, levels)):
            row.trail.append((number, levels))
        if row.joined:
            universe.merger.note_change(row, before)
        elif universe.rows.get(row.sender) is row:
            may_send_priorities = universe.key.protocol == "sacn" and row.slot_priorities is None and row.packets < 2
            if now < universe.sampling_until or (universe.members and may_send_priorities):
                row.waiting_since, self._due_at = row.waiting_since or now, now
            else:
                self.join(row)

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
        row = universe.rows[sender] = sender.rows[universe] = Row(universe, sender, priority, now)
        self._due_at = now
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
        self.changed[row.universe] = None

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
            self.changed[universe] = None
        for row in universe.members:
            row.watched = row.trail is not None or (merger.ltp and len(merger.winners) > 1)
        if universe.merges_machines != (len({row.sender.address for row in sources}) > 1):
            universe.merges_machines = not universe.merges_machines
            for row in universe.rows.values():  # Art-Net then ignores sync, which is settled when a header is parsed
                self.forget_header(row)

    def set_mode(self, universe: Universe, ltp: bool) -> None:
        universe.merger = Merger(universe.size, ltp)
        self.select(universe)

    def forget_header(self, row: Row) -> None:
        self.routes.pop(row.header, None)
        row.header = b""

    def remove(self, universe: Universe, rows: list[Row], now: float, terminated: bool = False) -> None:
        universe.left_at, look = universe.heard_at, universe.levels
        was_sole, members = universe.merger.sole, len(universe.members)
        for row in rows:
            del universe.rows[row.sender], row.sender.rows[universe]
            self.forget_header(row)
            self._leave_stream(row)
            if row.joined:
                universe.members.remove(row)
        if len(universe.members) < members:
            if not universe.members:  # the last look stays
                universe.buffers = [was_sole.levels if was_sole else bytearray(look)]
                universe.ended_at, universe.terminated = now, terminated
            self.changed[universe] = None
            self.select(universe)

    def age(self, now: float) -> list[Row]:
        """Apply what the passing of time decides. Returns the rows that timed out."""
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
            if row.waiting_since is not None and now >= max(
                row.waiting_since + _PRIORITY_WAIT, universe.sampling_until
            ):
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
