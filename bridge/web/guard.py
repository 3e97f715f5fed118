"""Who may read, and who may change."""

import hmac
import ipaddress
import socket
from collections.abc import Callable, Collection
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from bridge.patch.model import Web

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


class RefusedError(Exception):
    def __init__(self, status: int, message: str, **details: object) -> None:
        super().__init__(message)
        self.status, self.details = status, details


def is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def guard(settings: Callable[[], Web], made_up_token: str, private: Collection[str]) -> Middleware:
    """`private` are the paths that need the token even to be read."""
    own_name = socket.gethostname().lower()
    own_names = {"localhost", own_name, own_name.partition(".")[0] + ".local"}

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            _check_site(request, own_names | {host.lower() for host in settings().hosts})
            if request.method not in ("GET", "HEAD") or request.path in private:
                _check_token(request, settings(), made_up_token)
            return await handler(request)
        except RefusedError as refusal:
            return web.json_response({"error": str(refusal), **refusal.details}, status=refusal.status)

    return middleware


def _check_site(request: web.Request, names: Collection[str]) -> None:
    host = request.headers.get("Host", "localhost").lower()
    try:
        name = (urlsplit(f"//{host}").hostname or "").rstrip(".")
        # Another site can point its own name at this machine (DNS rebinding), but cannot be an address.
        if name not in names:
            ipaddress.ip_address(name)
    except ValueError:
        raise RefusedError(403, "unknown host name; use the address, or add the name to `web: hosts`") from None
    origin = request.headers.get("Origin")
    foreign_origin = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
    foreign_fetch = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and request.path != "/"
    if foreign_origin or foreign_fetch:
        raise RefusedError(403, "requests from other websites are refused")


def _check_token(request: web.Request, settings: Web, made_up_token: str) -> None:
    # The connection's own address counts too: it may have been made before a reload narrowed `bind`.
    local = request.transport.get_extra_info("sockname") if request.transport else None
    if settings.token is None and is_loopback(settings.bind) and local and is_loopback(local[0]):
        return
    given = request.headers.get("Authorization", "").encode(errors="replace")
    if not hmac.compare_digest(given, f"Bearer {settings.token or made_up_token}".encode()):
        raise RefusedError(401, "this needs the token: it is in the link that the bridge logs at start")
