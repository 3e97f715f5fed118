"""FSEQ files, written and read from the format's description alone; and the player on a fake clock."""

import datetime
import io
import math
import struct
import time
from pathlib import Path

import zstandard

from bridge.player.player import Player
from tests.support.simulation import Simulation

SAMPLES = Path(__file__).parents[1] / "player/fseq"


def raw_fseq(frames, step=25):
    return struct.pack("<4sHBBHIIB9x", b"PSEQ", 28, 0, 1, 28, len(frames[0]), len(frames), step) + b"".join(frames)


def counting(count, size=3, first=1, step=25):
    return raw_fseq([bytes([(first + number) % 256]) * size for number in range(count)], step)


def read_zstd_fseq(data):
    """The step, and each frame as a map from the show's channel, counted from 0, to its level."""
    mark, at, minor, major, _, size, count, step, _, kind, entries, sparse = struct.unpack_from("<4sHBBHII5B", data)
    entries |= kind >> 4 << 8
    assert (mark, major, kind & 15, at % 4) == (b"PSEQ", 2, 1, 0) and (minor >= 1 or entries < 256)
    levels, channels = b"", []
    for first, length in struct.iter_unpack("<II", data[32 : 32 + 8 * entries]):
        if length:
            assert first * size == len(levels)
            levels += zstandard.ZstdDecompressor().stream_reader(io.BytesIO(data[at : at + length])).read()
            at += length
    for start, length in struct.iter_unpack("3s3s", data[32 + 8 * entries :][: 6 * sparse]):
        start = int.from_bytes(start, "little")
        channels += range(start, start + int.from_bytes(length, "little"))
    assert len(levels) == count * size
    return step, [dict(zip(channels or range(size), levels[n * size :][:size], strict=True)) for n in range(count)]


class Show(Simulation):
    """Time stands still until the player's thread has read ahead."""

    def __init__(self, patch, folder, time_of_day="12:00", stopped_at=None, **player):
        self.clock_offset = None  # once it is set, the wall clock runs
        self.player, self.time_of_day, self._keys = None, time_of_day, {"folder": str(folder), **player}
        super().__init__(patch)
        self.player, self._looked_at = Player(self.engine, lambda: None, stopped_at, self.wall_clock), -1

    def set_clock(self, local_time):
        self.clock_offset = datetime.datetime.fromisoformat(local_time).timestamp() - self.now

    def wall_clock(self):
        if self.clock_offset is not None:
            return self.now + self.clock_offset
        return datetime.datetime.fromisoformat(f"2026-12-24T{self.time_of_day}").timestamp()

    def load(self, patch):
        super().load(patch | {"player": self._keys | patch.get("player", {})})
        if self.player:
            self.player.replan(self.now)

    def advance(self):
        if self.now - self._looked_at >= 1:
            self._looked_at = self.now
            self.player.follow_clock(self.now)
        while True:
            playback, due_at = self.player.deck.playback, self.player.advance(self.now)
            queue = playback and playback.queue
            is_ready = (
                not playback or (due_at < math.inf and queue.cues) or queue.is_read or (playback.is_held and queue.cues)
            )
            if (
                is_ready
                and playback is self.player.deck.playback
                and (due_at := self.player.advance(self.now)) > self.now
            ):
                break
            time.sleep(0.0002)
        self._due = self.engine.wake(self.now)
        return min(due_at, self._looked_at + 1)

    def wait(self, seconds):
        until = self.now + seconds
        while self.player and (due_at := self.advance()) < until:
            super().wait(due_at - self.now + 1e-9)
        super().wait(max(0, until - self.now))

    def firsts(self, output="out"):
        """The first level of each look."""
        return [look[0] for look in self.looks(output)]
