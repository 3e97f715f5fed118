"""The routes of the guided set-up, which runs drafts until it writes the first patch."""

import asyncio
from functools import partial

from aiohttp import web
from pydantic import BaseModel

from bridge import files
from bridge.engine.plan import plan_from_text
from bridge.outputs.machine import Machine
from bridge.patch import PatchError
from bridge.service import setup, survey
from bridge.service.bridge import Bridge
from bridge.web import patch_file
from bridge.web.guard import RefusedError
from bridge.web.requests import body, described, invalid


class _Step(BaseModel):
    answers: setup.Answers
    finish: bool = False


class Setup:
    def __init__(self, bridge: Bridge, saver: patch_file.Saver) -> None:
        self._bridge, self._saver = bridge, saver
        self._surveying = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [web.post("/api/survey", self._survey), web.post("/api/setup", self._step)]

    async def _survey(self, request: web.Request) -> web.Response:
        def search() -> list[survey.Found]:
            return [*survey.devices(Machine()), *survey.controllers(self._bridge.listening.interfaces)]

        async with self._surveying:
            return web.json_response({"outputs": [found._asdict() for found in await asyncio.to_thread(search)]})

    async def _step(self, request: web.Request) -> web.Response:
        step, bridge = await body(request, _Step), self._bridge
        async with self._saver.editing:
            if not bridge.is_setting_up or bridge.path.exists():
                raise RefusedError(409, f"{bridge.path} exists already; if it is not running yet, reload the bridge")
            try:
                text = (setup.finished if step.finish else setup.draft)(step.answers)
                plan = await bridge.background.run(partial(plan_from_text, text, str(bridge.path)))
                if refusal := await bridge.reload(text):
                    raise refusal
            except PatchError as error:
                raise invalid(error) from None
            except ValueError as error:
                raise RefusedError(400, str(error)) from None
            if step.finish:
                await self._write(text, step.answers)
        return web.json_response({"problems": described(plan.warnings, plan.file)})

    async def _write(self, text: str, answers: setup.Answers) -> None:
        try:
            await asyncio.to_thread(files.replace, self._bridge.path, text.encode())
        except OSError as error:
            await self._bridge.reload(setup.draft(answers))
            raise RefusedError(500, patch_file.Save(self._bridge.path).explain(error)) from None
        await self._bridge.reload()
