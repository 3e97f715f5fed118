"""Records levels at a fixed step. A thread packs and writes them, in blocks that each leave a whole file behind."""

import contextlib
import errno
import math
import os
import queue
import shutil
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from bridge import __version__, files
from bridge.patch.show import UsedChannels
from bridge.player import fseq
from bridge.player.folder import LARGEST_FILE, SPARE
from bridge.player.fseq import Block, FseqError

_BLOCK_MS = 2000  # the most that a power cut loses, besides what is waiting
_WAITING_BYTES = 32 << 20


class Recorder:
    def __init__(self, path: Path, channels: UsedChannels, step_ms: int, seconds: float | None, replace: bool) -> None:
        """Makes the file, so call it off the event loop. Raises FseqError and OSError."""
        if not channels.ranges or channels.ranges[-1].stop >= fseq.MOST_CHANNELS:
            raise FseqError(f"cannot be recorded: an FSEQ file has 1 to {fseq.MOST_CHANNELS - 1:,} channels")
        self.name, self.channels, self.step_ms = path.name, channels, step_ms
        self.frames = 0  # taken
        self.saved = 0  # safely on the disk
        self.fault = ""  # why it ended early
        self._most_frames = max(1, round(seconds * 1000 / step_ms)) if seconds else math.inf
        self._block_frames = max(2, _BLOCK_MS // step_ms)
        self._started_at: float | None = None
        self._is_taking = True
        self._waiting: queue.SimpleQueue[tuple[bytes, int] | None] = queue.SimpleQueue()
        self._most_waiting = max(4, min(4000 // step_ms, _WAITING_BYTES // channels.size))
        path.parent.mkdir(parents=True, exist_ok=True)
        self._folder = path.parent
        if not self._has_room():
            raise OSError(errno.ENOSPC, "the disk is nearly full")
        file = self._create(path, replace)
        self._thread = threading.Thread(target=self._run, args=(file,), name="recorder", daemon=True)
        self._thread.start()

    def _has_room(self) -> bool:
        """For one more block, however badly it packs."""
        return shutil.disk_usage(self._folder).free >= SPARE + self._block_frames * self.channels.size

    def _create(self, path: Path, replace: bool) -> BinaryIO:
        """A file that it replaces goes only once the new one has a header."""
        made = path.with_name(f".{path.name}.new") if replace else path
        file = made.open("wb" if replace else "xb", buffering=0)
        try:
            _write(
                file,
                fseq.empty_file(
                    self.channels.ranges, self.step_ms, time.time_ns() // 1000, f"pixelbridge {__version__}"
                ),
            )
            made.replace(path)
        except OSError:
            file.close()
            made.unlink()
            raise
        with contextlib.suppress(OSError):
            files.sync_name(path)
        return file

    @property
    def has_ended(self) -> bool:
        return not self._thread.is_alive()

    def advance(self, now: float, arriving: Callable[[], bytes]) -> float:
        """Returns when it must next be called. A frame that is late stands for those that it missed, to keep time."""
        if not self._is_taking or self.fault:
            return math.inf
        self._started_at = now if self._started_at is None else self._started_at
        due = int(min((now - self._started_at) * 1000 / self.step_ms + 1 + 1e-6, self._most_frames))
        if due > self.frames and self._waiting.qsize() < self._most_waiting:
            self._waiting.put((arriving(), due - self.frames))
            self.frames = due
        if self.frames >= self._most_frames:
            self.stop()
        return self._started_at + due * self.step_ms / 1000 if due < self._most_frames else now + 0.01

    def stop(self, fault: str = "") -> None:
        if self._is_taking:
            self._is_taking, self.fault = False, self.fault or fault
            self._waiting.put(None)

    def wait(self, timeout: float) -> None:
        self._thread.join(timeout)

    def _run(self, file: BinaryIO) -> None:
        try:
            with file:
                self._write_blocks(file)
        except OSError as error:
            self.fault = "the disk is full" if error.errno in (errno.ENOSPC, errno.EDQUOT) else str(error.strerror)

    def _write_blocks(self, file: BinaryIO) -> None:
        import zstandard

        packer, end = zstandard.ZstdCompressor(level=1), file.tell()
        frames = (frame for levels, times in iter(self._waiting.get, None) for frame in [levels] * times)
        for number in range(fseq.MOST_BLOCKS):
            stream, count, size = packer.compressobj(), 0, 0
            file.seek(end)
            for _, frame in zip(range(self._block_frames), frames, strict=False):
                size += _write(file, stream.compress(frame))
                count += 1
            if not count:
                return
            size += _write(file, stream.flush())
            os.fsync(file.fileno())  # before the header names it
            fseq.enter_block(file, number, Block(self.saved, end, size), self.saved + count)
            os.fsync(file.fileno())
            self.saved, end = self.saved + count, end + size
            if self.saved < self._most_frames and not self._has_room():
                self.fault = "the disk is nearly full"
                return
            if end + 2 * size > LARGEST_FILE:
                break
        self.fault = "it is as long as a file can be"


def _write(file: BinaryIO, data: bytes) -> int:
    view = memoryview(data)
    while view:
        view = view[file.write(view) :]
    return len(data)
