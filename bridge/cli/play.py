import argparse
from pathlib import PurePath

from bridge.cli import remote
from bridge.cli.arguments import between
from bridge.cli.errors import CommandError
from bridge.cli.remote import Remote
from bridge.cli.table import table
from bridge.text import printable

_ACTIONS = {
    "next": "go to the next file",
    "previous": "go to the file before",
    "pause": "hold the frame, and silence the song",
    "continue": "go on after a pause",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="*",
        metavar="FILE",
        help="in the player's folder, a playlist or a colour; with none, the files are listed",
    )
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--loop", action="store_true", help="play them until stopped")
    action.add_argument("--stop", action="store_true", help="stop, the patch's own playlist and idle file too")
    action.add_argument("--resume", action="store_true", help="go back to the patch's own")
    for name, words in _ACTIONS.items():
        action.add_argument(f"--{name}", dest="action", action="store_const", const=name, help=words)
    action.add_argument("--volume", type=between(float, 0, 100), metavar="PERCENT", help="of the songs")
    remote.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    controls = bool(args.action) or args.volume is not None
    if (args.files and (args.stop or args.resume or controls)) or (args.loop and not args.files):
        raise CommandError("--loop needs a FILE, and the other options take none")
    bridge = Remote.chosen(args)
    if controls:
        bridge.ask("POST", "/api/player", {"action": args.action} if args.action else {"volume": args.volume / 100})
    elif args.stop:
        bridge.ask("DELETE", "/api/play")
        print("stopped; `pixelbridge play --resume` goes back to the patch's own files")
    elif args.files or args.resume:
        bridge.ask("POST", "/api/play", {"files": [PurePath(name).name for name in args.files], "loop": args.loop})
        print(printable(f"playing {', '.join(args.files) or 'what the patch says'}, wherever no sender is live"))
    else:
        _list(bridge)
    return 0


def _list(bridge: Remote) -> None:
    files, playing = bridge.ask("GET", "/api/files")["files"], bridge.ask("GET", "/api/status")["player"]["file"]
    rows = [
        [
            f["name"],
            f"{f['seconds'] or 0:.1f}",
            f"{f['size'] / 1e6:.1f}",
            f["fault"] or "playing" * (f["name"] == playing),
        ]
        for f in files
    ]
    print(
        "\n".join(table([["FILE", "SECONDS", "MB", ""], *rows])) if rows else "The player's folder has no FSEQ files."
    )
