"""The routes. docs/web.md describes them."""

import asyncio
import json
from collections.abc import Callable, Iterable
from functools import partial
from importlib import resources
from time import monotonic
from typing import Annotated, Any, TypeVar

from aiohttp import web
from pydantic import BaseModel, BeforeValidator, Field, ValidationError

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
from bridge.web.guard import RefusedError
from bridge.web.preview import Preview, layout
from bridge.web.uploads import Uploads

MAX_REQUEST = MAX_BYTES + 512 * 1024
PRIVATE = ("/api/patch",)  # it may hold the token

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}
_BODY_TIMEOUT = 15.0
_LOOP_IS_STUCK = 2.0
_CACHE_FACTOR = 20  # an answer is kept for this many times what it cost, so polling takes 5 % at most

B = TypeVar("B", bound=BaseModel)


class _TestRequest(BaseModel):
    chain: str
    pattern: str | None
    colour: Annotated[Rgb, BeforeValidator(parse_colour)] = COLOURS["white"]
    seconds: float = Field(default=30, gt=0, le=600)


class _PatchRequest(BaseModel):
    text: str
    revision: str = ""


class _UploadRequest(BaseModel):
    revision: str


class Api:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        self.preview = Preview(bridge)
        self._editing = asyncio.Lock()
        self._cache: dict[str, tuple[float, object, bytes]] = {}
        self._saver = patch_file.Saver(bridge)
        self.uploads = Uploads(bridge, self._saver)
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
        until, plan, body = self._cache.get(name, (0.0, None, b""))
        if (started := monotonic()) >= until or plan is not self._bridge.plan:
            body = build()
            self._cache[name] = (
                started + min(1, (monotonic() - started) * _CACHE_FACTOR),
                self._bridge.plan,
                body,
            )
        return web.Response(body=body, headers={"Content-Type": content_type})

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
        test = await _body(request, _TestRequest)
        if test.pattern is not None and test.pattern not in PATTERNS:
            raise RefusedError(400, f"unknown pattern {quoted(test.pattern)}; {suggestion(test.pattern, PATTERNS)}")
        try:
            self._bridge.set_test(test.chain, test.pattern, test.colour, test.seconds)
        except KeyError:
            raise RefusedError(404, f"no chain is named {quoted(test.chain)}") from None
        self._cache.clear()
        return web.json_response({})

    async def _read_patch(self, request: web.Request) -> web.Response:
        try:
            text, doubts = await asyncio.to_thread(read_file, self._bridge.path)
        except PatchError as error:
            raise RefusedError(500, str(error)) from None
        reply = {"file": self._bridge.plan.file, "text": text, "revision": patch_file.revision(text)}
        return web.json_response(reply | {"problems": self._described(doubts)})

    async def _check_patch(self, request: web.Request) -> web.Response:
        edit = await _body(request, _PatchRequest)
        async with self._editing:
            return web.json_response({"problems": await self._checked(_as_saved(edit.text))})

    async def _save_patch(self, request: web.Request) -> web.Response:
        edit = await _body(request, _PatchRequest)
        text = _as_saved(edit.text)
        async with self._editing:
            warnings = await self._checked(text)
            try:
                await self._saver.save(text, edit.revision)
            except PatchError as error:
                raise self._invalid(error) from None
        return web.json_response({"revision": patch_file.revision(text), "problems": warnings})

    async def _read_upload(self, request: web.Request) -> web.Response:
        if (waiting := self.uploads.waiting) is None:
            return web.json_response({})
        return web.json_response({"sender": waiting.sender, "revision": waiting.revision, "changes": waiting.changes})

    async def _apply_upload(self, request: web.Request) -> web.Response:
        await self.uploads.apply((await _body(request, _UploadRequest)).revision)
        return web.json_response({})

    async def _discard_upload(self, request: web.Request) -> web.Response:
        await self.uploads.discard()
        self._cache.clear()
        return web.json_response({})

    async def _checked(self, text: str) -> list[dict[str, Any]]:
        """The warnings. Errors are refused."""
        try:
            plan = await self._bridge.background.run(partial(plan_from_text, text, self._bridge.plan.file))
        except PatchError as error:
            raise self._invalid(error) from None
        if problem := _unusable_address(plan.patch.settings.web, self._bridge.plan.patch.settings.web):
            raise self._invalid(PatchError(plan.file, [plan.patch.document.locate(problem)]))
        return self._described(plan.warnings)

    def _invalid(self, error: PatchError) -> RefusedError:
        return RefusedError(422, "the patch has errors", problems=self._described(error.problems))

    def _described(self, problems: Iterable[Problem]) -> list[dict[str, Any]]:
        file = self._bridge.plan.file
        return [{"line": p.line, "warning": p.warning, "text": p.describe(file)} for p in problems]


def _unusable_address(new: Web | None, old: Web | None) -> Problem | None:
    """Saving it would take the page away from the one who could mend it."""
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


async def _body(request: web.Request, model: type[B]) -> B:
    # No form on another site can send this type without the browser asking us first.
    if request.content_type != "application/json":
        raise RefusedError(415, "send JSON, as Content-Type: application/json")
    try:
        async with asyncio.timeout(_BODY_TIMEOUT):
            return model.model_validate_json(await request.read())
    except (TimeoutError, ConnectionError, web.RequestPayloadError):
        raise RefusedError(408, "the request did not arrive whole") from None
    except ValidationError as error:
        first = error.errors()[0]
        raise RefusedError(400, f"{'.'.join(map(str, first['loc'])) or 'body'}: {first['msg']}") from None
