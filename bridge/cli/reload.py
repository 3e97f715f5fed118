import argparse
from pathlib import Path

from bridge.cli.errors import CommandError, complain
from bridge.cli.files import patch_in
from bridge.service import reloading


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("patch", help="the file that the bridge was started with, or its process ID")


def run(args: argparse.Namespace) -> int:
    try:
        reply = reloading.ask(int(args.patch) if args.patch.isdecimal() else patch_in(Path(args.patch)))
    except ConnectionRefusedError:
        raise CommandError(f"no running bridge is found for {args.patch}; off Linux, use `run --watch`", 1) from None
    if not reply:
        raise CommandError("only root and the bridge's own user may reload it; use sudo", 1)
    if reply == reloading.APPLIED:
        return 0
    complain(f"{reply}\nthe patch was refused, and the one before it keeps running")
    return 2
