"""What is wrong with a patch, and where."""

from collections.abc import Iterable
from dataclasses import dataclass

from bridge.text import printable

Place = tuple[str | int, ...]  # keys and list positions from the top of the file


@dataclass(frozen=True)
class Problem:
    place: Place
    message: str
    fix: str = ""
    warning: bool = False
    line: int = 0  # filled in from `place` when the patch is loaded

    @property
    def key(self) -> str:
        return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.place)[1:]

    def describe(self, file: str, severity: bool = True) -> str:
        parts = [
            f"{file}:{self.line}" if self.line else file,
            ("warning" if self.warning else "error") * severity,
        ]
        text = ": ".join(filter(None, [*parts, self.key[:200], self.message]))
        return printable(f"{text}; {self.fix}" if self.fix else text)


class PatchError(Exception):
    """A patch that cannot run, with everything that is wrong with it."""

    def __init__(self, file: str, problems: Iterable[Problem]) -> None:
        self.file = file
        self.problems = tuple(problems)
        super().__init__("\n".join(problem.describe(file) for problem in self.problems))
