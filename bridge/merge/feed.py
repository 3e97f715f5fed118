"""A feed is one universe, or one range of DDP bytes. A stream is what one sender sends to it."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

from bridge.merge.merger import Merger
from bridge.merge.sequence import Sequence
from bridge.patch.fields import PROTOCOL_TITLES

if TYPE_CHECKING:
    from bridge.merge.convoy import Convoy
    from bridge.merge.sync import SyncClock

NEVER = -math.inf
NO_SEQUENCE = -9
_PRIORITY_WAIT = 0.05  # a source that sends start code 0xDD does so right behind its first levels


@dataclass(frozen=True)
class Rules:
    timeout: float  # seconds of silence after which a source is gone
    max_sources: int


RULES = {"sacn": Rules(2.5, 8), "artnet": Rules(10.0, 2), "ddp": Rules(2.5, 4)}


class Sender(NamedTuple):
    """xLights and FPP use one CID on every machine, so the address is part of who a sender is."""

    protocol: str
    address: str
    identity: bytes = b""  # the CID, or Art-Net's Physical port


class FeedKey(NamedTuple):
    protocol: str
    first: int  # the universe, or for DDP the byte offset
    size: int = 512

    def __str__(self) -> str:
        if self.protocol == "ddp":
            return f"DDP channels {self.first + 1}-{self.first + self.size}"
        return f"{PROTOCOL_TITLES[self.protocol]} universe {self.first}"


class Listener(Protocol):
    """Whoever reads a feed, and has to know where its frames begin and end."""

    def arrive(self, part: int, weight: int, frames_on: int, sequence: int, now: float) -> None: ...
    def nudge(self, now: float) -> None: ...
    def flush(self) -> None: ...
    def release(self) -> None: ...
    def release_open(self) -> None: ...
    def position(self, parts: list[int]) -> int | None: ...
    def advance(self, position: int, count: int, now: float) -> bool: ...
    def resume(self, parts: list[int], position: int, sequence: int) -> None: ...


class Stream:
    __slots__ = (
        "clock", "feed", "heard_at", "joined", "levels", "longest", "name", "packets", "priorities_at",
        "priority", "sender", "sequence", "slot_priorities", "timeout", "waiting_since",
    )  # fmt: skip

    def __init__(self, feed: Feed, sender: Sender, priority: int, now: float) -> None:
        self.feed, self.sender, self.priority = feed, sender, priority
        self.name = ""
        # Where there is nobody to merge with, slots past a short packet keep their levels.
        self.levels = bytes(feed.size) if feed.members and not feed.merger.ltp else feed.levels
        self.slot_priorities: bytes | None = None
        self.sequence = Sequence(zero_is_off=sender.protocol == "artnet")
        self.clock: SyncClock | None = None
        self.timeout = feed.rules.timeout
        self.heard_at = self.priorities_at = now
        self.waiting_since: float | None = None  # it has levels, but is not yet in the merge
        self.joined = False
        self.packets = self.longest = 0

    def receive(self, number: int, levels: bytes, now: float) -> None:
        """The hot path of Art-Net and sACN."""
        self.heard_at = now
        self.packets += 1
        sequence = self.sequence
        if (number - sequence.last) & 255 == sequence.step:
            sequence.last, frames_on = number, 1
        elif not (frames_on := sequence.frames_on(number, now)):
            self.feed.discarded["out_of_order"] += 1
            return
        feed, clock = self.feed, self.clock
        if clock is not None and clock.active:
            if not feed.ignores_sync:
                clock.held[self, 0] = levels
                return
            clock.held.pop((self, 0), None)
        if self is feed.sole:
            for listener in feed.listeners:
                listener.arrive(feed.first, 1, frames_on, number, now)
            size = len(levels)
            self.levels = feed.levels = levels if size == 512 else levels + self.levels[size:]
        else:
            feed.announce(self, 0, 1, frames_on, now)
            feed.write(self, 0, levels, now)


class Feed:
    __slots__ = (
        "_heard_at", "convoy", "discarded", "ended_at", "first", "ignores_sync", "key", "levels", "listeners",
        "members", "merger", "rules", "sampling_until", "size", "sole", "streams", "terminated",
    )  # fmt: skip

    def __init__(self, key: FeedKey, discarded: Counter[str]) -> None:
        self.key, self.first, self.size = key, key.first, key.size
        self.rules = RULES[key.protocol]
        self.discarded = discarded
        self.levels = bytes(key.size)
        self.streams: dict[Sender, Stream] = {}
        self.members: list[Stream] = []  # the streams in the merge, oldest first
        self.merger: Merger[Stream] = Merger(key.size, ltp=False)
        self.sole: Stream | None = None
        self.listeners: tuple[Listener, ...] = ()
        self.convoy: Convoy | None = None  # while there is one, it and not the stream is up to date
        self.ignores_sync = False
        self.terminated = False  # its last source said goodbye
        self.sampling_until = self.ended_at = self._heard_at = NEVER

    @property
    def heard_at(self) -> float:
        if self.convoy:
            return self.convoy.heard_at
        return max(self._heard_at, *(stream.heard_at for stream in self.members)) if self.members else self._heard_at

    def admit(self, sender: Sender, priority: int, now: float) -> Stream | None:
        """A stream for a new sender; None if the table is full of its equals and betters."""
        if len(self.streams) >= self.rules.max_sources:
            weakest = min(self.streams.values(), key=lambda stream: stream.priority)
            if weakest.priority >= priority:
                return None
            self.remove([weakest], now)
        stream = self.streams[sender] = Stream(self, sender, priority, now)
        return stream

    def announce(self, stream: Stream, start: int, weight: int, frames_on: int, now: float) -> None:
        """Tell the listeners of levels about to be written. The oldest winner sets the frames' pace."""
        winners = self.merger.winners
        if not self.members or (winners and stream is winners[0]):
            if now >= self.sampling_until:
                number = stream.sequence.last if stream.sequence.last >= 0 else NO_SEQUENCE
                for listener in self.listeners:
                    listener.arrive(self.first + start, weight, frames_on, number, now)
        elif stream in winners or not stream.joined:
            for listener in self.listeners:
                listener.nudge(now)

    def write(self, stream: Stream, start: int, levels: bytes, now: float) -> None:
        before = stream.levels
        stream.levels = before[:start] + levels + before[start + len(levels) :]
        if stream is self.sole:
            self.levels = stream.levels
        elif not stream.joined:
            self._consider(stream, now)
        elif stream in self.merger.winners:
            self.merger.note_change(stream, before)
            self.levels = self.merger.levels()

    def _consider(self, stream: Stream, now: float) -> None:
        may_send_priorities = self.key.protocol == "sacn" and stream.slot_priorities is None
        if now < self.sampling_until or (self.members and may_send_priorities and stream.waiting_since is None):
            stream.waiting_since = stream.waiting_since or now
        else:
            self._join([stream])

    def _join(self, streams: list[Stream]) -> None:
        for stream in streams:
            stream.joined, stream.waiting_since = True, None
        self.members += streams
        self.terminated = False
        self._select()

    def _select(self) -> None:
        self.merger.select(self.members)
        self.sole = self.merger.sole
        # Art-Net: ArtSync is ignored on a port that merges different machines.
        addresses = {stream.sender.address for stream in self.members}
        self.ignores_sync = self.key.protocol == "artnet" and len(addresses) > 1
        if self.members:
            self.levels = self.sole.levels if self.sole else self.merger.levels()

    def reconsider(self, now: float) -> None:
        """Merge again after a change of members or priorities, and have the result shown."""
        for listener in self.listeners:
            listener.nudge(now)
        self._select()

    def set_mode(self, ltp: bool, now: float) -> None:
        self.merger = Merger(self.size, ltp)
        if self.members:
            self.reconsider(now)

    def remove(self, streams: list[Stream], now: float, terminated: bool = False) -> None:
        self._heard_at = self.heard_at
        any_member = any(stream.joined for stream in streams)
        for stream in streams:
            del self.streams[stream.sender]
            if stream.clock:
                stream.clock.forget(stream)
            if stream.joined:
                self.members.remove(stream)
        if any_member and self.members:
            self.reconsider(now)
        elif any_member:
            self._select()  # the last look stays
            self.ended_at, self.terminated = now, terminated

    def age(self, now: float) -> list[Stream]:
        """Apply what the passing of time decides. Returns the streams that timed out."""
        sole = self.sole
        if sole and len(self.streams) == 1 and now - sole.heard_at < sole.timeout and not sole.slot_priorities:
            return []
        streams = list(self.streams.values())
        for stream in streams:
            if stream.slot_priorities is not None and now - stream.priorities_at >= stream.timeout:
                self._drop_priorities(stream, now)
        waited = [s for s in streams if s.waiting_since is not None and now - s.waiting_since >= _PRIORITY_WAIT]
        if waited and now >= self.sampling_until:
            self._join(waited)
            self.reconsider(now)
        silent = [stream for stream in streams if now - stream.heard_at >= stream.timeout]
        others = [stream for stream in self.members if stream not in silent]
        # A pulled cable takes main and backup together. Dropping the main one first would flash the backup.
        gone = [s for s in silent if all(outlived(other.heard_at, s.heard_at, s.timeout) for other in others)]
        if gone:
            self.remove(gone, now)
        return gone

    def _drop_priorities(self, stream: Stream, now: float) -> None:
        # When the levels stopped too, the source is leaving: it must not first take slots that it never had.
        if outlived(stream.heard_at, stream.priorities_at, stream.timeout):
            stream.slot_priorities = None
            if stream.joined:
                self.reconsider(now)


def outlived(heard_at: float, lost_heard_at: float, timeout: float) -> bool:
    """Whether something was heard too long after a lost source's last packet to have vanished with it."""
    return heard_at > lost_heard_at + timeout / 2
