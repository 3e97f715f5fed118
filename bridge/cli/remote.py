"""Asks a running bridge, through its page."""

import argparse
import contextlib
import http.client
import json
import urllib.error
import urllib.request
from pathlib import Path
from typing import Any, NamedTuple, Self

from bridge.cli.errors import CommandError
from bridge.cli.files import patch_in

_MAX_REPLY = 16 << 20
_USUAL_ADDRESS = "127.0.0.1:8080"
_USUAL_PATCHES = (Path("patch.yaml"), Path("/etc/pixelbridge/patch.yaml"))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--patch", type=Path, help="of a bridge on this machine; default: patch.yaml, or the service's")
    where.add_argument(
        "--address", metavar="LINK", help="of its page, with any #token=, as `pixelbridge link` prints it"
    )


class Remote(NamedTuple):
    base: str
    token: str = ""

    @classmethod
    def at(cls, link: str) -> Self:
        address, _, fragment = link.partition("#")
        base = address.rstrip("/")
        if not base.startswith(("http://", "https://")):
            base = f"http://{base}" + ":8080" * (":" not in base)
        return cls(base, fragment.removeprefix("token="))

    @classmethod
    def chosen(cls, args: argparse.Namespace) -> Self:
        path = patch_in(args.patch) if args.patch else next(filter(_is_readable, _USUAL_PATCHES), None)
        if args.address or path is None:
            return cls.at(args.address or _USUAL_ADDRESS)
        from bridge.engine.plan import load_plan
        from bridge.web import link

        if (settings := load_plan(path).patch.settings.web) is None:
            raise CommandError("the bridge is reached through its page; remove `web: false` from the patch", 1)
        token = settings.token
        with contextlib.suppress(OSError):  # the bridge will say that it needs one
            token = token or link.kept_token(path)
        return cls.at(link.url(settings, (), token))

    def ask(self, method: str, route: str, body: object = None) -> Any:
        headers = {"Content-Type": "application/json", "Authorization": f"Bearer {self.token}"}
        data = None if body is None else json.dumps(body).encode()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            try:
                request = urllib.request.Request(self.base + route, data, headers, method=method)
                with direct.open(request, timeout=3 if method == "GET" else 15) as reply:
                    return json.loads(reply.read(_MAX_REPLY))
            except urllib.error.HTTPError as refusal:
                answer = json.loads(refusal.read(_MAX_REPLY))
                fix = "; add --force to overwrite it" if answer.get("exists") else ""
                fix += "; use sudo, or give that link as --address" * (refusal.status == 401)
                raise CommandError(
                    f"{answer['error']}{fix}", 2 if refusal.status in (400, 404, 409, 422) else 1
                ) from None
        except (OSError, http.client.HTTPException) as error:
            reason = getattr(error, "reason", error)
            raise CommandError(
                f"no bridge answers at {self.base} ({reason}); is it running, with `web` on?", 1
            ) from None
        except (ValueError, LookupError, TypeError, AttributeError):
            raise self.stranger() from None

    def stranger(self) -> CommandError:
        return CommandError(f"what answers at {self.base} is not a pixelbridge", 1)


def _is_readable(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb"):
        return True
    return False
