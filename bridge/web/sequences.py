"""The routes of the player: its sequences and songs, and recording."""

import asyncio
import contextlib
import errno
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from time import monotonic
from typing import BinaryIO

from aiohttp import web
from pydantic import BaseModel, Field

from bridge import files
from bridge.player import fseq
from bridge.player.folder import (
    LARGEST_FILE,
    MOST_FILES,
    SPARE,
    SUFFIX,
    Folder,
    among,
    file_name,
    is_song,
    own_file,
    usable_name,
)
from bridge.player.fseq import FseqError
from bridge.player.recorder import Recorder
from bridge.service.bridge import Bridge
from bridge.service.playing import Playing
from bridge.text import quoted
from bridge.web.guard import RefusedError
from bridge.web.playing import playing_of
from bridge.web.requests import body

_CHUNK = 1 << 18
_CHUNK_TIMEOUT = 30.0
_DRAFT = ".upload"


class _Record(BaseModel):
    file: str
    seconds: float | None = Field(default=None, gt=0, le=86_400)
    step_ms: int = Field(default=25, ge=5, le=255)
    overwrite: bool = False


@contextlib.contextmanager
def _explained(name: str, folder: Folder) -> Iterator[None]:
    try:
        yield
    except FseqError as error:
        raise RefusedError(422, f"{quoted(name, 200)} {error}") from None
    except FileExistsError:
        raise RefusedError(409, f"{quoted(name, 200)} exists already", exists=True) from None
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        fix = "delete some files" if is_full else "check `player: folder`, and that the bridge may write there"
        raise RefusedError(507 if is_full else 500, f"{folder.path}: {error.strerror}; {fix}") from None


def _check(draft: Path, name: str) -> None:
    """Raises FseqError. Only mpv can judge a song."""
    with draft.open("rb") as file:
        if not file.peek(1):
            raise FseqError("is empty")
        if not is_song(name) and fseq.read_header(file).is_cut_off:
            raise FseqError("is cut off")


def _commit(draft: Path, target: Path) -> None:
    draft.replace(target)
    with contextlib.suppress(OSError):  # not every file system can
        files.sync_name(target)


def _remove_drafts(folder: Path) -> None:
    """Those of an upload and of a recording, which a killed bridge leaves."""
    with contextlib.suppress(OSError):
        for draft in (folder / _DRAFT, *folder.glob(f".*{SUFFIX}.new")):
            draft.unlink(missing_ok=True)


class Sequences:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        self._uploading, self._listing, self._starting = asyncio.Lock(), asyncio.Lock(), asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        if playing := self._bridge.playing:
            _remove_drafts(playing.player.folder.path)
        return [
            web.get("/api/files", self._list),
            web.get("/api/files/{name}", self._download),
            web.put("/api/files/{name}", self._upload),
            web.delete("/api/files/{name}", self._delete),
            web.post("/api/record", self._record),
            web.delete("/api/record", self._stop_recording),
        ]

    @property
    def _playing(self) -> Playing:
        return playing_of(self._bridge)

    def _state(self) -> web.Response:
        self._playing.wake()
        return web.json_response(self._playing.status())

    async def _found(self, wanted: str) -> Path:
        folder = self._playing.player.folder
        if (name := await asyncio.to_thread(folder.find_any, wanted)) is None:
            raise RefusedError(404, f"there is no {'song' if is_song(wanted) else 'sequence'} {quoted(wanted, 200)}")
        return folder.path / name

    async def _target(self, name: str, overwrite: bool) -> Path:
        """Raises FileExistsError."""
        folder = self._playing.player.folder
        names = await asyncio.to_thread(folder.songs if is_song(name) else folder.names)
        existing = among(names, [name])
        self._require_not_recording(existing or name)
        if existing and not overwrite:
            raise FileExistsError
        if not existing and len(names) >= MOST_FILES:
            raise RefusedError(507, f"the folder has the limit of {MOST_FILES} files; delete some")
        return folder.path / (existing or name)

    def _require_not_recording(self, name: str) -> None:
        if (recorder := self._playing.recorder) and recorder.name == name:
            raise RefusedError(409, f"{quoted(name, 200)} is being recorded; stop that first")

    async def _list(self, request: web.Request) -> web.Response:
        async with self._listing:
            folder = self._playing.player.folder
            entries, songs = await self._bridge.background.run(lambda: (folder.entries(), folder.song_entries()))
        listed = {"files": [entry._asdict() for entry in entries], "songs": [song._asdict() for song in songs]}
        return web.json_response(listed | {"largest": LARGEST_FILE})

    async def _download(self, request: web.Request) -> web.StreamResponse:
        headers = {"Content-Type": "application/octet-stream", "Content-Disposition": "attachment"}
        if is_song((path := await self._found(request.match_info["name"])).name):
            with _explained(path.name, self._playing.player.folder):
                path = await asyncio.to_thread(own_file, path)
        return web.FileResponse(path, headers=headers)

    async def _upload(self, request: web.Request) -> web.Response:
        name, folder, size = request.match_info["name"], self._playing.player.folder, request.content_length
        overwrite, draft = request.query.get("overwrite") in ("1", "true"), folder.path / _DRAFT
        if size is None or size > LARGEST_FILE:
            raise RefusedError(413, f"a file must state its length, and be at most {LARGEST_FILE >> 30} GiB")
        if self._uploading.locked():
            raise RefusedError(409, "another file is being uploaded; try again after it")

        def begin() -> BinaryIO:
            folder.path.mkdir(parents=True, exist_ok=True)
            if shutil.disk_usage(folder.path).free < size + SPARE:
                raise OSError(errno.ENOSPC, "the disk has no room for it")
            return draft.open("wb")

        async with self._uploading:
            try:
                with _explained(name, folder):
                    stored = usable_name(name) if is_song(name) else file_name(name)
                    await self._target(stored, overwrite)
                    with await asyncio.to_thread(begin) as file:
                        await _receive(request, file)
                        await asyncio.to_thread(file.flush)
                        await asyncio.to_thread(os.fsync, file.fileno())
                    await asyncio.to_thread(_check, draft, stored)
                    target = await self._target(stored, overwrite)
                    await asyncio.to_thread(_commit, draft, target)
            finally:
                with contextlib.suppress(OSError):
                    await asyncio.to_thread(draft.unlink)
        self._follow(target)
        return web.json_response({"file": target.name})

    def _follow(self, path: Path) -> None:
        self._playing.player.follow_file(path.name, monotonic())
        self._playing.wake()

    async def _delete(self, request: web.Request) -> web.Response:
        path = await self._found(request.match_info["name"])
        self._require_not_recording(path.name)
        with _explained(path.name, self._playing.player.folder):
            await asyncio.to_thread(path.unlink)
        self._follow(path)
        return web.json_response({})

    async def _record(self, request: web.Request) -> web.Response:
        asked = await body(request, _Record)
        async with self._starting:
            playing, channels = self._playing, self._bridge.engine.player.channels
            if playing.recorder:
                raise RefusedError(409, f"{quoted(playing.recorder.name, 200)} is being recorded; stop that first")
            assert channels
            with _explained(asked.file, playing.player.folder):
                path = await self._target(file_name(asked.file), asked.overwrite)
                playing.record(
                    await asyncio.to_thread(Recorder, path, channels, asked.step_ms, asked.seconds, asked.overwrite)
                )
        return self._state()

    async def _stop_recording(self, request: web.Request) -> web.Response:
        recorder = self._playing.recorder
        await self._playing.stop_recording()
        seconds = recorder and recorder.saved * recorder.step_ms / 1000
        return web.json_response({"file": recorder and recorder.name, "seconds": seconds})


async def _receive(request: web.Request, file: BinaryIO) -> None:
    while True:
        try:
            async with asyncio.timeout(_CHUNK_TIMEOUT):
                chunk = await request.content.read(_CHUNK)
        except (TimeoutError, ConnectionError, web.RequestPayloadError):
            raise RefusedError(408, "the file did not arrive whole") from None
        if not chunk:
            return
        await asyncio.to_thread(file.write, chunk)
