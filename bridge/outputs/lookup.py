"""Follows a host name to its present address, on a thread, since a look-up can take seconds."""

import contextlib
import ipaddress
import socket
import threading
from typing import Any, NamedTuple

from bridge.outputs.base import OutputError

INTERVAL = 5.0


class Address(NamedTuple):
    family: socket.AddressFamily
    sockaddr: tuple[Any, ...]


class Lookup:
    """Making one blocks until the first answer. When a later look-up fails, the last address stands."""

    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._stopped = threading.Event()
        try:
            self.address = self._find()[0]
        except (OSError, UnicodeError) as error:
            raise OutputError(f"cannot find the host {host} ({error}); check the name, or use its address") from None
        try:
            ipaddress.ip_address(host)
        except ValueError:
            threading.Thread(target=self._follow, name=host, daemon=True).start()

    def _find(self) -> list[Address]:
        found = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_DGRAM)
        addresses = [Address(family, sockaddr) for family, _, _, _, sockaddr in found]
        # Pixel controllers listen on IPv4, whatever else their name resolves to.
        return [address for address in addresses if address.family == socket.AF_INET] or addresses

    def _follow(self) -> None:
        while not self._stopped.wait(INTERVAL):
            with contextlib.suppress(OSError, UnicodeError):
                if self.address not in (addresses := self._find()):
                    self.address = addresses[0]

    def stop(self) -> None:
        self._stopped.set()
