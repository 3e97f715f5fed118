"""Saves the patch so that no failure leaves half a file, and no edit made elsewhere is lost."""

import asyncio
import codecs
import errno
import hashlib
from pathlib import Path

from bridge import files
from bridge.outputs.machine import is_service
from bridge.patch import PatchError
from bridge.patch.reader import read_text
from bridge.patch.secrets import may_hold_secret
from bridge.service.bridge import Bridge
from bridge.text import decode
from bridge.web.guard import RefusedError


class ChangedError(Exception):
    """The file is no longer the one that the edit began from."""


def revision(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def backup_of(path: Path) -> Path:
    return (real := path.resolve()).with_name(real.name + ".bak")


class Save:
    """Two steps, so that the files change only once the new patch is running."""

    def __init__(self, path: Path, keep_backup: bool = False) -> None:
        self._keep_backup = keep_backup
        self._path = path.resolve()
        self._backup = backup_of(path)

    def _require(self, based_on: str) -> str:
        if revision(previous := read_text(self._path)) != based_on:
            raise ChangedError
        return previous

    def draft(self, text: str, based_on: str) -> None:
        path, previous = self._path, self._require(based_on)
        raw = path.read_bytes()
        copy, like = (
            (self._backup.read_bytes(), self._backup) if self._keep_backup and self._backup.exists() else (raw, path)
        )
        files.write_draft(self._backup, copy, like=like, secret=may_hold_secret(previous))
        content = text.replace("\n", "\r\n" if b"\r" in raw else "\n").encode()
        content = codecs.BOM_UTF8 * raw.startswith(codecs.BOM_UTF8) + content.removeprefix(codecs.BOM_UTF8)
        files.write_draft(path, content, like=path, secret=may_hold_secret(text))

    def commit(self, based_on: str) -> None:
        self._require(based_on)
        older = self._backup.read_bytes() if self._backup.exists() else None
        files.commit(self._backup)
        try:
            files.commit(self._path)
        except OSError:
            if self._path.read_bytes() == self._backup.read_bytes():  # or the copy is all that is left
                self._restore_backup(older)
            raise

    def _restore_backup(self, content: bytes | None) -> None:
        if content is None:
            self._backup.unlink()
        else:
            files.replace(self._backup, content, self._backup, secret=may_hold_secret(content.decode(errors="replace")))

    def discard(self) -> None:
        files.discard(self._backup)
        files.discard(self._path)

    def explain(self, error: OSError) -> str:
        folder = self._path.parent
        if error.errno == errno.EROFS and is_service():
            fix = f"the service's sandbox keeps {folder} read-only: keep the patch itself in /etc/pixelbridge"
        elif error.errno in (errno.EROFS, errno.EACCES, errno.EPERM):
            fix = f"the bridge must be able to write to it and in {folder}"
            fix += "; into a container, mount the folder, not the file"
        else:
            fix = "free some space" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "check the disk"
        return f"cannot save {self._path}: {error.strerror}; {fix}"


class Saver:
    """Applies a text and saves it, one at a time."""

    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        self._saving = asyncio.Lock()
        self.editing = asyncio.Lock()  # for the work before a save, so that only one request does it at a time
        self.last_saved: str | None = None  # its revision
        Save(bridge.path).discard()  # of a save that was killed

    async def save(self, text: str, based_on: str, keep_backup: bool = False) -> None:
        """Raises PatchError if the bridge refuses the text, and RefusedError if the file cannot take it."""
        async with self._saving:
            save = Save(self._bridge.path, keep_backup)
            try:
                refusal = await self._apply_and_save(save, text, based_on)
            except ChangedError:
                message = "the file has changed since it was loaded; copy your edits and load it again"
                raise RefusedError(409, message) from None
            except OSError as error:
                raise RefusedError(500, save.explain(error)) from None
            except PatchError as error:
                raise RefusedError(500, f"cannot save: {error}") from None
            finally:
                save.discard()
        if refusal:
            raise refusal
        self.last_saved = revision(decode(text.encode()))

    async def _apply_and_save(self, save: Save, text: str, based_on: str) -> PatchError | None:
        await asyncio.to_thread(save.draft, text, based_on)
        if refusal := await self._bridge.reload(text):
            return refusal
        try:
            await asyncio.to_thread(save.commit, based_on)
        except (OSError, PatchError, ChangedError):
            await self._bridge.reload()  # what runs must be what the next start finds
            raise
        return None
