"""The page's link, and the token in it."""

import contextlib
import io
import re
import secrets
import socket
from collections.abc import Sequence
from pathlib import Path

from bridge import files
from bridge.inputs.interfaces import Interface, address_towards
from bridge.patch.model import Web
from bridge.text import is_loopback

_ELSEWHERE = "198.51.100.1"  # kept for examples, so only the default route leads there


def announced_host() -> str:
    """Not the machine's own, which its mDNS daemon would defend by renaming the machine."""
    return f"pixelbridge-{re.sub('[^a-z0-9-]', '', socket.gethostname().lower().partition('.')[0])[:40]}.local"


def needs_made_up_token(settings: Web) -> bool:
    """On loopback one is needed only through a proxy."""
    return not settings.token and bool(settings.hosts or not is_loopback(settings.bind))


def token_file(patch: Path) -> Path:
    return patch.with_name(patch.name + ".token")


def kept_token(patch: Path) -> str | None:
    """Raises OSError if there is a file that cannot be read."""
    with contextlib.suppress(FileNotFoundError), token_file(patch).open("rb") as file:
        token = file.read(200).decode(errors="replace").strip()
        return token if re.fullmatch(r"[\w-]{16,}", token, re.ASCII) else None
    return None


class MadeUpToken:
    """Kept beside the patch once it is in use, so that a phone that was let in stays in."""

    def __init__(self, patch: Path) -> None:
        self._patch, self._is_settled = patch, False
        self.value = secrets.token_urlsafe(12)

    def settle(self) -> None:
        """Raises OSError, once, if it will not outlast this run."""
        if not self._is_settled:
            self._is_settled = True
            if kept := kept_token(self._patch):
                self.value = kept
            else:
                files.replace(token_file(self._patch), f"{self.value}\n".encode(), secret=True)


def own_addresses(settings: Web, interfaces: Sequence[Interface]) -> list[str]:
    """Those by which other machines reach the page, the likeliest first."""
    addresses = [own.ip for interface in interfaces for own in interface.ipv4 if not own.is_loopback]
    routed = address_towards(_ELSEWHERE)
    ranked = sorted(addresses, key=lambda ip: (str(ip) != routed, ip.is_link_local))
    return [str(ip) for ip in ranked if settings.bind in ("0.0.0.0", str(ip))]


def url(settings: Web, interfaces: Sequence[Interface], token: str | None) -> str:
    host = settings.bind
    if host in ("0.0.0.0", "::"):
        host = next(iter(own_addresses(settings, interfaces)), "localhost")
    return f"http://{f'[{host}]' if ':' in host else host}:{settings.port}/" + f"#token={token}" * bool(token)


def qr_code(link: str) -> str:
    """For a terminal of any colours: its own are set."""
    import segno

    drawn = io.StringIO()
    segno.make(link, micro=False).terminal(drawn, compact=True, border=2)
    return "".join(f"\x1b[97;40m{line}\x1b[0m\n" for line in drawn.getvalue().splitlines())
