import argparse
import http.client
import json
import shutil
import sys
import textwrap
import time
import urllib.request
from collections.abc import Iterator
from typing import Any

from bridge.cli.errors import CommandError
from bridge.cli.screen import screen
from bridge.cli.table import table
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.text import printable

_MAX_REPLY = 16 << 20


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("address", nargs="?", default="127.0.0.1:8080", help="of the page; default: 127.0.0.1:8080")
    parser.add_argument("--once", action="store_true", help="print one view and exit")


def run(args: argparse.Namespace) -> int:
    view = _view(args.address)
    if args.once:
        print("\n".join(view))
        return 0
    with screen() as show:
        while True:
            show(view)
            time.sleep(1)
            try:
                view = _view(args.address)
            except CommandError as error:
                view = [printable(str(error))]


def _view(address: str) -> list[str]:
    base = address.partition("#")[0].rstrip("/")
    if not base.startswith(("http://", "https://")):
        base = f"http://{base}" + ":8080" * (":" not in base)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"{base}/api/status", timeout=3) as reply:
            return list(_lines(json.loads(reply.read(_MAX_REPLY))))
    except (OSError, http.client.HTTPException) as error:
        reason = getattr(error, "reason", error)
        raise CommandError(f"no bridge answers at {base} ({reason}); is it running, with `web` on?", 1) from None
    except (ValueError, LookupError, TypeError):
        raise CommandError(f"what answers at {base} is not a pixelbridge", 1) from None


def _lines(status: dict[str, Any]) -> Iterator[str]:
    yield printable(f"{status['name']}: {status['patch']['file']}, up {status['uptime']:.0f} s")
    yield ""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 10_000
    for finding in status["findings"]:
        where = f"line {finding['line']}: " if finding["line"] else ""
        words = "; ".join(filter(None, [finding["message"], finding["fix"]]))
        yield from textwrap.wrap(printable(f"! {where}{words}"), width, subsequent_indent="  ")
    if not status["findings"]:
        yield "No findings."
    yield ""
    sources = [
        [s["name"] or "-", s["address"], f"{PROTOCOL_TITLES[s['protocol']]} {s['sends']}",
         "-" if s["priority"] is None else s["priority"], f"{s['fps']:.0f}", s["lost"]]
        for s in status["sources"]
    ]  # fmt: skip
    yield from table([["SOURCE", "ADDRESS", "SENDS", "PRIORITY", "FPS", "LOST"], *sources])
    yield ""
    outputs = [
        [
            o["name"],
            o["backend"],
            o["state"],
            f"{o['fps']:.0f} of {o['max_fps']:.0f}",
            o["skipped"],
            f"{o['amps']:.1f}",
        ]
        for o in status["outputs"]
    ]
    yield from table([["OUTPUT", "BACKEND", "STATE", "FPS", "SKIPPED", "AMPS"], *outputs])
    if (master := status.get("master")) and (master["blackout"] or master["brightness"] < 1):
        yield "BLACKOUT is on" if master["blackout"] else f"The master is at {master['brightness']:.0%}"
    for chain in status["chains"]:
        if chain["test"]:
            yield printable(f"{chain['name']} shows the test pattern {chain['test']['pattern']}")
