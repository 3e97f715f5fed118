import argparse
import io
import sys
from pathlib import Path

from bridge.cli.errors import CommandError
from bridge.cli.files import write_new
from bridge.cli.table import table
from bridge.convert.xlights import ShowError
from bridge.convert.xlights.importer import BACKENDS, find_controller, import_controller
from bridge.convert.xlights.ports import Notes, ports
from bridge.convert.xlights.show import Show
from bridge.text import plural, printable, ranges


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("program", choices=["xlights"], type=str.lower)
    parser.add_argument("show", type=Path, metavar="SHOW_DIR")
    parser.add_argument("--controller", metavar="NAME", help="without it, the controllers are listed")
    parser.add_argument("--backend", choices=BACKENDS, type=str.lower, default="virtual", help="default: virtual")
    parser.add_argument("-o", "--output", type=Path, metavar="PATCH", help="default: standard output")
    parser.add_argument("--force", action="store_true", help="overwrite an existing file")


def run(args: argparse.Namespace) -> int:
    try:
        show = Show.load(args.show)
        if args.controller is None:
            _list(show)
            return 0
        imported = import_controller(show, find_controller(show, args.controller), args.backend)
    except ShowError as error:
        raise CommandError(str(error)) from None
    if args.output:
        write_new({args.output: imported.text}, args.force)
        print(printable(f"wrote {args.output}: {plural(imported.chains, 'chain')}, {plural(imported.pixels, 'pixel')}"))
    else:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")  # Windows would redirect it in the local code page
        print(imported.text, end="")
    for note in imported.notes:
        print(printable(f"note: {note}"), file=sys.stderr)
    return 0


def _list(show: Show) -> None:
    rows = [
        [c.name, c.kind, f"{c.start}-{c.end - 1}", ranges(ports(show, c, Notes(), strict=False)) or "none", c.state]
        for c in show.controllers[:1000]
    ]
    print("\n".join(table([["CONTROLLER", "PROTOCOL", "CHANNELS", "PIXEL PORTS", "STATE"], *rows])))
    print("\nImport one with --controller NAME -o PATCH.")
