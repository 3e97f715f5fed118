"""Reads a programme's frames ahead of their time, on a thread, so that no frame waits for a disk."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

from bridge.mapping.player_layer import PlayerFrame
from bridge.patch.show import UsedChannels
from bridge.player import fseq
from bridge.player.folder import Folder
from bridge.player.fseq import FseqError, Header

_AHEAD_BYTES, _AHEAD_FRAMES = 8 << 20, 40
_WORTH_A_SEEK = 1000  # ms behind


class Programme(NamedTuple):
    files: tuple[tuple[str, ...], ...]  # each by the names that it may have, the best first
    loops: bool = False
    stand_in: str | None = None  # for a round in which no file gives a frame

    @classmethod
    def of(cls, *names: str, loops: bool = False) -> "Programme":
        return cls(tuple((name,) for name in names), loops)


class Cue(NamedTuple):
    at: int  # ms into the programme; whole numbers do not drift
    until: int
    picture: PlayerFrame
    frames: int  # of its file


@dataclass(eq=False)
class CueQueue:
    """One run through a programme. The thread adds cues, and the player takes them and says how far it is."""

    programme: Programme
    folder: Folder
    channels: UsedChannels
    position: int = 0  # ms
    cues: deque[Cue] = field(default_factory=deque)
    faults: dict[str, str] = field(default_factory=dict)  # by the file's name
    is_read: bool = False  # to its end
    _at: int = 0  # where the next file begins

    @property
    def room(self) -> int:
        return max(4, min(_AHEAD_FRAMES, _AHEAD_BYTES // max(self.channels.size, 1)))

    def read(self) -> Iterator[Cue | None]:
        """None is for a frame that is already past. A loop ends once none of its files gives a frame."""
        for _ in itertools.count() if self.programme.loops else [0]:
            began_at = self._at
            for names in self.programme.files:
                yield from self._try_file(names)
            if self._at == began_at and self.programme.stand_in:
                yield from self._try_file((self.programme.stand_in,))
            if self._at == began_at:
                return

    def _try_file(self, names: tuple[str, ...]) -> Iterator[Cue | None]:
        name = next(filter(None, map(self.folder.find, names)), names[-1])
        if name != names[-1]:  # it was missing, and has come under another spelling
            self.faults.pop(names[-1], None)
        try:
            with self.folder.open(name) as file:
                yield from self._read_file(name, file, fseq.read_header(file))
        except FseqError as error:
            self.faults[name] = str(error)
        except OSError as error:
            self.faults[name] = f"cannot be read: {error.strerror}"

    def _read_file(self, name: str, file: BinaryIO, header: Header) -> Iterator[Cue | None]:
        if not self.channels.copies(header.ranges):
            raise FseqError(
                f"has the channels {_extent(header.ranges)}, and the patch reads {_extent(self.channels.ranges)}"
            )
        start, step, spread = self._at, header.step_ms, self.channels.spreader(header.ranges)
        number, frames = -1, None
        while number + 1 < header.frames:
            if (wanted := (self.position - start) // step) >= header.frames:
                self._at = start + header.frames * step
                yield None
                return
            if frames is None or ((wanted - number) * step > _WORTH_A_SEEK and header.entry_before(wanted) > number):
                frames = fseq.frames(file, header, max(wanted, 0))
            number, frame = next(frames)
            self._at = start + (number + 1) * step
            picture = PlayerFrame(spread(frame), None, name, number, step / 1000) if number >= wanted else None
            yield picture and Cue(self._at - step, self._at, picture, header.frames)
        self.faults.pop(name, None)


def _extent(ranges: Sequence[range]) -> str:
    return f"{min(run.start for run in ranges) + 1}-{max(run.stop for run in ranges)}" if ranges else "none"


class Feed:
    """One thread, for whichever queue is loaded."""

    def __init__(self, on_first_cue: Callable[[], None]) -> None:
        """`on_first_cue` is called from the thread, when a queue that had run dry has a cue or has ended."""
        self._on_first_cue = on_first_cue
        self._reel: CueQueue | None = None
        self._wanted = threading.Event()
        self._is_closed = False
        threading.Thread(target=self._run, name="player", daemon=True).start()

    def load(self, queue: CueQueue | None) -> None:
        self._reel = queue
        self._wanted.set()

    def top_up(self) -> None:
        """In batches, as waking the thread costs more than a frame does."""
        if (queue := self._reel) and len(queue.cues) <= queue.room // 2 and not queue.is_read:
            self._wanted.set()

    def close(self) -> None:
        self._is_closed = True
        self.load(None)

    def _run(self) -> None:
        while not self._is_closed:
            self._wanted.clear()
            if (queue := self._reel) and not queue.is_read:
                self._fill(queue)
            elif not self._is_closed and self._reel is queue:
                self._wanted.wait()

    def _fill(self, queue: CueQueue) -> None:
        for cue in queue.read():
            if cue:
                queue.cues.append(cue)
                if len(queue.cues) == 1:
                    self._on_first_cue()
            while len(queue.cues) >= queue.room and self._reel is queue:
                self._wanted.wait()
                self._wanted.clear()
            if self._reel is not queue:
                return
        queue.is_read = True
        if not queue.cues:
            self._on_first_cue()
