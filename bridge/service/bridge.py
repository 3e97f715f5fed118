"""The running bridge: the engine on an event loop, with its sockets, timers and reloads."""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import monotonic
from typing import Any

from bridge.diagnosis import Diagnosis
from bridge.diagnosis.channels import Taps
from bridge.engine.loop import TICK, Engine, Master
from bridge.engine.pipeline import Pipeline
from bridge.engine.plan import Plan, load_plan, plan_from_text
from bridge.engine.reload import Prepared, apply, is_between_frames, prepare
from bridge.findings import Finding
from bridge.inputs.endpoint import Endpoint
from bridge.inputs.sockets import ListenError
from bridge.mapping.overlays import Test
from bridge.outputs.machine import Machine
from bridge.patch import PatchError, Problem
from bridge.patch.fields import Rgb
from bridge.protocols import fpp
from bridge.service import notify, wall_clock
from bridge.service.answers import Answers
from bridge.service.background import Background
from bridge.service.kept import Kept
from bridge.service.listening import Listening
from bridge.service.pings import Pings
from bridge.service.playing import Playing
from bridge.service.reading import Reading
from bridge.text import plural

log = logging.getLogger("pixelbridge")

_STOP_TIMEOUT = 3.0
_USUAL_UNIVERSES = range(1, 65)  # whose multicast set-up listens to


class Bridge:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.engine = Engine()
        self.background, self.taps = Background(), Taps()
        self._reading = Reading(self.engine, self.background, self.taps, lambda now: self._answers.answer(now))
        self.listening = Listening(self.engine, self._reading)
        self.started_at = self.ticked_at = monotonic()
        self.refusal: PatchError | None = None  # of the file, if it is not what is running
        self.reloads = {"applied": 0, "refused": 0}
        self.after_reload: list[Callable[[], Awaitable[None]]] = []
        self._answers: Answers = Answers(self.engine, self.listening)
        self.revision = secrets.token_hex(8)  # names the running patch, and tells nothing of its text
        self.is_setting_up = False  # there is no file yet, and a draft runs
        self._pings = Pings(self.engine, self._follow_master)
        self.playing: Playing | None = None  # while the patch has a player
        self.notices: dict[str, Finding] = {}  # findings that stand until they are taken away
        self.kept = Kept(path, self.notices)
        self.engine.set_master(Master(self.kept.state.brightness, self.kept.state.blackout), monotonic())
        self._watchdog = notify.Watchdog()
        self._reloading = asyncio.Lock()
        self._maintained_at = 0.0

    @property
    def plan(self) -> Plan:
        return self.engine.plan

    @property
    def endpoints(self) -> Mapping[str, Endpoint]:
        return self.listening.endpoints

    def start(self, plan: Plan) -> None:
        """Raises ListenError."""
        prepared = prepare(self.engine, plan, monotonic())
        self.listening.configure(plan.patch)
        apply(self.engine, prepared, monotonic())
        self.diagnosis = Diagnosis(self.engine)
        self._log_warnings()
        self._log_kept_state()
        self._follow_player()
        self._tick()

    def _follow_player(self) -> Playing | None:
        """Returns one that the patch no longer has, for the caller to close."""
        before = self.playing
        self.playing = None
        if self.engine.player.channels:
            self.playing = before or Playing(self.engine, self._reading.wake, self.kept, self._pings.send)
            self._pings.maintain(self.listening.interfaces)  # so that a leader can announce its first file
            self.playing.replan(monotonic())
        return None if self.playing else before

    def _follow_master(self, sync: fpp.Sync) -> None:
        if self.playing:
            self.playing.player.follow(sync, monotonic())
            self.playing.wake()

    def clock_status(self) -> dict[str, str]:
        return wall_clock.clock_status()

    def player_status(self) -> dict[str, Any] | None:
        return self.playing.status() if self.playing else None

    async def stop(self) -> None:
        async with self._reloading:
            self._ticker.cancel()
            self.listening.close()
            if self.playing:
                await self.playing.close()
            self._pings.close()
            self._reading.close()
            await self._stop_lanes(self.engine.pipelines.values(), self.plan.patch.settings.on_stop != "hold")
            await self.kept.close()

    async def _stop_lanes(self, pipelines: Iterable[Pipeline], blank: bool) -> None:
        def stop(pipeline: Pipeline) -> None:
            pipeline.lane.stop(pipeline.blank() if blank else None, _STOP_TIMEOUT + 3 * pipeline.timing.period)

        with ThreadPoolExecutor(64) as pool:
            await asyncio.gather(*(asyncio.wrap_future(pool.submit(stop, pipeline)) for pipeline in pipelines))

    def _tick(self) -> None:
        self._ticker = asyncio.get_running_loop().call_later(TICK, self._tick)
        self._reading.tick()
        now = self.ticked_at = monotonic()
        self._watchdog.feed(now)
        self.listening.gauge(now)
        if self.playing and self.playing.player.follow_trigger(now):
            self.playing.wake()
        if now - self._maintained_at >= 1 - TICK / 2:
            self._maintain(now)
        else:
            self.listening.follow_sync()
        for finding in self.engine.findings.take_unlogged():
            if not self.is_setting_up:  # they would be about a draft that the user never sees
                log.log(logging.INFO if finding.remark else logging.WARNING, "%s", self._describe(finding))

    def _maintain(self, now: float) -> None:
        self._maintained_at = now
        self.taps.age(now)
        wall_clock.follow_zone()
        watched = [universe for protocol, universe in self.taps if protocol == "sacn"]
        self.listening.further_universes = [*watched, *(_USUAL_UNIVERSES if self.is_setting_up else ())]
        self.listening.maintain(now)
        self._pings.maintain(self.listening.interfaces)
        if self.playing:
            self.playing.follow_clock(now)
        drops = {protocol: endpoint.kernel_drops for protocol, endpoint in self.endpoints.items()}
        self.diagnosis.examine(drops, self.listening.buffers, now)

    def _describe(self, finding: Finding) -> str:
        line = self.plan.line_of(finding.place)
        text = f"{finding.message}; {finding.fix}" if finding.fix else finding.message
        return f"{self.plan.file}:{line}: {text}" if line else text

    def _log_warnings(self) -> None:
        for problem in self.plan.warnings_on(Machine())[:20]:
            log.warning("%s", problem.describe(self.plan.file, severity=False))

    def _log_kept_state(self) -> None:
        state, held = self.kept.state, []
        if state.blackout:
            held.append("the blackout is on")
        if state.brightness < 1:
            held.append(f"the master is at {state.brightness:.0%}")
        if state.stopped_at is not None and self.plan.patch.settings.player:
            held.append("the player is stopped")
        if held:
            log.warning("as before the restart, %s", " and ".join(held))

    def refuse(self, error: PatchError) -> None:
        self.reloads["refused"] += 1
        for problem in error.problems[:20]:
            log.error("%s", problem.describe(error.file, severity=False))

    async def reload(self, text: str | None = None) -> PatchError | None:
        """Load the patch file again, or text that is to replace it. A bad one is returned, and the old one runs on."""
        async with self._reloading:
            notify.reloading()
            try:
                await self._reload(text)
            except PatchError as error:
                self.refusal = error if text is None else self.refusal
                self.refuse(error)
                log.error("reload refused; the previous patch keeps running")
                return error
            else:
                self.refusal = None
                self.reloads["applied"] += 1
                if not self.is_setting_up:
                    log.info("reloaded %s: %s", self.path, plural(len(self.plan.patch.chains), "chain"))
            finally:
                notify.notify("READY=1")
            return None

    def _prepare(self, text: str | None) -> Prepared:
        try:
            plan = load_plan(self.path) if text is None else plan_from_text(text, str(self.path))
            return prepare(self.engine, plan, monotonic())
        except PatchError:
            raise
        except Exception as error:  # a backend of another package may raise anything
            raise PatchError(str(self.path), [Problem((), f"cannot be loaded: {error!r}")]) from error

    async def _reload(self, text: str | None) -> None:
        prepared = await self.background.run(lambda: self._prepare(text))
        for _ in range(100):
            if is_between_frames(self.engine, prepared):
                break
            await asyncio.sleep(0.002)
        try:
            self.listening.configure(prepared.plan.patch)
        except ListenError as error:
            problem = prepared.plan.patch.document.locate(Problem(("inputs",), str(error)))
            raise PatchError(prepared.plan.file, [problem]) from None
        self._reading.wake()  # so that nothing is overdue while the switch takes its time
        left_over = apply(self.engine, prepared, monotonic())
        self.revision, self.is_setting_up = secrets.token_hex(8), self.is_setting_up and text is not None
        dropped = self._follow_player()
        self._reading.wake()
        self.diagnosis.replan()
        self.listening.maintain(monotonic())
        self._log_warnings()
        if dropped:
            await dropped.close()
        await self._stop_lanes(left_over, blank=True)
        for callback in self.after_reload:
            await callback()

    def set_master(self, master: Master) -> None:
        if master.blackout != self.engine.master.blackout:
            log.warning("blackout is %s, by request", "on" if master.blackout else "off")
        self.engine.set_master(master, monotonic())
        self.kept.change(**master._asdict())
        self._reading.wake()

    def set_test(self, chain: str, pattern: str | None, colour: Rgb, seconds: float) -> None:
        """Show a pattern on a chain in place of its input, or with None end it. Raises KeyError."""
        pipeline, number, _ = self.engine.find_chain(chain)
        now = monotonic()
        if pattern:
            pipeline.picture.tests[number] = Test(pattern, colour, now, now + seconds)
        else:
            pipeline.picture.tests.pop(number, None)
        self.engine.dispatch.redraw(pipeline, now)
        self._reading.wake()
