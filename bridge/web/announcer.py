"""Announces the page by mDNS. The library runs on a thread of its own, so no frame waits for it."""

import asyncio
import contextlib
import logging
from typing import Any, NamedTuple

from bridge.web.link import announced_host

log = logging.getLogger("pixelbridge")

_TYPE = "_http._tcp.local."


class Announcement(NamedTuple):
    name: str
    port: int
    addresses: tuple[str, ...]


class Announcer:
    def __init__(self) -> None:
        self._wanted: Announcement | None = None
        self._zeroconf: Any = None
        self._changing: asyncio.Task[None] | None = None

    def follow(self, wanted: Announcement | None) -> None:
        """Ask again every second: a change takes a while, and none begins meanwhile."""
        if wanted != self._wanted and (self._changing is None or self._changing.done()):
            self._wanted = wanted
            self._changing = asyncio.create_task(asyncio.to_thread(self._announce, wanted))

    def _announce(self, wanted: Announcement | None) -> None:
        zeroconf, self._zeroconf = self._zeroconf, None
        try:
            if zeroconf:
                zeroconf.close()
            if wanted:
                self._register(wanted)
        except Exception as error:  # the page works without
            log.warning("the page cannot be announced by mDNS: %r", error)

    def _register(self, wanted: Announcement) -> None:
        from zeroconf import ServiceInfo, Zeroconf

        # A dot would end the label, and a number is added if the name is taken.
        label = wanted.name.replace(".", " ").encode()[:56].decode(errors="ignore")
        info = ServiceInfo(
            _TYPE, f"{label}.{_TYPE}", wanted.port, properties={"path": "/"}, server=f"{announced_host()}.",
            parsed_addresses=list(wanted.addresses),
        )  # fmt: skip
        self._zeroconf = Zeroconf(list(wanted.addresses))
        self._zeroconf.register_service(info, allow_name_change=True)

    async def close(self) -> None:
        if self._changing:
            with contextlib.suppress(asyncio.CancelledError):
                await self._changing
            await asyncio.to_thread(self._announce, None)
