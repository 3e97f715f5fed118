"""The folder of sequences and their songs. A name is only ever looked up in it, and is never a path."""

import contextlib
import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO, NamedTuple

from bridge.player import fseq
from bridge.player.fseq import FseqError
from bridge.text import quoted

LARGEST_FILE = 2 << 30
MOST_FILES = 1000
SPARE = 16 << 20  # of the disk, so that the patch can still be saved
SUFFIX = ".fseq"
SONG_SUFFIXES = (".mp3", ".ogg", ".m4a", ".wav", ".flac", ".aac", ".opus", ".wma", ".au", ".mp4", ".mkv", ".mov")
_NOT_ON_WINDOWS = re.compile(r'[:*?"<>|]')
_DROPPED_BY_FPP = re.compile(r"[^A-Za-z0-9 \-_~,;\[\]().]")


class Entry(NamedTuple):
    name: str
    size: int
    seconds: float | None
    fault: str | None


class SongEntry(NamedTuple):
    name: str
    size: int


def is_song(name: str) -> bool:
    return name.lower().endswith(SONG_SUFFIXES)


def file_name(wanted: str) -> str:
    """Of a sequence, with its suffix. Raises FseqError."""
    return usable_name(wanted if wanted.lower().endswith(SUFFIX) else wanted + SUFFIX)


def usable_name(name: str) -> str:
    """Raises FseqError."""
    if "/" in name or "\\" in name:
        raise FseqError("is no name for a file: give it without a folder")
    if found := _NOT_ON_WINDOWS.search(name):
        raise FseqError(f"is no name for a file: it has a {quoted(found[0])}, which Windows and many cards refuse")
    if re.match(r"[.\s]", name) or not name.isprintable():
        raise FseqError("is no name for a file: it begins with a dot or a space, or has a hidden character")
    if len(name.encode()) > 200:
        raise FseqError("is no name for a file: it is longer than 200 bytes")
    return name


def _plain(name: str) -> str:
    """Windows, where the files come from, takes no notice of letter case, and a Mac stores an accent apart."""
    return unicodedata.normalize("NFC", name).casefold()


def among(names: list[str], spellings: Iterable[str]) -> str | None:
    """The name that has the first of these spellings."""
    plain: dict[str, str] = {_plain(name): name for name in reversed(names)}
    found = (spelling if spelling in names else plain.get(_plain(spelling)) for spelling in spellings)
    return next(filter(None, found), None)


def media_name(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]


def song_among(songs: list[str], sequence: str, media: str) -> str | None:
    """By the name in the sequence's header, as FPP spells it; or else by that name's or the sequence's stem."""
    named = [name for name in (media_name(media), _DROPPED_BY_FPP.sub("", media_name(media))) if name]
    stems = [name.rpartition(".")[0] or name for name in (*named, sequence)]
    return among(songs, [*named, *(stem + suffix for stem in stems for suffix in SONG_SUFFIXES)])


def own_file(path: Path) -> Path:
    """Its real path, if it is a regular file that lies in the folder that names it. Raises FseqError."""
    try:
        real = Path(os.path.realpath(path, strict=True))
        if real.parent != path.parent.resolve():
            raise FseqError("is a link that leads out of the folder")
        if not real.is_file():
            raise FseqError("is no regular file")
        real.open("rb").close()
    except OSError as error:
        raise FseqError(f"cannot be read: {error.strerror}") from None
    return real


class Folder(NamedTuple):
    path: Path

    @classmethod
    def of(cls, patch_file: str, folder: str) -> "Folder":
        return cls(Path(patch_file).absolute().parent / folder)

    def _ending_in(self, *suffixes: str) -> list[str]:
        with contextlib.suppress(OSError), os.scandir(self.path) as entries:
            found = (e.name for e in entries if e.name.lower().endswith(suffixes) and e.is_file())
            return sorted((name for name in found if name.isprintable() and name[0] != "."), key=str.casefold)
        return []

    def names(self) -> list[str]:
        """Of its sequences."""
        return self._ending_in(SUFFIX)

    def songs(self) -> list[str]:
        return self._ending_in(*SONG_SUFFIXES)

    def find(self, wanted: str) -> str | None:
        """A sequence."""
        return among(self.names(), (wanted, wanted + SUFFIX))

    def find_any(self, wanted: str) -> str | None:
        """A song or a sequence."""
        return among(self.songs(), [wanted]) or self.find(wanted)

    def open(self, wanted: str) -> BinaryIO:
        """Raises FseqError."""
        if (name := self.find(wanted)) is None:
            raise FseqError(f"is not in {quoted(self.path, 200)}")
        try:
            return (self.path / name).open("rb")
        except OSError as error:
            raise FseqError(f"cannot be read: {error.strerror}") from None

    def entries(self) -> list[Entry]:
        return [self._entry(name) for name in self.names()[:MOST_FILES]]

    def song_entries(self) -> list[SongEntry]:
        entries = []
        for name in self.songs()[:MOST_FILES]:
            with contextlib.suppress(OSError):
                entries.append(SongEntry(name, (self.path / name).stat().st_size))
        return entries

    def _entry(self, name: str) -> Entry:
        size = 0
        try:
            with (self.path / name).open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                header = fseq.read_header(file)
        except (FseqError, OSError) as error:
            return Entry(
                name, size, None, f"cannot be read: {error.strerror}" if isinstance(error, OSError) else str(error)
            )
        return Entry(name, size, header.frames * header.step_ms / 1000, "is cut off" if header.is_cut_off else None)
