"""The routes behind the page's forms, which change the patch's text for the user."""

import asyncio
import difflib
import json
from collections.abc import Callable, Sequence
from functools import cache, partial
from time import monotonic
from typing import Any

from aiohttp import web
from pydantic import BaseModel, Field

from bridge.chips import CHIPS
from bridge.engine.plan import Plan, plan_from_text
from bridge.outputs.schema import schema
from bridge.patch import PatchError, editing
from bridge.patch.chains import LAYOUT_KEYS
from bridge.patch.changes import Action, Change, changed, repaired
from bridge.patch.outline import Outline
from bridge.patch.reader import read_text
from bridge.service.bridge import Bridge
from bridge.web import patch_file
from bridge.web.guard import RefusedError
from bridge.web.requests import body, described, invalid

_SECTIONS = ("outputs", "chains", "supplies", "chips")
_MOST_LINES = 40


class _Change(BaseModel):
    place: tuple[int | str, ...] = Field(min_length=1, max_length=10)
    value: Any = None
    action: Action = "set"


class _Revision(BaseModel):
    revision: str


class _Edit(_Revision):
    changes: list[_Change] = Field(default=[], max_length=100)
    mend: str | None = None  # in place of changes: that of a standing finding, by its words
    save: bool = False


class Forms:
    def __init__(self, bridge: Bridge, saver: patch_file.Saver) -> None:
        self._bridge, self._saver = bridge, saver

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/form", self._form), web.post("/api/edit", self._edit), web.post("/api/undo", self._undo)]

    async def _form(self, request: web.Request) -> web.Response:
        work = partial(_form, self._bridge.plan, self._bridge.revision)
        return web.Response(text=await self._bridge.background.run(work), content_type="application/json")

    def _running_text(self, revision: str) -> str:
        """What the user sees is the running patch, so the file must be that."""
        plan, is_current = self._bridge.plan, revision == self._bridge.revision
        try:
            text = read_text(self._bridge.path)
        except PatchError as error:
            raise RefusedError(500, str(error)) from None
        if not is_current:
            raise RefusedError(409, "the patch has changed meanwhile; look at it again")
        if not plan.patch.document.is_of(text):
            raise RefusedError(409, "the file has changes that are not running; check and save them in the text editor")
        return text

    async def _edit(self, request: web.Request) -> web.Response:
        edit = await body(request, _Edit)
        async with self._saver.editing:
            old, text = self._bridge.plan, await asyncio.to_thread(self._running_text, edit.revision)
            asked = [Change(change.place, change.value, change.action) for change in edit.changes]
            changes, make = (self._edit_of(edit.mend), repaired) if edit.mend else (asked, changed)
            try:
                new_text, reply = await self._bridge.background.run(partial(_outcome, old, text, changes, make))
                if edit.save and new_text != text:
                    await self._saver.save(new_text, patch_file.revision(text))
            except editing.EditError as error:
                raise RefusedError(422, str(error)) from None
            except PatchError as error:
                raise invalid(error) from None
        return web.json_response(reply | {"revision": self._bridge.revision})

    def _edit_of(self, words: str) -> Sequence[Change]:
        for finding in self._bridge.engine.findings.standing(monotonic()):
            if finding.mend and finding.mend.words == words:
                return finding.mend.changes
        raise RefusedError(409, "that finding has gone meanwhile")

    async def _undo(self, request: web.Request) -> web.Response:
        """The two files change places, so a second one brings the change back."""
        asked = await body(request, _Revision)
        async with self._saver.editing:
            text = await asyncio.to_thread(self._running_text, asked.revision)
            if not (backup := patch_file.backup_of(self._bridge.path)).exists():
                raise RefusedError(404, "there is no earlier patch to go back to")
            if self._saver.last_saved not in (None, patch_file.revision(text)):
                raise RefusedError(409, "the file has been edited since the last save, and that edit would be lost")
            try:
                await self._saver.save(await asyncio.to_thread(read_text, backup), patch_file.revision(text))
            except PatchError as error:
                raise invalid(error) from None
        return web.json_response({"revision": self._bridge.revision})


_schema = cache(schema)


def _form(plan: Plan, revision: str) -> str:
    data = editing.read(plan.patch.document.text)
    sections: dict[str, Any] = {key: data.get(key) or {} for key in _SECTIONS}
    made: list[list[str]] = [[] for _ in sections["chains"]]
    for chain in plan.patch.chains:
        made[int(chain.place[1])].append(chain.name)
    choices = {
        "chip": [*sections["chips"], *CHIPS],
        "output": [*sections["outputs"]],
        "supply": [*sections["supplies"]],
    }
    known = {"schema": _schema(), "choices": choices, "layout_keys": LAYOUT_KEYS}
    return json.dumps({"revision": revision, "data": sections, "made": made, **known})


def _outcome(
    old: Plan, text: str, changes: Sequence[Change], make: Callable[[str, Sequence[Change]], str]
) -> tuple[str, dict[str, Any]]:
    if any(change.place[0] in ("web", "xlights", "mqtt") for change in changes):
        raise editing.EditError("who may reach the bridge is changed only in the text editor")
    new_text = make(text, changes)
    new = plan_from_text(new_text, old.file)
    chains, outputs = {chain.name: chain for chain in old.patch.chains}, old.patch.outputs
    edited = {change.place[:2] for change in changes if change.action != "remove" or change.place[2:]}
    touched = [
        chain
        for chain in new.patch.chains
        if chain != chains.get(chain.name)
        or new.patch.outputs[chain.output] != outputs.get(chain.output)
        or chain.place in edited
    ]
    lines = difflib.unified_diff(text.split("\n"), new_text.split("\n"), n=0, lineterm="")
    known = {warning.message for warning in old.warnings}
    warnings = [warning for warning in new.warnings if warning.place[:2] in edited or warning.message not in known]
    return new_text, {
        "problems": described(warnings, new.file),
        "unlinks": len(Outline(new_text).aliases) < len(Outline(text).aliases),
        "lines": [line[:300] for line in list(lines)[2:] if line[0] != "@"][:_MOST_LINES],
        "chains": [
            {"name": chain.name, "entry": chain.place[1], "pixels": chain.pixels, "max_amps": chain.max_amps,
             "max_fps": round(new.timings[chain.output].max_fps, 1), "amps": round(chain.full_white_amps, 2)}
            for chain in touched
        ],
    }  # fmt: skip
