import argparse
import asyncio
import math
import os
import shutil
import socket
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from importlib import resources
from pathlib import Path

import numpy as np

from bridge.cli.arguments import between
from bridge.cli.run import serve
from bridge.cli.screen import screen
from bridge.cli.send import play
from bridge.cli.senders import Target
from bridge.mapping import patterns
from bridge.mapping.display import displayed
from bridge.mapping.layout import source_pixels
from bridge.patch import Chain
from bridge.service.bridge import Bridge
from bridge.service.logs import logging_to
from bridge.text import printable

_PORTS = {5568: socket.SOCK_DGRAM, 6454: socket.SOCK_DGRAM, 4048: socket.SOCK_DGRAM, 8080: socket.SOCK_STREAM}
_SHADES = " .:+*#"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seconds", type=between(float, 0.1, 1e9), default=math.inf, help="default: until Ctrl-C")


def run(args: argparse.Namespace) -> int:
    text = (resources.files("bridge") / "data/demo.yaml").read_text("utf-8")
    for port, kind in _PORTS.items():
        text = text.replace(f"port: {port}", f"port: {_free_port(port, kind)}")
    log: deque[str] = deque(maxlen=3)
    logging = logging_to(log.append) if sys.stdout.isatty() else logging_to()
    with tempfile.TemporaryDirectory(prefix="pixelbridge-") as folder, screen() as show, logging:
        path = Path(folder, "demo.yaml")  # a copy, which the page may edit
        path.write_text(text, "utf-8")
        serve(path, [lambda bridge: _feed(bridge, args.seconds), lambda bridge: _draw(bridge, show, log)])
    return 0


def _free_port(usual: int, kind: int) -> int:
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
        try:
            probe.bind(("127.0.0.1", usual))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


async def _feed(bridge: Bridge, seconds: float) -> None:
    effects: dict[str, Callable[[float], bytes]] = {
        "roof": lambda now: patterns.draw("rainbow", 200, "RGB", now, ()).astype("u1").tobytes(),
        "door": lambda now: patterns.draw("chase", 29, "RGB", now, (255, 160, 30)).astype("u1").tobytes(),
        "sign": _ripples,
    }
    async with asyncio.TaskGroup() as senders:
        for chain in bridge.plan.patch.chains:
            source = chain.segments[0].sources[0]
            port = getattr(bridge.plan.patch.settings.inputs, source.protocol).port
            senders.create_task(play(Target("127.0.0.1", port, source, name="demo"), effects[chain.name], 30, seconds))


def _ripples(now: float) -> bytes:
    rows, columns = np.mgrid[:8, :32]
    phase = np.hypot(columns - 15.5, rows - 3.5)[..., None] / 2 - 3 * now + np.array([0, 0.9, 1.8])
    return bytes((np.sin(phase).clip(0) ** 2 * [255, 90, 255]).astype(np.uint8))


async def _draw(bridge: Bridge, show: Callable[[Sequence[str]], None], log: deque[str]) -> None:
    live = sys.stdout.isatty()
    while True:
        await asyncio.sleep(1 / 20 if live else 1)
        web = bridge.plan.patch.settings.web
        lines = [
            "pixelbridge demo. Ctrl-C stops it.",
            f"The live page is at http://127.0.0.1:{web.port}/" if web else "",
        ]
        for pipeline in bridge.engine.pipelines.values():
            for number, chain in enumerate(pipeline.output.chains):
                lines += ["", printable(f"{chain.name}: {next(chain.sources(), '')}")]
                lines += _rows(chain, pipeline.chain_pixels(number))
        await asyncio.to_thread(show, [*lines, "", *log])
        if not live:  # a pipe or a log gets one picture
            await asyncio.Future()


def _rows(chain: Chain, levels: bytes) -> Iterator[str]:
    pixels, first = np.frombuffer(displayed(chain, levels), np.uint8).reshape(-1, 3)[:2000], chain.segments[0]
    across, glyph = max(10, shutil.get_terminal_size().columns // 10 * 10), "█"
    if first.matrix and len(pixels) == first.pixels:
        pixels, across, glyph = pixels[source_pixels(first).argsort()], first.matrix.width * first.group, "██"
    if "utf" not in (sys.stdout.encoding or "").lower():
        glyph = "#" * len(glyph)
    for start in range(0, len(pixels), across):
        row = pixels[start : start + across].tolist()
        if os.environ.get("NO_COLOR"):
            yield "".join(_SHADES[sum(pixel) * len(_SHADES) // 766] * len(glyph) for pixel in row)
        else:
            yield "".join(f"\x1b[38;2;{r};{g};{b}m{glyph}" for r, g, b in row) + "\x1b[0m"
