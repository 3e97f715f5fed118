import argparse
import shutil
import sys
import textwrap
import time
from collections.abc import Iterator
from typing import Any

from bridge.cli.errors import CommandError
from bridge.cli.remote import Remote
from bridge.cli.screen import screen
from bridge.cli.table import table
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.text import printable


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
    bridge = Remote.at(address)
    try:
        return list(_lines(bridge.ask("GET", "/api/status")))
    except (ValueError, LookupError, TypeError):
        raise bridge.stranger() from None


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
    if (player := status.get("player")) and player["file"]:
        yield printable(f"Playing {player['file']} ({player['reason']})")
    if player and player["stopped"]:
        yield "The player is STOPPED"
    if player and (coming := player.get("next")):
        yield printable(f"Next: {coming['play'] or 'dark'}, at {coming['at']}")
    if player and player["recording"]:
        yield printable(f"Recording {player['recording']['file']}")
    for chain in status["chains"]:
        if chain["test"]:
            yield printable(f"{chain['name']} shows the test pattern {chain['test']['pattern']}")
