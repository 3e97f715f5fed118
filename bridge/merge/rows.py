"""A universe, and a row for each of its senders. A patched range of DDP bytes counts as a universe."""

from __future__ import annotations

from typing import NamedTuple

from bridge.merge.columns import Columns
from bridge.merge.merger import Merger
from bridge.merge.parts import Parts
from bridge.merge.sender import NEVER, Ports, Sender
from bridge.merge.sequence import Sequence
from bridge.patch import Span
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.protocols import ddp

Trail = dict[tuple[int, bytes], float]  # the numbers and levels of a row's last frames, and when each ended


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

    def reads(self, ddp_id: int) -> bool:
        return ddp_id in (0, ddp.ALL) or self.ddp_id in (0, ddp_id)

    def __str__(self) -> str:
        if self.protocol == "ddp":
            return f"DDP channels {self.first + 1}-{self.first + self.size}"
        return f"{PROTOCOL_TITLES[self.protocol]} universe {self.first}"


class Row:
    """What one sender sends to one universe. Its levels, sequence, count and time are in the table's columns."""

    __slots__ = (
        "columns", "header", "incoming", "index", "joined", "lengths_vary", "levels", "longest", "part_at", "parts",
        "physical", "ports", "priorities_at", "priority", "sender", "sequence", "since", "slot_priorities", "starts",
        "stream", "timeout", "trail", "universe", "waiting_since",
    )  # fmt: skip

    def __init__(self, columns: Columns, index: int, universe: Universe, sender: Sender, now: float) -> None:
        self.columns, self.index, self.universe, self.sender = columns, index, universe, sender
        self.stream = sender.stream(0)
        self.stream.rows += 1
        columns.arrays.stream[index], columns.packets[index] = self.stream.serial, 0
        self.view_columns()
        # Where there is nobody to merge with, slots past a short packet keep their levels.
        merges = universe.members and not universe.merger.ltp
        self.levels[:] = self.incoming[:] = bytes(universe.size) if merges else universe.levels
        self.priority = 0
        self.slot_priorities: bytes | None = None
        self.sequence = Sequence(universe.key.protocol == "artnet", columns, index)
        self.timeout = RULES[universe.key.protocol].timeout
        self.since = self.heard_at = self.priorities_at = now
        self.waiting_since: float | None = None  # it has levels, but is not yet in the merge
        self.joined = self.lengths_vary = False
        self.trail: Trail | None = None  # while it may have a copy
        self.longest = self.physical = 0
        self.header: tuple[bytes, int] | None = None
        self.part_at: dict[int, int] = {}  # by the first slot
        self.parts: Parts = 0
        self.ports: Ports | None = None
        self.starts: set[int] = set()  # of the DDP packets since its last frame was counted

    def view_columns(self) -> None:
        self.incoming: memoryview = self.columns.arrays.incoming[self.index, : self.universe.size].data
        self.levels: memoryview = self.columns.arrays.levels[self.index, : self.universe.size].data

    @property
    def heard_at(self) -> float:
        return self.columns.heard_at[self.index]

    @heard_at.setter
    def heard_at(self, now: float) -> None:
        self.columns.heard_at[self.index] = now

    @property
    def packets(self) -> int:
        return self.columns.packets[self.index]

    @property
    def in_table(self) -> bool:
        return self.universe.rows.get(self.sender) is self

    @property
    def is_copy(self) -> bool:
        original = self.sender.copy_of and self.universe.rows.get(self.sender.copy_of)
        return bool(original and original.joined)


class Universe:
    def __init__(self, key: UniverseKey) -> None:
        self.key, self.first, self.size = key, key.first, key.size
        self.weight = key.size if key.protocol == "ddp" else 1  # in a whole frame
        self.rows: dict[Sender, Row] = {}
        self.members: list[Row] = []  # the rows in the merge, oldest first
        self.merger: Merger[Row] = Merger(key.size, ltp=False)
        # After `mix`, each slot's highest level among these is the result.
        self.buffers = [memoryview(bytearray(key.size))]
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
