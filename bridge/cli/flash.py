import argparse
import contextlib
import importlib.util
import json
import os
import re
import sys
import time
from collections.abc import Iterator
from importlib import resources
from pathlib import Path

from bridge.cli import flash_loader
from bridge.cli.errors import CommandError
from bridge.outputs import OutputError
from bridge.outputs.serial import NODE_BAUD, node_pixels
from bridge.outputs.serial.link import Link
from bridge.outputs.serial.node_session import COUNTERS, NodeSession
from bridge.outputs.serial.usb import ESPRESSIF
from bridge.text import plural, printable, squashed
from bridge.wire.node_protocol import VERSION, Info

CHIP = "esp32c3"
UNTRIED = "This image has run on an emulator, but not yet on a real chip."

_USB_VENDORS = (ESPRESSIF, 0x10C4, 0x1A86, 0x0403)  # and the makers of the usual USB-serial chips
_BY_ID = Path("/dev/serial/by-id")
_USUAL_START_TIME, _RESTART_TIME = 1.0, 10.0
_SHOW_FPS = 40
_STOP_THE_BRIDGE = "if that is the bridge, stop it first: `sudo systemctl stop pixelbridge`"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = UNTRIED
    parser.add_argument("port", nargs="?", metavar="PORT", help="default: the one board that is plugged in")
    parser.add_argument("--chip", type=squashed, default=CHIP, help=f"there is an image only for the {CHIP}")
    parser.add_argument(
        "--save", type=Path, metavar="FILE", help="only write the image to a file; it belongs at offset 0"
    )
    parser.add_argument("-y", "--yes", action="store_true", help="overwrite without asking")


def run(args: argparse.Namespace) -> int:
    try:
        return _flash(args)
    except KeyboardInterrupt:
        print()
        raise CommandError(
            "interrupted; if writing had begun, the board has no firmware until you run this again", 1
        ) from None


def _flash(args: argparse.Namespace) -> int:
    _require_supported(args.chip, status=2)
    image = (resources.files("bridge") / f"data/node-{CHIP}.bin").read_bytes()
    if args.save and args.port:
        raise CommandError("--save writes a file and no board; leave out either it or the PORT")
    if args.save:
        _save(image, args.save, args.yes)
        return 0
    if importlib.util.find_spec("esptool") is None:
        python = "sudo " * (sys.platform != "win32" and not os.access(sys.prefix, os.W_OK)) + sys.executable
        raise CommandError(f'flashing needs esptool; run `{python} -m pip install "esptool>=5.1,<6"`', 1)
    port = args.port or _only_board()
    try:
        Link(port, NODE_BAUD).close()  # for the plain words on a port that is missing, forbidden or in use
    except OutputError as error:
        message = str(error).replace("`device`", "the PORT")
        raise CommandError(message + f"; {_STOP_THE_BRIDGE}" * ("another program" in message), 1) from None
    device = _lasting_name(port)
    flash_loader.write(image, device, lambda name, description: _approve(name, description, port, args.yes))
    print("\n".join(map(printable, _patch_lines(_started_node(device), device))))
    return 0


def _require_supported(chip: str, status: int) -> None:
    if squashed(chip) in (CHIP, "c3"):
        return
    stock = "or flash stock WLED and use `backend: ddp`"
    if squashed(chip) in ("esp32", "esp32s3"):
        way = (
            f"build firmware/ with ESP-IDF (`idf.py set-target {squashed(chip)} flash`; see docs/firmware.md), {stock}"
        )
    else:
        way = f"use an ESP32-C3, {stock}"
    raise CommandError(f"there is an image only for the ESP32-C3, not for the {chip}; {way}", status)


def _save(image: bytes, path: Path, force: bool) -> None:
    try:
        if str(path) == "-" or (path.exists() and not path.is_file()):
            raise CommandError(f"--save takes the name of a file, not {path}; a board is `pixelbridge flash PORT`")
        if not force and path.exists() and path.read_bytes() not in (b"", image):
            raise CommandError(f"{path} exists; add --yes to overwrite it")
        path.write_bytes(image)
    except OSError as error:
        raise CommandError(f"cannot write {path}: {error.strerror}", 1) from None
    print(printable(f"wrote {path}: {len(image)} bytes, for flash offset 0 of an ESP32-C3. {UNTRIED}"))


def _only_board() -> str:
    from serial.tools.list_ports import comports

    ports = sorted(port.device for port in comports() if port.vid in _USB_VENDORS)
    if not ports:
        raise CommandError("no board is found; plug it in with a cable that carries data, or name its PORT", 1)
    if len(ports) > 1:
        raise CommandError(f"there are several boards; name one of {', '.join(ports)}")
    return str(ports[0])


def _lasting_name(port: str) -> str:
    links = sorted(_BY_ID.glob("*")) if _BY_ID.is_dir() else []
    return next((str(link) for link in links if link.resolve() == Path(port).resolve()), port)


def _approve(name: str, description: str, port: str, without_asking: bool) -> None:
    _require_supported(name, status=1)
    print(f"Found an {description} on {printable(port)}.\n{UNTRIED}")
    if not (without_asking or _agrees("Replace the firmware that is on it?")):
        raise CommandError("nothing was written; to write without being asked, add --yes", 1)


def _agrees(question: str) -> bool:
    try:
        return input(f"{question} [y/N] ").strip().lower() in ("y", "yes")
    except (EOFError, RuntimeError):
        print()
        return False


def _hello(device: str, seconds: float) -> Info | None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        # Native USB leaves and comes back as the chip restarts.
        with contextlib.suppress(OutputError), contextlib.closing(Link(device, NODE_BAUD)) as link:
            info = NodeSession(link, dict.fromkeys(COUNTERS, 0)).hello(deadline - time.monotonic())
            if info and info.version == VERSION:
                return info
        time.sleep(0.2)
    return None


def _started_node(device: str) -> Info:
    if info := _hello(device, _USUAL_START_TIME):
        return info
    flash_loader.start_if_waiting(device)
    if info := _hello(device, _RESTART_TIME):
        return info
    fix = "let go of BOOT and press RESET"
    if flash_loader.is_gone(device):
        fix = f"{device} is gone: plug the board in again"
    fix += ", and try it with a patch from docs/firmware.md"
    raise CommandError(f"the image is written, but the node does not answer; {fix}", 1)


def _patch_lines(info: Info, device: str) -> Iterator[str]:
    link = "native USB" if info.native_usb else f"its UART, at {NODE_BAUD} baud"
    yield f"The node '{info.name}' answers on {link}."
    size = f"{plural(info.max_chains, 'chain')}, with up to {node_pixels(info, _SHOW_FPS)} RGB pixels in all"
    yield f"It drives {size} at {_SHOW_FPS} frames/s, or {info.max_bytes // 3} at a lower rate. For your patch:"
    yield ""
    yield "outputs:"
    written = device if re.fullmatch(r"[\w/.:-]+", device) else json.dumps(device)
    yield from ("  node:", "    backend: serial", "    protocol: node", f"    device: {written}", "chains:")
    for number, pin in enumerate((pin for pin in info.default_pins if pin is not None), 1):
        source = f"{{protocol: sacn, universe: {number}}}"
        yield f"  - {{name: strip-{number}, output: node, gpio: {pin}, chip: ws2812b, pixels: 50, source: {source}}}"
