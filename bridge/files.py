"""Replaces files so that no failure leaves half of one."""

import contextlib
import errno
import os
import stat
import sys
from pathlib import Path


def private(mode: int) -> int:
    """For a file that holds a secret. A group keeps its rights only if they were more than everyone's."""
    return mode & 0o700 if mode & stat.S_IROTH else mode & 0o770


def draft_of(path: Path) -> Path:
    """Always the same, so that what a killed process leaves behind can be found."""
    return path.with_name(f".{path.name}.saving")


def write_draft(path: Path, content: bytes, like: Path | None = None, secret: bool = False) -> None:
    """With the owner and mode of `like`. Follow with `commit` or `discard`."""
    draft, status = draft_of(path), like.stat() if like else None
    mode = stat.S_IMODE(status.st_mode) if status else 0o644
    draft.unlink(missing_ok=True)
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            _write_through(file.fileno(), content)
            if sys.platform != "win32":
                with contextlib.suppress(PermissionError):  # the boot partition has no modes
                    os.fchmod(file.fileno(), private(mode) if secret else mode)
                with contextlib.suppress(PermissionError):  # only root can give a file away
                    if status:
                        os.fchown(file.fileno(), status.st_uid, status.st_gid)
    except OSError:
        discard(path)
        raise


def _write_through(fd: int, content: bytes) -> None:
    while content:
        content = content[os.write(fd, content) :]
    os.fsync(fd)  # a Pi is usually turned off by pulling the plug


def commit(path: Path) -> None:
    draft = draft_of(path)
    try:
        draft.replace(path)
    except OSError as error:
        if error.errno != errno.EBUSY:
            raise
        # A file that is mounted by itself, as into a container, can only be written in place.
        with path.open("wb", buffering=0) as file:
            _write_through(file.fileno(), draft.read_bytes())
        with contextlib.suppress(PermissionError):
            path.chmod(stat.S_IMODE(draft.stat().st_mode))
    finally:
        discard(path)
    sync_name(path)


def sync_name(path: Path) -> None:
    """A new name outlasts a power cut only once its folder is on the disk."""
    if sys.platform != "win32":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def discard(path: Path) -> None:
    with contextlib.suppress(OSError):
        draft_of(path).unlink()


def replace(path: Path, content: bytes, like: Path | None = None, secret: bool = False) -> None:
    write_draft(path, content, like, secret)
    commit(path)
