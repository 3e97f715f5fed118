"""Uploads from xLights: held for the page, or applied at once."""

import asyncio
import contextlib
import logging
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import monotonic

from bridge import files
from bridge.convert.xlights import ShowError
from bridge.convert.xlights.upload import Inputs, Outputs, Upload, read
from bridge.convert.xlights.upload_changes import changes
from bridge.convert.xlights.upload_patch import propose
from bridge.findings import Finding
from bridge.patch import PatchError
from bridge.patch.reader import read_text
from bridge.service.bridge import Bridge
from bridge.web import patch_file
from bridge.web.guard import RefusedError

log = logging.getLogger("pixelbridge")

MAX_UPLOAD = 1 << 20
_MOST_WAITING = 8
_MOST_LOGGED = 40
_ONE_SITTING = 60.0  # seconds


@dataclass(frozen=True)
class Waiting:
    sender: str
    upload: Upload
    text: str
    based_on: str
    changes: list[str]

    @property
    def revision(self) -> str:
        return patch_file.revision(self.text)


class Uploads:
    def __init__(self, bridge: Bridge, saver: patch_file.Saver) -> None:
        self._bridge, self._saver = bridge, saver
        self.waiting: Waiting | None = None
        # The buttons are pressed one at a time, maybe weeks apart, and each needs what the other sent.
        self._file = bridge.path.with_name(bridge.path.name + ".xlights.json")
        self._latest = _recall(self._file)
        self._turn = asyncio.Lock()
        self._queued = 0
        self._applied = "", 0.0  # the revision that the last upload made, and when
        self._planned_for = bridge.plan

    async def receive(self, kind: type[Inputs] | type[Outputs], body: bytes, sender: str) -> None:
        """Raises RefusedError."""
        if self._queued >= _MOST_WAITING:
            raise RefusedError(503, "too many uploads are under way")
        self._queued += 1
        try:
            async with self._turn:
                await self._receive(kind, body, sender)
        except ShowError as error:
            raise RefusedError(422, str(error)) from None
        finally:
            self._queued -= 1

    async def _receive(self, kind: type[Inputs] | type[Outputs], body: bytes, sender: str) -> None:
        if kind is Inputs:
            inputs = await self._bridge.background.run(partial(_read_inputs, body))
            if inputs == self._latest.inputs:
                return
            self._latest = self._latest.model_copy(update={"inputs": inputs})
            if self._latest.outputs is None:
                return
            if not await self._bridge.background.run(lambda: self._latest.is_of_a_piece):
                log.warning("xLights at %s has moved the universes; press Upload Output too", sender)
                return
        else:
            outputs = await self._bridge.background.run(partial(read, Outputs, body))
            self._latest = self._latest.model_copy(update={"outputs": outputs})
        await self._consider(self._latest, sender)
        settings = self._bridge.plan.patch.settings.xlights
        if self.waiting and settings and settings.uploads == "apply":
            await self._apply(self.waiting)
        elif self.waiting:
            log.warning("an upload from xLights at %s is waiting: review it on the page", sender)
        else:
            log.info("an upload from xLights at %s changes nothing", sender)

    async def _consider(self, upload: Upload, sender: str) -> None:
        self._hold(None)
        self._bridge.notices.pop("upload_refused", None)
        self._planned_for = plan = self._bridge.plan

        def work() -> Waiting | None:
            try:
                text = read_text(self._bridge.path)
            except PatchError as error:
                raise ShowError(str(error)) from None
            # Or the upload would bring in whatever else has been typed there.
            if not plan.patch.document.is_of(text):
                raise ShowError("the patch file has changes that are not running; reload it, and upload again")
            proposal = propose(plan, text, upload)
            if not (lines := list(changes(plan, proposal.plan))):
                return None
            lines += [f"Note: {note}" for note in proposal.notes]
            return Waiting(sender, upload, proposal.text, patch_file.revision(text), lines)

        self._hold(await self._bridge.background.run(work))

    def _hold(self, waiting: Waiting | None) -> None:
        self.waiting = waiting
        self._bridge.notices.pop("upload_waiting", None)
        if waiting:
            message, fix = f"an upload from xLights at {waiting.sender} is waiting", "apply or discard it on the page"
            self._bridge.notices["upload_waiting"] = Finding("upload_waiting", None, message, fix)

    def refuse(self, why: str, sender: str) -> None:
        """xLights reports success whatever we answer."""
        cause, _, fix = why.partition("; ")
        finding = Finding("upload_refused", None, f"an upload from {sender} was refused: {cause}", fix)
        self._bridge.notices["upload_refused"] = finding
        log.error("an upload from %s was refused: %s", sender, why)

    async def apply(self, revision: str) -> None:
        """Only the one that was reviewed."""
        await self.follow_patch()
        async with self._turn:
            if not self.waiting or self.waiting.revision != revision:
                raise RefusedError(409, "that upload is no longer the one that is waiting; review it again")
            await self._apply(self.waiting)

    async def _apply(self, waiting: Waiting) -> None:
        if self._bridge.plan is not self._planned_for:
            raise RefusedError(409, "the patch has just changed; try again")
        # The two buttons are one change, so the copy stays that from before the first.
        follows_on = self._applied[0] == waiting.based_on and monotonic() - self._applied[1] < _ONE_SITTING
        try:
            await self._saver.save(waiting.text, waiting.based_on, keep_backup=follows_on)
        except PatchError as error:
            raise RefusedError(422, f"{error.problems[0].message}; {error.problems[0].fix}") from None
        self._hold(None)
        self._applied = waiting.revision, monotonic()
        log.info("applied an upload from xLights at %s; the previous patch is kept as .bak", waiting.sender)
        for line in [line for line in waiting.changes if line.startswith("Note")][:_MOST_LOGGED]:
            log.warning("%s", line.partition(": ")[2])
        with contextlib.suppress(OSError):  # then Upload Input is needed again after a restart
            await asyncio.to_thread(files.replace, self._file, waiting.upload.model_dump_json(by_alias=True).encode())

    async def discard(self) -> None:
        async with self._turn:
            self._hold(None)
            self._bridge.notices.pop("upload_refused", None)
            self._latest = await asyncio.to_thread(_recall, self._file)

    async def follow_patch(self) -> None:
        """What is waiting is worked out anew for a patch that has changed."""
        if self.waiting and self._bridge.plan is not self._planned_for:
            async with self._turn:
                if (waiting := self.waiting) and self._bridge.plan.patch.settings.xlights:
                    try:
                        await self._consider(waiting.upload, waiting.sender)
                    except ShowError as error:
                        self.refuse(str(error), waiting.sender)
                else:
                    self._hold(None)


def _read_inputs(body: bytes) -> Inputs:
    inputs = read(Inputs, body)
    inputs.networks()  # refused now, not with every later upload
    return inputs


def _recall(file: Path) -> Upload:
    try:
        with file.open("rb") as opened:
            return read(Upload, opened.read(4 * MAX_UPLOAD))
    except (OSError, ShowError):
        return Upload()
