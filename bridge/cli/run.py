import argparse
import asyncio
import contextlib
import gc
import logging
import resource
import signal
import sys
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bridge.cli.errors import CommandError
from bridge.engine.plan import load_plan
from bridge.inputs.sockets import ListenError
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.service.bridge import Bridge
from bridge.service.logs import logging_to
from bridge.service.notify import notify
from bridge.service.watching import watch
from bridge.text import plural

if TYPE_CHECKING:
    from bridge.web.server import WebServer

log = logging.getLogger("pixelbridge")

Companion = Callable[[Bridge], Coroutine[Any, Any, None]]  # runs beside the bridge, for as long as it does


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("patch", type=Path)
    parser.add_argument("--watch", action="store_true", help="reload when the patch file changes")


def run(args: argparse.Namespace) -> int:
    with logging_to():
        serve(args.patch, [watch] if args.watch else [])
    return 0


def serve(path: Path, companions: list[Companion]) -> None:
    """Until SIGTERM or SIGINT, or until a companion ends."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is a bridge to reload
    # A device thread, or a reload, must not keep the frame loop waiting for Python's usual 5 ms.
    sys.setswitchinterval(0.0005)
    _allow_more_files()
    try:
        from uvloop import new_event_loop
    except ImportError:
        from asyncio import new_event_loop  # type: ignore[assignment]
    try:
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            runner.run(_serve(path, companions))
    except ListenError as error:
        raise CommandError(str(error), 1) from None


def _allow_more_files() -> None:
    """Each output is a file, and so is each twenty multicast groups."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(8192, hard)), hard))


class _Page:
    """The web server is imported only once a patch asks for it, to save memory and start-up time."""

    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        self.server: WebServer | None = None

    async def follow_patch(self) -> None:
        if self.server is None and self._bridge.plan.patch.settings.web:
            from bridge.web.server import WebServer

            self.server = WebServer(self._bridge)
        if self.server:
            await self.server.follow_patch()


async def _serve(path: Path, companions: list[Companion]) -> None:
    loop, stopping, reload_asked = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
    for number, event in (
        (signal.SIGTERM, stopping),
        (signal.SIGINT, stopping),
        (signal.SIGHUP, reload_asked),
    ):
        loop.add_signal_handler(number, event.set)

    async def reload_when_asked(bridge: Bridge) -> None:
        while await reload_asked.wait():
            reload_asked.clear()
            await bridge.reload()

    bridge = Bridge(path)
    page = _Page(bridge)
    bridge.start(load_plan(path))
    bridge.after_reload.append(page.follow_patch)
    tasks: list[asyncio.Task[Any]] = [
        asyncio.create_task(companion(bridge)) for companion in (*companions, reload_when_asked)
    ]
    try:
        await page.follow_patch()
        gc.freeze()  # or each full collection would walk all that start-up made, and a frame would wait
        log.info("ready: %s", _summary(bridge))
        notify("READY=1")
        tasks.append(asyncio.create_task(stopping.wait()))
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        notify("STOPPING=1")
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        if page.server:
            await page.server.close()
        await bridge.stop()
        log.info("stopped")


def _summary(bridge: Bridge) -> str:
    chains = bridge.plan.patch.chains
    ports = (
        f"{PROTOCOL_TITLES[p]} on {e.settings.bind}:{e.settings.port}" for p, e in bridge.listening.endpoints.items()
    )
    return (
        f"{plural(len(chains), 'chain')}, {plural(sum(chain.pixels for chain in chains), 'pixel')}; {', '.join(ports)}"
    )
