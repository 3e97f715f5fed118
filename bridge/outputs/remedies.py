"""The fixes that `doctor --fix` can make itself."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from bridge import files
from bridge.patch import Place, Problem

_edited: set[Path] = set()  # one copy of each is enough


@dataclass(frozen=True)
class Remedy:
    advice: str  # how to do it by hand
    apply: Callable[[], str | None] | None = None  # says what it changed, if that was still needed
    then: str = ""  # the command after which it takes effect
    is_made: bool = False

    @classmethod
    def awaiting_reboot(cls, why: str) -> "Remedy":
        return cls(f"{why}: reboot", lambda: None, "reboot", is_made=True)

    def of(self, place: Place, message: str, warning: bool = False) -> Problem:
        return Fixable(place, message, self.advice, warning, remedy=self)


@dataclass(frozen=True, kw_only=True)
class Fixable(Problem):
    remedy: Remedy = field(compare=False)


def edit_file(path: Path, change: Callable[[str], str]) -> str | None:
    """Keeps a copy, which never replaces an earlier one, and the file's own line ends. A missing file is made."""
    path = path.resolve()
    existed = path.exists()
    before = path.read_bytes() if existed else b""
    old = before.decode(errors="surrogateescape").replace("\r\n", "\n")
    if (new := change(old)) == old:
        return None
    added = [line for line in new.splitlines() if line not in ("", "[all]", *old.splitlines())]
    done = f"wrote {' and '.join(added) or 'the setting again'} to {path}"
    if existed and path not in _edited:
        names = (path.with_name(f"{path.name}.bak{number or ''}") for number in itertools.count())
        copy = next(name for name in names if not name.exists())
        files.replace(copy, before, like=path)
        done += f"; the old one is {copy}"
    path.parent.mkdir(parents=True, exist_ok=True)
    content = new.replace("\n", "\r\n" if b"\r\n" in before else "\n").encode(errors="surrogateescape")
    files.replace(path, content, like=path if existed else None)
    _edited.add(path)
    return done


def with_line(line: str) -> Callable[[str], str]:
    """A change for `edit_file`."""
    return lambda old: old if line in old.splitlines() else "\n".join([*old.splitlines(), line, ""])
