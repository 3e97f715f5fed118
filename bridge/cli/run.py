import argparse
import asyncio
import contextlib
import gc
import logging
import signal
import sys
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bridge.cli.errors import CommandError
from bridge.cli.files import awaits_setup, patch_in
from bridge.engine.plan import Plan, load_plan, plan_from_text
from bridge.inputs.sockets import ListenError
from bridge.patch import PatchError
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.service import last_good, reloading, setup
from bridge.service.bridge import Bridge
from bridge.service.logs import logging_to
from bridge.service.mqtt import HomeAssistant
from bridge.service.notify import notify
from bridge.service.watching import watch
from bridge.text import plural

if TYPE_CHECKING:
    from bridge.web.server import WebServer

log = logging.getLogger("pixelbridge")

Companion = Callable[[Bridge], Coroutine[Any, Any, None]]  # runs beside the bridge, for as long as it does


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "patch",
        type=Path,
        nargs="?",
        default=Path("patch.yaml"),
        help="the file, or its folder; with no patch.yaml, the page offers set-up",
    )
    parser.add_argument("--watch", action="store_true", help="reload when the patch file changes")
    parser.add_argument(
        "--last-good", type=Path, metavar="FILE", help="copy each patch that runs here; start from it if PATCH is bad"
    )


def run(args: argparse.Namespace) -> int:
    with logging_to():
        serve(patch_in(args.patch), [watch] if args.watch else [], args.last_good)
    return 0


def serve(path: Path, companions: list[Companion], copy: Path | None = None) -> None:
    """Until SIGTERM or SIGINT, or until a companion ends."""
    if hang_up := getattr(signal, "SIGHUP", None):
        signal.signal(hang_up, signal.SIG_IGN)  # until there is a bridge to reload
    # A device thread, or a reload, must not keep the frame loop waiting for Python's usual 5 ms.
    sys.setswitchinterval(0.0005)
    _allow_more_files()
    try:
        from uvloop import new_event_loop
    except ImportError:
        new_event_loop = asyncio.SelectorEventLoop  # type: ignore[assignment]  # Windows' usual one watches no sockets
    try:
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            runner.run(_serve(path, companions, copy))
    except ListenError as error:
        raise CommandError(str(error), 1) from None


def _allow_more_files() -> None:
    """Each output is a file, and so is each twenty multicast groups."""
    if sys.platform != "win32":
        with contextlib.suppress(ImportError, ValueError, OSError):
            import resource

            soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(8192, hard)), hard))


def _on_signal(name: str) -> asyncio.Event:
    loop, event = asyncio.get_running_loop(), asyncio.Event()
    if number := getattr(signal, name, None):
        try:
            loop.add_signal_handler(number, event.set)
        except NotImplementedError:  # on Windows
            signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(event.set))
    return event


def _first_plan(bridge: Bridge, copy: Path | None) -> Plan:
    try:
        return load_plan(bridge.path)
    except PatchError as error:
        plan = last_good.recall(copy, bridge.path) if copy else None
        if plan is None and awaits_setup(bridge.path):
            log.info("there is no %s yet: open the page to set one up", bridge.path)
            bridge.is_setting_up = True
            return plan_from_text(setup.draft(setup.Answers()), str(bridge.path))
        if plan is None:
            raise
        bridge.refusal = error
        bridge.refuse(error)
        log.error("the patch is refused; starting with the last one that ran")
        return plan


class _Page:
    """The web server is imported only once a patch asks for it, to save memory and start-up time."""

    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        self.server: WebServer | None = None

    async def follow_patch(self) -> None:
        settings = self._bridge.plan.patch.settings
        if self.server is None and (settings.web or settings.xlights):
            from bridge.web.server import WebServer

            self.server = WebServer(self._bridge)
        if self.server:
            await self.server.follow_patch()


async def _serve(path: Path, companions: list[Companion], copy: Path | None) -> None:
    stops, reload_asked = [_on_signal(name) for name in ("SIGTERM", "SIGINT", "SIGBREAK")], _on_signal("SIGHUP")

    async def keep_a_copy() -> None:
        if copy and bridge.path.exists():
            await asyncio.to_thread(last_good.keep, copy, bridge.plan)

    async def reload_when_asked(bridge: Bridge) -> None:
        while await reload_asked.wait():
            reload_asked.clear()
            await bridge.reload()

    bridge = Bridge(path)
    page, home_assistant = _Page(bridge), HomeAssistant(bridge)
    bridge.start(_first_plan(bridge, copy))
    bridge.after_reload += [page.follow_patch, home_assistant.follow_patch, keep_a_copy]
    tasks: list[asyncio.Task[Any]] = [
        asyncio.create_task(companion(bridge)) for companion in (*companions, reload_when_asked)
    ]
    tasks.append(asyncio.create_task(reloading.serve(path, bridge.reload)))
    try:
        await page.follow_patch()
        await home_assistant.follow_patch()
        await keep_a_copy()
        gc.freeze()  # or each full collection would walk all that start-up made, and a frame would wait
        log.info("ready: %s", "open the page to set up" if bridge.is_setting_up else _summary(bridge))
        notify("READY=1")
        tasks += [asyncio.create_task(stop.wait()) for stop in stops]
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
        await home_assistant.close()
        log.info("stopped")


def _summary(bridge: Bridge) -> str:
    chains = bridge.plan.patch.chains
    ports = (
        f"{PROTOCOL_TITLES[p]} on {e.settings.bind}:{e.settings.port}" for p, e in bridge.listening.endpoints.items()
    )
    return (
        f"{plural(len(chains), 'chain')}, {plural(sum(chain.pixels for chain in chains), 'pixel')}; {', '.join(ports)}"
    )
