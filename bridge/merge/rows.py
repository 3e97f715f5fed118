"""A universe, and a row for each of its senders. A patched range of DDP bytes counts as a universe."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

from bridge.kernels import copy
from bridge.merge.merger import Merger
from bridge.merge.sender import NEVER, Ports, Sender
from bridge.merge.sequence import Sequence
from bridge.patch import Span
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.protocols import ddp

RecentFrames = dict[tuple[int, bytes], float]  # the numbers and levels of a row's last frames, and when each came

_SERIALS = 1 << 24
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

    def reads(self, ddp_id: int) -> bool:
        return ddp_id in (0, ddp.ALL) or self.ddp_id in (0, ddp_id)

    def __str__(self) -> str:
        if self.protocol == "ddp":
            return f"DDP channels {self.first + 1}-{self.first + self.size}"
        return f"{PROTOCOL_TITLES[self.protocol]} universe {self.first}"


class Part:
    """What one packet brings to one row: a whole universe, or a run of DDP bytes. A frame is made of parts."""

    __slots__ = (
        "address", "counted_at", "end", "frames", "held", "held_end", "is_steady", "missed", "number", "packet", "rank",
        "recorded_in", "row", "slot", "start", "weight",
    )  # fmt: skip

    def __init__(self, row: Row, slot: int, start: int) -> None:
        self.row, self.slot = row, slot  # and the first of its slots there
        self.address = row.universe.first + slot  # its universe, or its DDP offset
        self.rank = self.address * _SERIALS + next(_serials) % _SERIALS  # ascends with the address, and is its own
        # The packet that is being taken, and where the levels are in it
        self.packet, self.start, self.end, self.number = b"", start, start, 0
        self.missed = False  # the part's packet before it is missing
        self.held, self.held_end = b"", start  # the newest packet, whose levels nobody sees until their frame ends
        # Kept by the scheduler
        self.frames: list[Any] = []  # those that it counts towards
        self.weight = 0  # its share of those, if they wait for it
        self.is_steady = False  # it comes in most frames, so it counts whatever its levels
        self.recorded_in = self.counted_at = -1

    @property
    def levels(self) -> bytes:
        return self.packet[self.start : self.end]

    def hold(self) -> None:
        if self.end < self.held_end and self.held:  # slots past a short packet keep their levels
            self.held = self.packet[: self.end] + self.held[self.end :]
        else:
            self.held, self.held_end = self.packet, self.end
        self.packet = b""

    def latch(self) -> None:
        """Its frame has ended, so what is held becomes the levels to show."""
        if self.held:
            copy(self.row.levels, 0, self.held, self.start, self.held_end)
            self.held = b""


class Row:
    """What one sender sends to one universe."""

    __slots__ = (
        "has_incoming", "heard_at", "incoming", "is_watched", "joined", "lengths_vary", "levels", "longest",
        "merges_machines", "packets", "parts", "physical", "port", "ports", "priorities_at", "priority",
        "recent_frames", "sender", "sequence", "since", "slot_priorities", "stream", "timeout", "universe",
        "waiting_since",
    )  # fmt: skip

    def __init__(self, universe: Universe, sender: Sender, priority: int, now: float) -> None:
        self.universe, self.sender, self.priority = universe, sender, priority
        self.stream = sender.stream(0)
        self.stream.rows += 1
        # Where there is nobody to merge with, slots past a short packet keep their levels.
        merges = universe.members and not universe.merger.ltp
        self.levels = bytearray(universe.size) if merges else bytearray(universe.levels)  # of its last whole frame
        self.incoming = bytearray(self.levels if universe.key.protocol == "ddp" else b"")  # DDP's parts may overlap
        self.parts: list[Part] = []
        self.slot_priorities: bytes | None = None
        self.sequence = Sequence(zero_is_off=universe.key.protocol == "artnet")
        self.timeout = RULES[universe.key.protocol].timeout
        self.since = self.heard_at = self.priorities_at = now
        self.waiting_since: float | None = None  # it has levels, but is not yet in the merge
        self.joined = self.lengths_vary = self.has_incoming = False
        self.merges_machines: bool = bool(universe.members) and universe.members[0].merges_machines
        self.is_watched = True  # the end of a frame means more for it than a copy
        self.recent_frames: RecentFrames | None = None  # while it may have a copy
        self.packets = self.longest = self.physical = self.port = 0
        self.ports = Ports(0)

    def latch(self) -> None:
        for part in self.parts:
            part.latch()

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
        self.buffers = [bytearray(key.size)]
        self.terminated = False  # its last source said goodbye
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
