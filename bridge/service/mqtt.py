"""The bridge as a light in Home Assistant. Nothing here is ever waited for by a frame."""

import asyncio
import contextlib
import hashlib
import logging
import re
import socket
from time import monotonic
from typing import TYPE_CHECKING

from bridge import __version__
from bridge.diagnosis.status import findings
from bridge.engine.loop import Master
from bridge.findings import Finding
from bridge.patch.unattended import Mqtt
from bridge.player.folder import MOST_FILES
from bridge.protocols import home_assistant as ha
from bridge.service.bridge import Bridge
from bridge.text import printable

if TYPE_CHECKING:
    from aiomqtt import Client

log = logging.getLogger("pixelbridge")

_FIRST_RETRY, _LAST_RETRY = 0.5, 10.0
_TIMEOUT, _KEEP_ALIVE = 10, 15
_EVERY = 1.0  # seconds between checks for what has changed
_MOST_COMMANDS, _MOST_FINDINGS = 1000, 10
_BETWEEN_COMMANDS = 0.02  # seconds; those that come meanwhile are joined into one
_QUIET = logging.Logger("mqtt", logging.CRITICAL)  # faults become a finding, and a flood must not fill the log


def node_of(name: str) -> str:
    """The same at each start, and another for each machine and patch name."""
    words = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:40]
    return f"{words}_{hashlib.sha256(f'{socket.gethostname()} {name}'.encode()).hexdigest()[:6]}"


def _explained(error: str) -> tuple[str, str]:
    if "authorized" in error or "password" in error:
        return "it refuses the login", "check `username` and `password`"
    if "Disconnected" in error:
        return "it broke the connection off", "if that goes on, give each bridge on this machine its own `name`"
    return error, "check `host` and `port`"


class HomeAssistant:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        self._wanted: tuple[Mqtt, str] | None = None
        self._task: asyncio.Task[None] | None = None
        self._published: dict[str, ha.Json | str] = {}
        self._changed, self._commanded = asyncio.Event(), asyncio.Event()
        self._command: ha.Command | None = None
        self._files: list[str] | None = None

    async def follow_patch(self) -> None:
        settings = self._bridge.plan.patch.settings
        if (wanted := (settings.mqtt, settings.name) if settings.mqtt else None) != self._wanted:
            await self.close()
            self._wanted, self._task = wanted, asyncio.create_task(self._stay_connected(*wanted)) if wanted else None

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task], timeout=1)
        self._bridge.notices.pop("mqtt", None)

    def _report(self, message: str, fix: str) -> None:
        if "mqtt" not in self._bridge.notices:
            log.warning("%s; %s", message, fix)
        self._bridge.notices["mqtt"] = Finding("mqtt_down", None, message, fix, ("mqtt",))

    async def _stay_connected(self, settings: Mqtt, name: str) -> None:
        try:
            aiomqtt = await self._bridge.background.run(lambda: __import__("aiomqtt"))
        except ImportError:
            self._report("MQTT needs the package aiomqtt", "run `pip install '.[mqtt]'` in the checkout")
            return
        topics, pause = ha.Topics(settings.discovery_prefix, node_of(name)), _FIRST_RETRY
        while True:
            client = aiomqtt.Client(
                settings.host, settings.port, username=settings.username, password=settings.password, logger=_QUIET,
                identifier=f"pixelbridge_{topics.node}", timeout=_TIMEOUT, keepalive=_KEEP_ALIVE,
                will=aiomqtt.Will(topics.own("availability"), ha.OFFLINE, qos=1, retain=True),
                max_queued_incoming_messages=_MOST_COMMANDS,
            )  # fmt: skip
            try:
                async with client:
                    log.info("connected to the MQTT broker, as %s", topics.own("#"))
                    self._bridge.notices.pop("mqtt", None)
                    pause = _FIRST_RETRY
                    await self._serve(client, topics)
            except (aiomqtt.MqttError, OSError, ValueError) as error:
                why, fix = _explained(str(error))
                self._report(printable(f"no connection to the MQTT broker {settings.host}: {why}"), fix)
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LAST_RETRY)

    async def _serve(self, client: "Client", topics: ha.Topics) -> None:
        await client.subscribe([(topics.own("set"), 0), (topics.birth, 0)])
        self._published.clear()
        jobs = [asyncio.create_task(job(client, topics)) for job in (self._publish_changes, self._listen)]
        jobs.append(asyncio.create_task(self._obey()))
        try:
            done, _ = await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        except asyncio.CancelledError:
            with contextlib.suppress(Exception):  # a broker sends no will after a proper goodbye
                await client.publish(topics.own("availability"), ha.OFFLINE, qos=1, retain=True, timeout=0.5)
            raise
        finally:
            for job in jobs:
                job.cancel()
                job.add_done_callback(lambda ended: ended.cancelled() or ended.exception())

    async def _publish_changes(self, client: "Client", topics: ha.Topics) -> None:
        while True:
            self._changed.clear()
            playing = self._bridge.playing
            self._files = (await asyncio.to_thread(playing.player.folder.names))[:MOST_FILES] if playing else None
            for topic, message in self._messages(topics).items():
                if self._published.get(topic) != message:
                    self._published[topic] = message
                    await client.publish(topic, ha.encoded(message), qos=1, retain=True)  # one at a time, so bounded
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), _EVERY)

    def _messages(self, topics: ha.Topics) -> dict[str, ha.Json | str]:
        bridge, engine = self._bridge, self._bridge.engine
        standing, samples = list(findings(bridge, monotonic())), bridge.diagnosis.history.samples
        has_signal = any(any(receiver.table.rows()) for receiver in engine.receivers.values())
        amps = round(samples[-1].amps, 1) if samples else 0
        return {
            **ha.discovery(topics, engine.plan.patch.settings.name, __version__, self._files),
            topics.own("light"): ha.light_state(*engine.master, bridge.player_status()),
            topics.own("sensors"): {
                "signal": "ON" if has_signal else "OFF",
                "current": amps,
                "findings": len(standing),
            },
            topics.own("findings"): {"messages": [finding["message"] for finding in standing[:_MOST_FINDINGS]]},
            topics.own("availability"): ha.ONLINE,
        }

    async def _listen(self, client: "Client", topics: ha.Topics) -> None:
        async for message in client.messages:
            if message.topic.value == topics.birth:
                self._published.clear()
                self._changed.set()
            elif not message.retain and (command := ha.command(message.payload)):  # an old order is not obeyed again
                self._command = command.after(self._command)
                self._commanded.set()

    async def _obey(self) -> None:
        while await self._commanded.wait():
            self._commanded.clear()
            command, self._command = self._command, None
            if command:
                self._carry_out(command)
            self._changed.set()
            await asyncio.sleep(_BETWEEN_COMMANDS)

    def _carry_out(self, command: ha.Command) -> None:
        bridge, now, is_on = self._bridge, monotonic(), command.state == "ON"
        if playing := bridge.playing:
            if command.effect and command.effect in (self._files or ()):
                playing.player.play([command.effect], loops=True)
            elif colour := command.color:
                playing.player.show_colour((colour.r, colour.g, colour.b), now)
            elif command.effect in (ha.AUTOMATIC, "off") or (is_on and playing.player.is_stopped):
                playing.player.resume(now)
        brightness = bridge.engine.master.brightness or float(is_on)  # on, it must give light
        bridge.set_master(Master(brightness if command.brightness is None else command.brightness / 255, not is_on))
        if playing:
            playing.wake()
