import sys

from bridge.service.journal import ERROR, prefixed
from bridge.text import printable


class CommandError(Exception):
    """Ends a command with one line. Status 2 is for bad arguments, 1 for a failure while running."""

    def __init__(self, message: str, status: int = 2) -> None:
        super().__init__(message)
        self.status = status


def complain(lines: str) -> None:
    print(prefixed("\n".join(map(printable, lines.split("\n"))), ERROR), file=sys.stderr)
