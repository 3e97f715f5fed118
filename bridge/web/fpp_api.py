"""The part of FPP's API through which xLights uploads. It has no password, so it can do nothing else."""

import asyncio
from importlib import resources

from aiohttp import web

from bridge import __version__
from bridge.convert.xlights.upload import Inputs, Outputs
from bridge.web.guard import RefusedError
from bridge.web.uploads import MAX_UPLOAD, Uploads

DEFINITION = "pixelbridge.xcontroller"

_KINDS: dict[str, type[Inputs] | type[Outputs]] = {"universeInputs": Inputs, "co-pixelStrings": Outputs}
_BODY_TIMEOUT = 12.0  # xLights' own
# A browser adds the first to every POST, and a page can take none of them away.
_BROWSER_HEADERS = ("Origin", "Referer", "Sec-Fetch-Site", "Sec-Fetch-Mode")


def application(uploads: Uploads) -> web.Application:
    async def take(request: web.Request) -> web.Response:
        if (kind := _KINDS.get(request.match_info["name"])) is None:
            return await _agree(request)  # panels, DMX and the like, which we do not drive
        sender = request.remote or "an unknown address"
        try:
            await uploads.receive(kind, await _body(request), sender)
        except RefusedError as refusal:
            uploads.refuse(str(refusal), sender)
            return web.json_response({"status": "error", "error": str(refusal)}, status=refusal.status)
        return await _agree(request)

    app = web.Application(client_max_size=MAX_UPLOAD + 1)
    app.add_routes(
        [
            web.get("/", _greet),
            web.get("/config.php", _greet),
            web.get(f"/{DEFINITION}", _definition),
            web.get("/api/system/info", _info),
            web.get("/api/system/fppd/restart", _agree),
            web.put("/api/settings/restartFlag", _agree),
            web.post("/api/channel/output/{name}", take),
            web.post("/api/configfile/{name}", _agree),
            # xLights skips an upload that equals what it reads here, though the patch may have changed since.
            web.get("/{anything:.*}", _nothing),
        ]
    )
    return app


async def _body(request: web.Request) -> bytes:
    is_browser = request.headers.get("User-Agent", "").startswith("Mozilla/")
    if is_browser or any(name in request.headers for name in _BROWSER_HEADERS):
        raise RefusedError(403, "it came from a web browser; only xLights may upload")
    if request.content_type != "application/json":
        raise RefusedError(415, "it is not JSON; use xLights' FPP driver, as docs/xlights.md says")
    try:
        async with asyncio.timeout(_BODY_TIMEOUT):
            return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise RefusedError(413, f"it is over the limit of {MAX_UPLOAD >> 20} MiB; import the show instead") from None
    except (TimeoutError, ConnectionError, web.RequestPayloadError):
        raise RefusedError(408, "it did not arrive whole; upload again") from None


async def _greet(request: web.Request) -> web.Response:
    words = f"pixelbridge takes xLights' uploads here; its definition for xLights is /{DEFINITION}.\n"
    return web.Response(text=words + "Its own page is on another port, which it logs at start.\n")


async def _definition(request: web.Request) -> web.Response:
    content = (resources.files("bridge") / "data" / DEFINITION).read_bytes()
    return web.Response(body=content, content_type="application/octet-stream")


async def _info(request: web.Request) -> web.Response:
    """The version is that of the API which xLights is to use."""
    return web.json_response({"majorVersion": 9, "minorVersion": 0, "pixelbridge": __version__})


async def _agree(request: web.Request) -> web.Response:
    return web.json_response({"status": "OK"})


async def _nothing(request: web.Request) -> web.Response:
    return web.Response(status=404)
