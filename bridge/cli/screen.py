"""Redraws a view in a terminal."""

import contextlib
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence


@contextlib.contextmanager
def screen() -> Iterator[Callable[[Sequence[str]], None]]:
    """Yields a function that shows lines: in place on a terminal, one view after another in a pipe."""
    if not sys.stdout.isatty():
        yield lambda lines: print("\n".join(lines), end="\n\n", flush=True)
        return

    def show(lines: Sequence[str]) -> None:
        fitting = lines[: shutil.get_terminal_size().lines]
        print("\x1b[H" + "\x1b[K\n".join(fitting), end="\x1b[J", flush=True)

    print("\x1b[?1049h\x1b[?25l\x1b[?7l", end="")  # the other screen, no cursor, no wrapping
    try:
        yield show
    finally:
        print("\x1b[?7h\x1b[?25h\x1b[?1049l", end="", flush=True)
