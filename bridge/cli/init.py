import argparse
from importlib import resources
from pathlib import Path

from bridge.cli.files import write_new
from bridge.text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("patch", type=Path, nargs="?", default=Path("patch.yaml"), help="default: patch.yaml")
    parser.add_argument("--force", action="store_true", help="overwrite an existing file")


def run(args: argparse.Namespace) -> int:
    write_new({args.patch: (resources.files("bridge") / "data/starter.yaml").read_text("utf-8")}, args.force)
    print(printable(f"wrote {args.patch}; edit it, then run `pixelbridge check {args.patch}`"))
    return 0
