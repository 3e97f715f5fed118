"""systemd's journal, which takes a line's priority from a prefix."""

import os

ERROR, WARNING, INFO = 3, 4, 6


def has_stderr() -> bool:
    """The variable is inherited, so it counts only while it still names our own stderr."""
    try:
        status = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def prefixed(lines: str, priority: int) -> str:
    return "\n".join(f"<{priority}>{line}" for line in lines.split("\n")) if has_stderr() else lines
