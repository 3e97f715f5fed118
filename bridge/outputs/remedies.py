"""The fixes that `doctor --fix` can make itself."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from bridge import files
from bridge.patch import Place, Problem

_BOM = "\ufeff"

_edited: set[Path] = set()  # one copy of each is enough for a run


@dataclass(frozen=True)
class Remedy:
    advice: str  # how to do it by hand
    apply: Callable[[], str | None] | None = None  # says what it changed, if that was still needed
    then: str = ""  # the command after which it takes effect
    is_made: bool = False
    costs: tuple[str, ...] = ()  # what the user loses by it, in sentences

    @classmethod
    def awaiting_reboot(cls, why: str) -> "Remedy":
        return cls(f"{why}: reboot", lambda: None, "reboot", is_made=True)

    def saying(self, advice: str) -> "Remedy":
        return replace(self, advice=advice)

    def costing(self, *costs: str) -> "Remedy":
        return self if self.is_made else replace(self, costs=costs)

    def of(self, place: Place, message: str, warning: bool = False) -> Problem:
        return Fixable(place, message, self.advice, warning, remedy=self)


@dataclass(frozen=True, kw_only=True)
class Fixable(Problem):
    remedy: Remedy = field(compare=False)


def start_run() -> None:
    """From now on, each file is copied again before its first change."""
    _edited.clear()


def as_text(content: bytes) -> str:
    """As a change is given it."""
    return content.decode(errors="surrogateescape").replace("\r\n", "\n").removeprefix(_BOM)


def _backup_names(path: Path) -> Iterator[Path]:
    return (path.with_name(f"{path.name}.bak{number or ''}") for number in itertools.count())


def backups(path: Path) -> list[str]:
    """The copies that `edit_file` kept, the oldest first."""
    path, found = path.resolve(), {}
    for copy in path.parent.glob("*.bak*"):
        if number := re.fullmatch(rf"{re.escape(path.name)}\.bak([0-9]*)", copy.name):
            with contextlib.suppress(OSError):
                found[int(number[1] or 0)] = as_text(copy.read_bytes())
    return [found[number] for number in sorted(found)]


def _settings(text: str) -> list[str]:
    return [line for line in map(str.strip, text.splitlines()) if line not in ("", "[all]") and line[0] != "#"]


def edit_file(path: Path, change: Callable[[str], str], parts: Callable[[str], list[str]] = _settings) -> str | None:
    """Keeps a copy, which never replaces an earlier one, and the file's own line ends. A missing file is made.

    Returns which of its `parts` came and went.
    """
    path = path.resolve()
    existed = path.exists()
    before = path.read_bytes() if existed else b""
    old = as_text(before)
    if (new := change(old)) == old:
        return None
    added, removed = (" and ".join(Counter(parts(a)) - Counter(parts(b))) for a, b in ((new, old), (old, new)))
    if removed:
        done = f"took {removed} out of {path}" + f", and wrote {added}" * bool(added)
    else:
        done = f"wrote {added or 'the setting again'} to {path}"
    if existed and path not in _edited:
        copy = next(name for name in _backup_names(path) if not name.exists())
        files.replace(copy, before, like=path)
        done += f"; the old one is {copy}"
    new = _BOM * before.startswith(_BOM.encode()) + new
    path.parent.mkdir(parents=True, exist_ok=True)
    content = new.replace("\n", "\r\n" if b"\r\n" in before else "\n").encode(errors="surrogateescape")
    files.replace(path, content, like=path if existed else None)
    _edited.add(path)
    return done


def with_line(line: str) -> Callable[[str], str]:
    """A change for `edit_file`."""
    return lambda old: old if line in old.splitlines() else "\n".join([*old.splitlines(), line, ""])
