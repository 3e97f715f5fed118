"""One HTTP port, which follows the patch and limits its connections."""

import asyncio
import logging
import os
from collections.abc import Container

from aiohttp import web
from aiohttp.http import HttpProcessingError

MAX_CONNECTIONS = 64


def _not_the_clients_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


class Listener:
    def __init__(self, app: web.Application, lasting: Container[asyncio.BaseTransport] = ()) -> None:
        """`lasting` connections have a limit of their own."""
        self._lasting = lasting
        self._server: asyncio.Server | None = None
        self.address: tuple[str, int] | None = None  # while it is served
        self._runner = web.AppRunner(
            app, access_log=None, shutdown_timeout=0.5, keepalive_timeout=30, auto_decompress=False
        )
        logging.getLogger("aiohttp.server").addFilter(_not_the_clients_fault)

    async def serve(self, address: tuple[str, int] | None) -> str:
        """Returns why the address cannot be had, if it cannot."""
        loop = asyncio.get_running_loop()
        if self._server and address != self.address:
            self._server.close()
            self._server = self.address = None
            # A moment later, so that the request that saved this patch still gets its answer.
            loop.call_later(0.5, _abort, self._connections())
        if address and not self._server:
            if self._runner.server is None:
                await self._runner.setup()
            try:
                self._server, self.address = await loop.create_server(self._accept, *address), address
            except OSError as error:
                return os.strerror(error.errno) if error.errno else "this machine does not have that address"
        return ""

    def _connections(self) -> list[asyncio.Transport]:
        assert self._runner.server
        return [handler.transport for handler in self._runner.server.connections if handler.transport]

    def _accept(self) -> asyncio.Protocol:
        """At the limit the oldest connection gives way, so that idle ones cannot lock the user out."""
        assert self._runner.server
        others = [transport for transport in self._connections() if transport not in self._lasting]
        _abort(others[: max(0, len(others) + 1 - MAX_CONNECTIONS)])
        return self._runner.server()

    async def close(self) -> None:
        if self._server:
            self._server.close()
        if self._runner.server:
            _abort(self._connections())
            await self._runner.cleanup()


def _abort(transports: list[asyncio.Transport]) -> None:
    for transport in transports:
        transport.abort()
