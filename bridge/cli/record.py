import argparse
import time

from bridge.cli import remote
from bridge.cli.arguments import between
from bridge.cli.errors import CommandError
from bridge.cli.remote import Remote
from bridge.text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="its name in the player's folder")
    parser.add_argument("--seconds", type=between(float, 0.01, 86_400), help="wait for this long, and then stop")
    parser.add_argument("--step", type=between(int, 5, 255), default=25, metavar="MS", help="of a frame; default: 25")
    parser.add_argument("--force", action="store_true", help="overwrite the file")
    parser.add_argument("--stop", action="store_true", help="end the recording")
    remote.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if bool(args.file) == args.stop:
        raise CommandError("give a FILE to start recording, or --stop to end it")
    bridge = Remote.chosen(args)
    if args.stop:
        ended = bridge.ask("DELETE", "/api/record")
        print(
            printable(f"recorded {ended['file']}: {ended['seconds']:.1f} s")
            if ended["file"]
            else "nothing is being recorded"
        )
        return 0
    asked = {"file": args.file, "seconds": args.seconds, "step_ms": args.step, "overwrite": args.force}
    name = bridge.ask("POST", "/api/record", asked)["recording"]["file"]
    print(printable(f"recording {name}; `pixelbridge record --stop` ends it"), flush=True)
    if not bridge.ask("GET", "/api/status")["sources"]:
        print("note: no sender is live yet", flush=True)
    return _wait_for(bridge, name) if args.seconds else 0


def _wait_for(bridge: Remote, name: str) -> int:
    while (bridge.ask("GET", "/api/status")["player"] or {}).get("recording"):
        time.sleep(0.25)
    for finding in bridge.ask("GET", "/api/status")["findings"]:
        if finding["kind"] == "recording_ended" and f"'{name}'" in finding["message"]:
            raise CommandError(f"{finding['message']}; {finding['fix']}", 1)
    print(printable(f"recorded {name}"))
    return 0
