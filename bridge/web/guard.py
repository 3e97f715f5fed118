"""Who may read, and who may change."""

import hmac
import ipaddress
import socket
from collections.abc import Callable, Collection
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from bridge.patch.model import Web
from bridge.text import is_loopback
from bridge.web.link import MadeUpToken, announced_host

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
_PROXY_HEADERS = ("forwarded", "x-forwarded-", "x-real-ip", "via", "cf-connecting-ip")


class RefusedError(Exception):
    def __init__(self, status: int, message: str, **details: object) -> None:
        super().__init__(message)
        self.status, self.details = status, details


def _host_name(request: web.Request) -> str:
    """Raises ValueError."""
    return (urlsplit(f"//{request.headers.get('Host', 'localhost')}").hostname or "").rstrip(".")


def guard(settings: Callable[[], Web], made_up: MadeUpToken, private: Collection[str]) -> Middleware:
    """`private` are the paths that need the token even to be read."""
    own_name = socket.gethostname().lower()
    own_names = {"localhost", own_name, own_name.partition(".")[0] + ".local", announced_host()}

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            _check_site(request, own_names | {host.lower() for host in settings().hosts})
            if request.method not in ("GET", "HEAD") or request.path in private:
                _check_token(request, settings(), made_up.value)
            return await handler(request)
        except RefusedError as refusal:
            return web.json_response({"error": str(refusal), **refusal.details}, status=refusal.status)

    return middleware


def _check_site(request: web.Request, names: Collection[str]) -> None:
    host = request.headers.get("Host", "localhost").lower()
    try:
        name = _host_name(request)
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


def _is_local(request: web.Request) -> bool:
    """Made on this machine, to a loopback name, and not passed on by a proxy."""
    # The connection's own address counts: it may have been made before a reload narrowed `bind`.
    local = request.transport.get_extra_info("sockname") if request.transport else None
    # Left to its defaults, nginx adds no header and names us by our loopback address, but it speaks HTTP/1.0.
    proxied = request.version < (1, 1) or any(name.lower().startswith(_PROXY_HEADERS) for name in request.headers)
    name = _host_name(request)
    return bool(local and is_loopback(local[0]) and not proxied and (name == "localhost" or is_loopback(name)))


def _check_token(request: web.Request, settings: Web, made_up_token: str) -> None:
    if settings.token is None and is_loopback(settings.bind) and _is_local(request):
        return
    given = request.headers.get("Authorization", "").encode(errors="replace")
    if not hmac.compare_digest(given, f"Bearer {settings.token or made_up_token}".encode()):
        raise RefusedError(
            401, "this needs the token: `web: token` in the patch, or else in the link that `pixelbridge link` prints"
        )
