"""The routes. docs/web.md describes them."""

import asyncio
import json
import re
from collections.abc import Callable
from functools import partial
from importlib import resources
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

from aiohttp import web
from pydantic import BaseModel, BeforeValidator, Field

from bridge.diagnosis import channels
from bridge.diagnosis.status import status
from bridge.diagnosis.trace import trace
from bridge.engine.plan import plan_from_text
from bridge.inputs.sockets import why_not_servable
from bridge.mapping.patterns import PATTERNS
from bridge.patch import PatchError, Problem
from bridge.patch.document import MAX_BYTES
from bridge.patch.fields import COLOURS, Rgb, parse_colour
from bridge.patch.model import Web
from bridge.patch.reader import read_file
from bridge.service.bridge import Bridge
from bridge.text import decode, quoted, suggestion
from bridge.web import metrics, patch_file
from bridge.web.forms import Forms
from bridge.web.guard import RefusedError
from bridge.web.playing import PlayRoutes
from bridge.web.preview import Preview, layout
from bridge.web.requests import body, described, invalid
from bridge.web.sequences import Sequences
from bridge.web.setup import Setup

if TYPE_CHECKING:
    from bridge.web.uploads import Uploads

MAX_REQUEST = MAX_BYTES + 512 * 1024
PRIVATE = ("/api/patch", "/api/form")  # they tell what is in the file

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}
_LOOP_IS_STUCK = 2.0
_CACHE_FACTOR = 20  # an answer is kept for this many times what it cost, so polling takes 5 % at most


class _TestRequest(BaseModel):
    chain: str
    pattern: str | None
    colour: Annotated[Rgb, BeforeValidator(parse_colour)] = COLOURS["white"]
    seconds: float = Field(default=30, gt=0, le=600)


class _MasterRequest(BaseModel):
    brightness: float | None = Field(default=None, ge=0, le=1)
    blackout: bool | None = None


class _PatchRequest(BaseModel):
    text: str
    revision: str = ""


class _UploadRequest(BaseModel):
    revision: str


class Api:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        self.preview = Preview(bridge)
        self._cache: dict[str, tuple[float, object, bytes]] = {}
        self.saver = patch_file.Saver(bridge)
        self.uploads: Uploads | None = None  # once a patch has asked for them
        folder = resources.files("bridge.web") / "static"
        self._files = {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._static),
            web.get("/static/{name}", self._static),
            web.get("/healthz", self._health),
            web.get("/metrics", self._metrics),
            web.get("/api/status", self._status),
            web.get("/api/layout", self._layout),
            web.get("/api/preview", self.preview.serve),
            web.get("/api/trace", self._trace),
            web.post("/api/test", self._test),
            web.get("/api/patch", self._read_patch),
            web.put("/api/patch", self._save_patch),
            web.post("/api/check", self._check_patch),
            web.get("/api/upload", self._read_upload),
            web.post("/api/upload", self._apply_upload),
            web.delete("/api/upload", self._discard_upload),
            web.post("/api/master", self._master),
            web.get("/api/channels", self._channels),
            web.get("/api/history", self._history),
            *Forms(self._bridge, self.saver).routes(),
            *Sequences(self._bridge).routes(),
            *PlayRoutes(self._bridge).routes(),
            *Setup(self._bridge, self.saver).routes(),
        ]

    async def _static(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        return web.Response(body=self._files[name], content_type=_TYPES[name.rpartition(".")[2]], charset="utf-8")

    async def _health(self, request: web.Request) -> web.Response:
        alive = monotonic() - self._bridge.ticked_at < _LOOP_IS_STUCK
        return web.Response(text="ok\n" if alive else "the frame loop is stuck\n", status=200 if alive else 503)

    def _cached(self, name: str, build: Callable[[], bytes], content_type: str = "application/json") -> web.Response:
        until, plan, content = self._cache.get(name, (0.0, None, b""))
        if (started := monotonic()) >= until or plan is not self._bridge.plan:
            content = build()
            self._cache[name] = (
                started + min(1, (monotonic() - started) * _CACHE_FACTOR),
                self._bridge.plan,
                content,
            )
        return web.Response(body=content, headers={"Content-Type": content_type})

    async def _status(self, request: web.Request) -> web.Response:
        return self._cached("status", lambda: json.dumps(status(self._bridge)).encode())

    async def _layout(self, request: web.Request) -> web.Response:
        return self._cached("layout", lambda: json.dumps(layout(self._bridge)).encode())

    async def _metrics(self, request: web.Request) -> web.Response:
        kind = "text/plain; version=0.0.4; charset=utf-8"
        return self._cached("metrics", lambda: metrics.render(status(self._bridge)), kind)

    async def _trace(self, request: web.Request) -> web.Response:
        try:
            return web.json_response(trace(self._bridge.engine, request.query["chain"], int(request.query["pixel"])))
        except (LookupError, ValueError):
            raise RefusedError(404, "give `chain`, the name of a chain, and `pixel`, counted from 1") from None

    async def _test(self, request: web.Request) -> web.Response:
        test = await body(request, _TestRequest)
        if test.pattern is not None and test.pattern not in PATTERNS:
            raise RefusedError(400, f"unknown pattern {quoted(test.pattern)}; {suggestion(test.pattern, PATTERNS)}")
        try:
            self._bridge.set_test(test.chain, test.pattern, test.colour, test.seconds)
        except KeyError:
            raise RefusedError(404, f"no chain is named {quoted(test.chain)}") from None
        self._cache.clear()
        return web.json_response({})

    async def _master(self, request: web.Request) -> web.Response:
        wanted = (await body(request, _MasterRequest)).model_dump(exclude_none=True)
        self._bridge.set_master(self._bridge.engine.master._replace(**wanted))
        self._cache.clear()
        return web.json_response(self._bridge.engine.master._asdict())

    async def _channels(self, request: web.Request) -> web.Response:
        bridge, protocol, number = self._bridge, request.query.get("protocol", ""), request.query.get("universe", "")
        if protocol not in bridge.engine.receivers or not re.fullmatch("[0-9]{1,7}", number):
            raise RefusedError(404, "give `protocol` (artnet, sacn or ddp) and `universe`")
        return web.json_response(channels.view(bridge.engine, bridge.taps, protocol, int(number), monotonic()))

    async def _history(self, request: web.Request) -> web.Response:
        self._bridge.listening.watched_at = monotonic()
        now, samples = monotonic(), self._bridge.diagnosis.history.samples
        rows = [
            {"ago": round(now - s.at, 1), "fps": round(s.fps, 1), "lost": s.lost, "amps": round(s.amps, 2)}
            for s in samples
        ]
        return web.json_response({"samples": rows})

    async def _read_patch(self, request: web.Request) -> web.Response:
        try:
            text, doubts = await asyncio.to_thread(read_file, self._bridge.path)
        except PatchError as error:
            raise RefusedError(500, str(error)) from None
        reply = {"file": self._bridge.plan.file, "text": text, "revision": patch_file.revision(text)}
        return web.json_response(reply | {"problems": described(doubts, self._bridge.plan.file)})

    async def _check_patch(self, request: web.Request) -> web.Response:
        edit = await body(request, _PatchRequest)
        async with self.saver.editing:
            return web.json_response({"problems": await self._checked(_as_saved(edit.text))})

    async def _save_patch(self, request: web.Request) -> web.Response:
        edit = await body(request, _PatchRequest)
        text = _as_saved(edit.text)
        async with self.saver.editing:
            warnings = await self._checked(text)
            try:
                await self.saver.save(text, edit.revision)
            except PatchError as error:
                raise invalid(error) from None
        return web.json_response({"revision": patch_file.revision(text), "problems": warnings})

    async def _read_upload(self, request: web.Request) -> web.Response:
        if self.uploads:
            await self.uploads.follow_patch()
        if (waiting := self.uploads.waiting if self.uploads else None) is None:
            return web.json_response({})
        return web.json_response({"sender": waiting.sender, "revision": waiting.revision, "changes": waiting.changes})

    async def _apply_upload(self, request: web.Request) -> web.Response:
        asked = await body(request, _UploadRequest)
        if self.uploads is None:
            raise RefusedError(409, "no upload is waiting")
        await self.uploads.apply(asked.revision)
        return web.json_response({})

    async def _discard_upload(self, request: web.Request) -> web.Response:
        if self.uploads:
            await self.uploads.discard()
        self._cache.clear()
        return web.json_response({})

    async def _checked(self, text: str) -> list[dict[str, Any]]:
        """The warnings. Errors are refused."""
        try:
            plan = await self._bridge.background.run(partial(plan_from_text, text, self._bridge.plan.file))
        except PatchError as error:
            raise invalid(error) from None
        if problem := _unusable_address(plan.patch.settings.web, self._bridge.plan.patch.settings.web):
            raise invalid(PatchError(plan.file, [plan.patch.document.locate(problem)]))
        return described(plan.warnings, plan.file)


def _unusable_address(new: Web | None, old: Web | None) -> Problem | None:
    """Saving it would take the page away from the one who could fix it."""
    if new is None or old is None or (new.bind, new.port) == (old.bind, old.port):
        return None
    if why := why_not_servable(new.bind, 0 if new.port == old.port else new.port):
        return Problem(("web",), f"the page cannot move to {new.bind} port {new.port}: {why}", "choose another")
    return None


def _as_saved(text: str) -> str:
    raw = text.encode(errors="replace")
    if len(raw) > MAX_BYTES:
        raise RefusedError(413, f"the patch is larger than the limit of {MAX_BYTES >> 20} MiB")
    return decode(b"\xef\xbb\xbf" + raw)
