"""The connection to the broker. Importing this needs aiomqtt."""

import ssl
from pathlib import Path
from typing import Any

import aiomqtt


class Client(aiomqtt.Client):
    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt watches the socket a turn of the loop later, even if the broker has closed it by then."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0 and client.want_write():
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)

    async def __aexit__(self, *details: Any) -> None:
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # unless it is looked at, asyncio logs it with a traceback
        await super().__aexit__(*details)


def tls_context(ca: Path | None) -> ssl.SSLContext:
    """Trusts the file's certificates, or else the system's. Raises OSError."""
    context = ssl.create_default_context(cafile=ca)
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # on since Python 3.13; it refuses what most guides have one make
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # so `ca` may be the broker's own certificate
    return context
