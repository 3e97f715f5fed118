"""A log that can neither hold up a frame nor grow without bound."""

import contextlib
import logging
import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator

from bridge.service import journal
from bridge.text import printable

LINES_A_SECOND = 5
BURST = 300


def _priority(level: int) -> int:
    return journal.ERROR if level >= logging.ERROR else journal.WARNING if level >= logging.WARNING else journal.INFO


class _Handler(logging.Handler):
    def __init__(self, lines: queue.Queue[str | None]) -> None:
        super().__init__()
        self._lines = lines
        self._credit, self._credit_at = float(BURST), time.monotonic()
        self._dropped = 0
        stamp = "" if journal.has_stderr() else "%(asctime)s "
        self.setFormatter(logging.Formatter(f"{stamp}%(levelname)s %(message)s", "%H:%M:%S"))

    def emit(self, record: logging.LogRecord) -> None:
        now = time.monotonic()
        self._credit, self._credit_at = (
            min(BURST, self._credit + (now - self._credit_at) * LINES_A_SECOND),
            now,
        )
        if self._credit < 1 or self._lines.full():
            self._dropped += 1
            return
        self._credit -= 1
        if picture := getattr(record, "picture", None):  # our own, with a terminal's codes
            self._lines.put_nowait(picture.rstrip("\n"))
            return
        record.msg, record.args = printable(record.getMessage()), None
        line = "\n".join(map(printable, self.format(record).split("\n")))
        line = f"({self._dropped} lines left out)\n{line}" if self._dropped else line
        self._lines.put_nowait(journal.prefixed(line, _priority(record.levelno)))
        self._dropped = 0


def _to_stderr(line: str) -> None:
    # Not through sys.stderr, whose lock a stuck pipe would hold against the interpreter's exit.
    os.write(sys.stderr.fileno(), f"{line}\n".encode(errors="replace"))


@contextlib.contextmanager
def logging_to(write: Callable[[str], None] = _to_stderr) -> Iterator[None]:
    """Lines are written by a thread, since a full pipe or a stopped terminal blocks the writer."""
    lines: queue.Queue[str | None] = queue.Queue(1000)

    def drain() -> None:
        while (line := lines.get()) is not None:
            with contextlib.suppress(OSError):
                write(line)

    handler, writer = _Handler(lines), threading.Thread(target=drain, name="log", daemon=True)
    logging.getLogger().addHandler(handler)
    logging.getLogger("pixelbridge").setLevel(logging.INFO)
    logging.getLogger("zeroconf").setLevel(logging.CRITICAL)  # or a pulled cable would log a traceback
    writer.start()
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        with contextlib.suppress(queue.Full):
            lines.put_nowait(None)
        writer.join(1)
