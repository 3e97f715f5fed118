"""Serves the routes on the address that the patch names. Trouble here never stops the pixels."""

import asyncio
import logging
import os
import secrets

from aiohttp import web
from aiohttp.http import HttpProcessingError

from bridge.inputs.interfaces import address_towards
from bridge.patch.model import Web
from bridge.service.bridge import Bridge
from bridge.web.api import MAX_REQUEST, PRIVATE, Api
from bridge.web.guard import HEADERS, guard, is_loopback

log = logging.getLogger("pixelbridge")

MAX_CONNECTIONS = 64
_RETRY = 1.0
_ELSEWHERE = "198.51.100.1"  # kept for examples, so only the default route leads there


def _not_the_clients_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


class WebServer:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        self._api = Api(bridge)
        self._token = secrets.token_urlsafe(12)
        self._settings = Web()
        self._listener: asyncio.Server | None = None
        self._follower: asyncio.Task[None] | None = None
        self._changing = asyncio.Lock()
        self._said = ""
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
            self._follower = asyncio.create_task(self._follow_network())
        async with self._changing:
            old, new = self._settings, self._bridge.plan.patch.settings.web
            if self._listener and not (new and (new.bind, new.port) == (old.bind, old.port)):
                self._listener.close()
                self._listener = None
                # A moment later, so that the request that saved this patch still gets its answer.
                asyncio.get_running_loop().call_later(0.5, _abort, self._connections())
            if new:
                self._settings = new
                self._say(*await self._listen(new))

    async def _follow_network(self) -> None:
        """At boot the address may not be there yet, and a port may come free."""
        while True:
            await asyncio.sleep(_RETRY)
            await self.follow_patch()

    def _say(self, level: int, news: str) -> None:
        if news != self._said:
            self._said = news
            log.log(level, "%s", news)

    async def _listen(self, settings: Web) -> tuple[int, str]:
        """Returns a line for the log."""
        try:
            loop = asyncio.get_running_loop()
            self._listener = self._listener or await loop.create_server(self._accept, settings.bind, settings.port)
        except OSError as error:
            fix = "it is tried again every second, or set another `port` or `bind` under `web`"
            why = os.strerror(error.errno) if error.errno else "this machine does not have that address"
            return logging.ERROR, f"no web page at {settings.bind} port {settings.port}: {why}; {fix}"
        return logging.INFO, f"page at {self.url}"

    @property
    def url(self) -> str | None:
        if self._listener is None:
            return None
        settings, host = self._settings, self._settings.bind
        if host in ("0.0.0.0", "::"):
            interfaces = self._bridge.listening.interfaces
            addresses = [own.ip for interface in interfaces for own in interface.ipv4 if not own.is_loopback]
            routed = address_towards(_ELSEWHERE)
            best = min(addresses, key=lambda ip: (str(ip) != routed, ip.is_link_local), default=None)
            host = str(best) if best and host != "::" else "localhost"
        # A token that the user chose is not put in the log. On loopback one is needed only through a proxy.
        is_needed = not settings.token and (settings.hosts or not is_loopback(settings.bind))
        token = f"#token={self._token}" if is_needed else ""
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
        if self._follower:
            self._follower.cancel()
        if self._listener:
            self._listener.close()
        if self._runner.server:
            _abort(self._connections())
            await self._runner.cleanup()


def _abort(transports: list[asyncio.Transport]) -> None:
    for transport in transports:
        transport.abort()
