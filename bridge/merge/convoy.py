"""A shortcut for the commonest traffic: one sender's universes for one output, in order, frame after frame.

While every header is exactly as foreseen, a whole run of packets is checked with one comparison and stored
with one copy. At the first surprise the convoy disbands, leaving the streams and the gate just as packet by
packet handling would have. So it decides nothing; it only saves time.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from bridge.inputs.batch import ADDRESS_SIZE, Batch
from bridge.merge.feed import Listener, Stream
from bridge.merge.sequence import UNKNOWN

SMALLEST = 3  # universes; fewer are no faster in a convoy


class Member(NamedTuple):
    stream: Stream
    header: bytes  # behind the sender's address, and with sequence number 0
    packet_size: int
    slots: int


@cache
def _successors(step: int, skips_zero: bool) -> bytes:
    if step == UNKNOWN:  # Art-Net with its numbering off
        return bytes(256)
    return bytes((n - 1 + step) % 255 + 1 if skips_zero else (n + step) & 255 for n in range(256))


class Convoy:
    __slots__ = (
        "_clock",
        "_expected",
        "_frames",
        "_gate",
        "_header_size",
        "_last_count",
        "_last_numbers",
        "_numbers",
        "_position",
        "_sent",
        "_sizes",
        "_successors",
        "heard_at",
        "levels",
        "streams",
    )  # fmt: skip

    @classmethod
    def form(cls, members: Sequence[Member], gate: Listener, sequence_at: int) -> Convoy | None:
        """`members` are the lone streams of all the gate's feeds, in order."""
        first = members[0].stream
        alike = all((m.stream.clock, m.stream.sequence.step) == (first.clock, first.sequence.step) for m in members)
        counts = [member.slots for member in members]
        if not alike or len(set(counts[:-1])) > 1 or counts[-1] > counts[0]:
            return None
        if first.sequence.step == UNKNOWN and not all(m.stream.sequence.is_off for m in members):
            return None
        position = gate.position([member.stream.feed.first for member in members])
        return None if position is None else cls(members, gate, sequence_at, position)

    def __init__(self, members: Sequence[Member], gate: Listener, sequence_at: int, position: int) -> None:
        self.streams = [member.stream for member in members]
        first = self.streams[0]
        self._gate, self._clock, self._position = gate, first.clock, position
        self._header_size = len(members[0].header)
        self._sizes = [member.packet_size for member in members]
        self._last_count = members[-1].slots
        self._successors = _successors(first.sequence.step, skips_zero=first.sender.protocol == "artnet")
        self._numbers = slice(ADDRESS_SIZE + sequence_at, None, self._header_size)
        self._last_numbers = bytes(stream.sequence.last for stream in self.streams)
        self._expected = bytearray().join(member.header for member in members)
        came, to_come = self._last_numbers[:position], self._last_numbers[position:]
        self._expected[self._numbers] = came + to_come.translate(self._successors)
        self._frames = 0
        self.heard_at = max(stream.heard_at for stream in self.streams)
        store = memoryview(bytearray().join(stream.levels for stream in self.streams))
        self.levels = np.frombuffer(store, np.uint8).reshape(-1, 512)  # a row a universe
        self._sent = self.levels[:, : members[0].slots]
        for row, stream in enumerate(self.streams):
            stream.packets -= row < position
            stream.feed.convoy = self
            stream.feed.levels = cast(bytes, store[512 * row : 512 * (row + 1)])

    def take(self, batch: Batch, index: int, now: float) -> int:
        """Take the packets from `index` on that continue the frame. 0 means that the convoy must disband."""
        start, size, header_size = self._position, len(self._sizes), self._header_size
        count = min(size - start, len(batch.sizes) - index)
        end, stop = start + count, index + count
        packets = batch.table[index:stop]
        if (
            packets[:, :header_size].tobytes() != self._expected[start * header_size : end * header_size]
            or batch.sizes[index:stop] != self._sizes[start:end]
            or (self._clock is not None and self._clock.active)
            or not self._gate.advance(start, count, now)
        ):
            return 0
        levels = self._sent
        width = levels.shape[1]
        if end == size and self._last_count != width:
            levels[start : end - 1] = packets[:-1, header_size : header_size + width]
            levels[-1, : self._last_count] = packets[-1, header_size : header_size + self._last_count]
        else:
            levels[start:end] = packets[:, header_size : header_size + width]
        self._position, self.heard_at = end, now
        if end == size:
            self._position = 0
            self._frames += 1
            self._last_numbers = numbers = bytes(self._expected[self._numbers])
            self._expected[self._numbers] = numbers.translate(self._successors)
        return count

    def disband(self) -> None:
        position = self._position
        numbers = self._expected[self._numbers][:position] + self._last_numbers[position:]
        for row, (stream, number) in enumerate(zip(self.streams, numbers, strict=True)):
            feed = stream.feed
            feed.convoy = None
            stream.levels = feed.levels = bytes(feed.levels)
            stream.sequence.last = number
            stream.heard_at = self.heard_at
            stream.packets += self._frames + (row < position)
        self._gate.resume([stream.feed.first for stream in self.streams], position, numbers[position - 1])
