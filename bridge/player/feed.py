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
from bridge.player.folder import Folder, song_among
from bridge.player.fseq import FseqError, Header
from bridge.player.programme import Programme

_AHEAD_BYTES, _AHEAD_FRAMES = 8 << 20, 40
_WORTH_A_SEEK = 1000  # ms behind


class PlayedFile(NamedTuple):
    place: int  # in the programme
    start: int  # ms into the run; whole numbers do not drift
    frames: int
    step: int  # ms
    song: str | None


class Cue(NamedTuple):
    at: int  # ms into the run
    until: int
    picture: PlayerFrame
    file: PlayedFile


@dataclass(eq=False)
class CueQueue:
    """One run through a programme. The thread adds cues, and the player takes them and says how far it is."""

    programme: Programme
    folder: Folder
    channels: UsedChannels
    first: int = 0  # the place that it begins with
    position: int = 0  # ms from the start of that file
    has_sound: bool = False
    cues: deque[Cue] = field(default_factory=deque)
    faults: dict[str, str] = field(default_factory=dict)  # by the file's name
    missing_songs: dict[str, str] = field(default_factory=dict)
    is_read: bool = False  # to its end
    stand_in_place: int | None = None  # the last at which the stand-in took over
    _at: int = 0  # where the next file begins

    @property
    def room(self) -> int:
        return max(4, min(_AHEAD_FRAMES, _AHEAD_BYTES // max(self.channels.size, 1)))

    def read(self) -> Iterator[Cue | None]:
        """None is for a frame that is already past. A loop ends once none of its files gives a frame."""
        programme, begins_at, failures = self.programme, self.position, 0
        for place in itertools.count(self.first) if programme.loops else range(self.first, len(programme.files)):
            began_at = self._at
            yield from self._try_file(programme.at(place), place)
            failures = failures + 1 if self._at == began_at else 0
            self._at = began_at = max(self._at, begins_at)  # if the first is gone or too short, the next is whole
            if failures >= len(programme.files):
                self.stand_in_place = place
                yield from self._try_file((programme.stand_in,), place) if programme.stand_in else ()
                if self._at == began_at:
                    return
                failures = 0

    def _try_file(self, names: tuple[str, ...], place: int) -> Iterator[Cue | None]:
        name = next(filter(None, map(self.folder.find, names)), names[-1])
        if name != names[-1]:  # it was missing, and has come under another spelling
            self.faults.pop(names[-1], None)
        try:
            with self.folder.open(name) as file:
                yield from self._read_file(name, file, fseq.read_header(file), place)
        except FseqError as error:
            self.faults[name] = str(error)
        except OSError as error:
            self.faults[name] = f"cannot be read: {error.strerror}"

    def _read_file(self, name: str, file: BinaryIO, header: Header, place: int) -> Iterator[Cue | None]:
        if not self.channels.copies(header.ranges):
            raise FseqError(
                f"has the channels {_extent(header.ranges)}, and the patch reads {_extent(self.channels.ranges)}"
            )
        start, step, spread = self._at, header.step_ms, self.channels.spreader(header.ranges)
        number, frames, played = -1, None, PlayedFile(place, start, header.frames, step, self._song(name, header))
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
            yield picture and Cue(self._at - step, self._at, picture, played)
        self.faults.pop(name, None)

    def _song(self, name: str, header: Header) -> str | None:
        song = song_among(self.folder.songs(), name, header.media) if self.has_sound else None
        if self.has_sound and header.media and not song:
            self.missing_songs[name] = header.media
        else:
            self.missing_songs.pop(name, None)
        return song


def _extent(ranges: Sequence[range]) -> str:
    return f"{min(run.start for run in ranges) + 1}-{max(run.stop for run in ranges)}" if ranges else "none"


class Feed:
    """One thread, for whichever queue is loaded."""

    def __init__(self, on_first_cue: Callable[[], None]) -> None:
        """`on_first_cue` is called from the thread, when a queue that had run dry has a cue or has ended."""
        self._on_first_cue = on_first_cue
        self._queue: CueQueue | None = None
        self._wanted = threading.Event()
        self._is_closed = False
        threading.Thread(target=self._run, name="player", daemon=True).start()

    def load(self, queue: CueQueue | None) -> None:
        self._queue = queue
        self._wanted.set()

    def top_up(self) -> None:
        """In batches, as waking the thread costs more than a frame does."""
        if (queue := self._queue) and len(queue.cues) <= queue.room // 2 and not queue.is_read:
            self._wanted.set()

    def close(self) -> None:
        self._is_closed = True
        self.load(None)

    def _run(self) -> None:
        while not self._is_closed:
            self._wanted.clear()
            if (queue := self._queue) and not queue.is_read:
                self._fill(queue)
            elif not self._is_closed and self._queue is queue:
                self._wanted.wait()

    def _fill(self, queue: CueQueue) -> None:
        for cue in queue.read():
            if cue:
                queue.cues.append(cue)
                if len(queue.cues) == 1:
                    self._on_first_cue()
            while len(queue.cues) >= queue.room and self._queue is queue:
                self._wanted.wait()
                self._wanted.clear()
            if self._queue is not queue:
                return
        queue.is_read = True
        if not queue.cues:
            self._on_first_cue()
