"""The `pixelbridge` command. Each subcommand is a module with `configure(parser)` and `run(args)`."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

from bridge import __version__
from bridge.cli.errors import CommandError, complain
from bridge.text import printable

# Only the module of the chosen command is imported: start-up on a Pi is slow enough.
COMMANDS = {
    "run": ("run", "run the bridge on a patch"),
    "reload": ("reload", "have a running bridge load its patch again"),
    "link": ("link", "print the page's link, and its QR code"),
    "play": ("play", "have a running bridge play FSEQ files, or list them"),
    "record": ("record", "have a running bridge record what arrives"),
    "demo": ("demo", "run a bundled patch with a built-in sender"),
    "check": ("check", "validate a patch and print its plan"),
    "init": ("init", "write a starter patch"),
    "schema": ("schema", "print the patch's JSON Schema"),
    "chips": ("chips", "print the table of chips"),
    "waveform": ("waveform", "write a chain's data line as VCD or SVG"),
    "verify": ("verify", "measure a chain's real waveform against its datasheet"),
    "send": ("send", "play a test pattern to an address"),
    "discover": ("discover", "list nodes and sACN sources on the network"),
    "monitor": ("monitor", "watch a running bridge in the terminal"),
    "doctor": ("doctor", "inspect this machine against a patch"),
    "flash": ("flash", "make an ESP32-C3 board a node"),
    "import": ("importing", "make a patch from an xLights show"),
    "export": ("exporting", "write files for xLights or QLC+"),
}


def _fill_closed_streams() -> None:
    """Or a socket would get the number of one: the log would be written to it, and the event loop would abort."""
    while (fd := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(fd)
    for fd, name in ((1, "stdout"), (2, "stderr")):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(fd, "w", closefd=False))


def main(argv: Sequence[str] | None = None) -> int:
    # NumPy's BLAS would start a spinning thread a core for work that we never give it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _fill_closed_streams()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser("pixelbridge", description="Art-Net, sACN and DDP to pixel chains.")
    parser.add_argument("--version", action="version", version=f"pixelbridge {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (module_name, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        if words[:1] == [name]:
            module = importlib.import_module(f"bridge.cli.{module_name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return _run(parser.parse_args(words))


def _run(args: argparse.Namespace) -> int:
    from bridge.patch import PatchError

    try:
        status = int(args.run(args))
        sys.stdout.flush()
        return status
    except PatchError as error:
        complain(str(error))
        return 2
    except CommandError as error:
        complain(f"pixelbridge: {printable(str(error))}")
        return error.status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        complain(f"pixelbridge: {printable(str(error))}")
        return 1
    except KeyboardInterrupt:
        return 0
