"""The folder of sequences. A name is only ever looked up in it, and is never a path."""

import contextlib
import os
import re
from pathlib import Path
from typing import BinaryIO, NamedTuple

from bridge.player import fseq
from bridge.player.fseq import FseqError
from bridge.text import quoted

LARGEST_FILE = 2 << 30
MOST_FILES = 1000
SUFFIX = ".fseq"
_NOT_IN_A_NAME = re.compile(r'[/\\:*?"<>|]|^[.\s]')


class Entry(NamedTuple):
    name: str
    size: int
    seconds: float | None
    fault: str | None


def file_name(wanted: str) -> str:
    """With its suffix. Raises FseqError."""
    name = wanted if wanted.lower().endswith(SUFFIX) else wanted + SUFFIX
    if _NOT_IN_A_NAME.search(name) or not name.isprintable() or len(name.encode()) > 200:
        raise FseqError("is no name for a file: give it without a folder, and in at most 200 bytes")
    return name


class Folder(NamedTuple):
    path: Path

    def names(self) -> list[str]:
        with contextlib.suppress(OSError), os.scandir(self.path) as entries:
            found = (e.name for e in entries if e.name.lower().endswith(SUFFIX) and e.is_file())
            return sorted((name for name in found if name.isprintable() and name[0] != "."), key=str.casefold)
        return []

    def find(self, wanted: str) -> str | None:
        """Windows, where the files come from, takes no notice of letter case."""
        names = self.names()
        spellings = (wanted.casefold(), wanted.casefold() + SUFFIX)
        return wanted if wanted in names else next((name for name in names if name.casefold() in spellings), None)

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
