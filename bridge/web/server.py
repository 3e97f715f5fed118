"""Serves the routes on the address that the patch names. Trouble here never stops the pixels."""

import asyncio
import logging
import secrets

from aiohttp import web
from aiohttp.http import HttpProcessingError

from bridge.inputs.interfaces import scan
from bridge.patch.model import Web
from bridge.service.bridge import Bridge
from bridge.web.api import MAX_REQUEST, PRIVATE, Api
from bridge.web.guard import HEADERS, guard, is_loopback

log = logging.getLogger("pixelbridge")

MAX_CONNECTIONS = 64


def _not_the_clients_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


class WebServer:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        self._api = Api(bridge)
        self._token = secrets.token_urlsafe(12)
        self._settings = Web()
        self._listener: asyncio.Server | None = None
        app = web.Application(
            middlewares=[guard(lambda: self._settings, self._token, PRIVATE)], client_max_size=MAX_REQUEST
        )
        app.add_routes(self._api.routes())
        app.on_response_prepare.append(self._add_headers)
        self._runner = web.AppRunner(
            app, access_log=None, shutdown_timeout=0.5, keepalive_timeout=30, auto_decompress=False
        )
        logging.getLogger("aiohttp.server").addFilter(_not_the_clients_fault)

    async def _add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)

    async def follow_patch(self) -> None:
        if self._runner.server is None:
            await self._runner.setup()
        old, new = self._settings, self._bridge.plan.patch.settings.web
        if self._listener and not (new and (new.bind, new.port) == (old.bind, old.port)):
            self._listener.close()
            self._listener = None
            # A moment later, so that the request that saved this patch still gets its answer.
            asyncio.get_running_loop().call_later(0.5, _abort, self._connections())
        if new is None:
            return
        self._settings = new
        if self._listener is None:
            await self._listen(new)
        elif new.token != old.token:
            log.info("page at %s", self.url)

    async def _listen(self, settings: Web) -> None:
        try:
            self._listener = await asyncio.get_running_loop().create_server(self._accept, settings.bind, settings.port)
        except OSError as error:
            log.error("no web page: %s; set another `port` or `bind` under `web`, and reload", error.strerror)
        else:
            log.info("page at %s", self.url)

    @property
    def url(self) -> str | None:
        if self._listener is None:
            return None
        settings, host = self._settings, self._settings.bind
        if host in ("0.0.0.0", "::"):
            addresses = [own.ip for interface in scan() for own in interface.ipv4 if not own.is_loopback]
            host = str(addresses[0]) if addresses and host != "::" else "localhost"
        # A token that the user chose is not put in the log.
        token = "" if settings.token or is_loopback(settings.bind) else f"#token={self._token}"
        return f"http://{f'[{host}]' if ':' in host else host}:{settings.port}/{token}"

    def _connections(self) -> list[asyncio.Transport]:
        assert self._runner.server
        return [handler.transport for handler in self._runner.server.connections if handler.transport]

    def _accept(self) -> asyncio.Protocol:
        """At the limit the oldest connection gives way, so that idle ones cannot lock the user out."""
        assert self._runner.server
        others = [transport for transport in self._connections() if transport not in self._api.preview.viewers]
        _abort(others[: max(0, len(others) + 1 - MAX_CONNECTIONS)])
        return self._runner.server()

    async def close(self) -> None:
        if self._listener:
            self._listener.close()
        if self._runner.server:
            _abort(self._connections())
            await self._runner.cleanup()


def _abort(transports: list[asyncio.Transport]) -> None:
    for transport in transports:
        transport.abort()
