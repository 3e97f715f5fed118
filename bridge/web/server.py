"""Serves the page, and xLights' uploads, on the addresses that the patch names. Trouble here never stops the pixels."""

import asyncio
import logging
import sys

from aiohttp import web

from bridge.findings import Finding
from bridge.patch.model import Web
from bridge.service.bridge import Bridge
from bridge.text import can_draw
from bridge.web import link
from bridge.web.announcer import Announcement, Announcer
from bridge.web.api import MAX_REQUEST, PRIVATE, Api
from bridge.web.guard import HEADERS, guard
from bridge.web.listener import Listener

log = logging.getLogger("pixelbridge")

_RETRY = 1.0


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


class WebServer:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        self._api = Api(bridge)
        self._token = link.MadeUpToken(bridge.path)
        self._announcer = Announcer()
        self._settings = Web()
        self._changing = asyncio.Lock()
        self._said: dict[str, str] = {}
        page = web.Application(
            middlewares=[guard(lambda: self._settings, self._token, PRIVATE)], client_max_size=MAX_REQUEST
        )
        page.add_routes(self._api.routes())
        page.on_response_prepare.append(_add_headers)
        self._page = Listener(page, self._api.preview.viewers)
        self._uploads: Listener | None = None
        self._follower = asyncio.create_task(self._follow_network())

    async def follow_patch(self) -> None:
        async with self._changing:
            await self._serve_page()
            await self._serve_uploads()

    async def _serve_page(self) -> None:
        new = self._bridge.plan.patch.settings.web
        self._settings = new or self._settings
        why = await self._page.serve((new.bind, new.port) if new else None)
        if new and why:
            fix = "it is tried again every second, or set another `port` or `bind` under `web`"
            self._say("page", logging.ERROR, f"no web page at {new.bind} port {new.port}: {why}; {fix}")
        if new and not why:
            self._publish(new)
        else:
            self._announcer.follow(None)

    def _upload_listener(self) -> Listener:
        """Imported only once a patch asks for uploads, to save memory."""
        from bridge.web import fpp_api, uploads

        self._api.uploads = uploads.Uploads(self._bridge, self._api.saver)
        app = fpp_api.application(self._api.uploads)
        app.on_response_prepare.append(_add_headers)
        return Listener(app)

    async def _serve_uploads(self) -> None:
        new = self._bridge.plan.patch.settings.xlights
        if self._uploads is None:
            if new is None:
                return
            self._uploads = self._upload_listener()
        why = await self._uploads.serve((new.bind, new.port) if new else None)
        self._bridge.notices.pop("no_uploads", None)
        if new and why:
            message = f"xLights cannot upload to {new.bind} port {new.port}: {why}"
            fix = f"see what has the port with `sudo ss -ltnp sport = :{new.port}`, and check `bind`"
            if "denied" in why:
                fix = "use the installed service, or run `sudo sysctl -w net.ipv4.ip_unprivileged_port_start=80`"
            self._bridge.notices["no_uploads"] = Finding("cannot_listen", None, message, fix, ("xlights",))
            self._say("uploads", logging.ERROR, f"{message}; {fix}")
        elif new:
            self._say("uploads", logging.INFO, f"xLights can upload to port {new.port}")

    async def _follow_network(self) -> None:
        """At boot the address may not be there yet, and a port may come free."""
        while True:
            await asyncio.sleep(_RETRY)
            await self.follow_patch()
            if self._api.uploads:
                await self._api.uploads.follow_patch()

    def _say(self, topic: str, level: int, news: str) -> bool:
        """Returns whether it was news."""
        if is_news := news != self._said.get(topic):
            self._said[topic] = news
            log.log(level, "%s", news)
        return is_news

    def _publish(self, settings: Web) -> None:
        token = None  # one that the user chose is not put in the log
        if link.needs_made_up_token(settings):
            try:
                self._token.settle()
            except OSError as error:
                log.warning("the page's token will change at the next start: %s; set `web: token` to keep one", error)
            token = self._token.value
        interfaces = self._bridge.listening.interfaces
        url, addresses = link.url(settings, interfaces, token), link.own_addresses(settings, interfaces)
        if self._say("page", logging.INFO, f"page at {url}") and addresses and can_draw(sys.stderr):
            log.info("", extra={"picture": link.qr_code(url)})
        name = self._bridge.plan.patch.settings.name
        self._announcer.follow(Announcement(name, settings.port, (*addresses,)) if addresses else None)

    async def close(self) -> None:
        self._follower.cancel()
        await self._page.close()
        if self._uploads:
            await self._uploads.close()
        await self._announcer.close()
