import argparse
import ipaddress
import socket
import sys
from pathlib import Path

from bridge.cli.arguments import resolve
from bridge.cli.errors import CommandError
from bridge.cli.files import write_new
from bridge.convert import qlcplus
from bridge.convert.xlights import exporter
from bridge.engine.plan import load_plan
from bridge.inputs.sockets import ANY
from bridge.text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("program", choices=["xlights", "qlcplus"], type=str.lower)
    add("patch", type=Path)
    add("-o", "--output", type=Path, required=True, metavar="DIR")
    add("--host", help="the bridge's address; default: this machine's name for xLights, broadcast for QLC+")
    add("--interface", type=ipaddress.IPv4Address, metavar="ADDRESS", help="for QLC+: that of the machine it runs on")
    add("--force", action="store_true", help="overwrite existing files")


def run(args: argparse.Namespace) -> int:
    patch = load_plan(args.patch).patch
    binds = {getattr(patch.settings.inputs, protocol).bind for protocol in patch.universes} - {ANY}
    host = printable(args.host) if args.host else binds.pop() if len(binds) == 1 else None
    if args.program == "xlights":
        files, notes = exporter.export(patch, host or socket.gethostname().partition(".")[0] + ".local")
    else:
        interface = str(args.interface) if args.interface else "127.0.0.1" if host == "127.0.0.1" else None
        files, notes = qlcplus.export(patch, host and resolve(host), interface)
        if not host and "sacn" in patch.universes and not patch.settings.inputs.sacn.multicast:
            notes.append("the patch has multicast off, so give --host")
    for note in notes:
        print(printable(f"note: {note}"), file=sys.stderr)
    if not files:
        raise CommandError("the patch has no pixels that this program can drive")
    write_new({args.output / name: text for name, text in files.items()}, args.force)
    for name in files:
        print(printable(f"wrote {args.output / name}"))
    return 0
