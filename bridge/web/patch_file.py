"""Saves the patch so that no failure leaves half a file, and no edit made elsewhere is lost."""

import contextlib
import hashlib
import os
import stat
import tempfile
from pathlib import Path

from bridge.patch.reader import read_text


class ChangedError(Exception):
    """The file is no longer the one that the edit began from."""


def revision(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def save(path: Path, text: str, based_on: str) -> bytes:
    """Keeps the previous file as PATH.bak, and returns its bytes."""
    path = path.resolve()
    if revision(read_text(path)) != based_on:
        raise ChangedError
    previous = path.read_bytes()
    line_end = "\r\n" if b"\r" in previous else "\n"
    replace(path.with_name(path.name + ".bak"), previous, like=path)
    replace(path, text.replace("\n", line_end).encode(), like=path)
    return previous


def replace(path: Path, content: bytes, like: Path) -> None:
    status = like.stat()
    fd, name = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
    try:
        with os.fdopen(fd, "wb") as file:
            os.fchmod(fd, stat.S_IMODE(status.st_mode))
            with contextlib.suppress(PermissionError):  # only root can give a file away
                os.fchown(fd, status.st_uid, status.st_gid)
            file.write(content)
            file.flush()
            os.fsync(fd)  # a Pi is usually turned off by pulling the plug
        Path(name).replace(path)
    except OSError:
        Path(name).unlink()
        raise
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
