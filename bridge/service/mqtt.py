"""The bridge as a light in Home Assistant. Nothing here is ever waited for by a frame."""

import asyncio
import contextlib
import logging
import re
import ssl
from functools import partial
from time import monotonic
from typing import TYPE_CHECKING

from bridge import __version__
from bridge.diagnosis.darkness import Darkness
from bridge.diagnosis.status import findings
from bridge.engine.loop import TICK, Master
from bridge.findings import Finding
from bridge.patch.unattended import Mqtt
from bridge.player.folder import MOST_FILES
from bridge.protocols import home_assistant as ha
from bridge.service.bridge import Bridge
from bridge.service.mqtt_identity import Identity, board_mark, is_claim
from bridge.text import printable

if TYPE_CHECKING:
    from aiomqtt import Client

log = logging.getLogger("pixelbridge")

_FIRST_RETRY, _LAST_RETRY = 0.5, 10.0
_TIMEOUT, _KEEP_ALIVE = 10, 15
_EVERY = 1.0  # seconds between checks for what has changed
_RETAINED_WITHIN = 0.3  # seconds after a subscription; MQTT has no way to say that nothing is retained
_MOST_COMMANDS, _MOST_FINDINGS = 1000, 10
_BETWEEN_COMMANDS = 0.02  # seconds; those that come meanwhile are joined into one
_QUIET = logging.Logger("mqtt", logging.CRITICAL)  # faults become a finding, and a flood must not fill the log


class _DisplacedError(Exception):
    """Another bridge has claimed the node."""


def _explained(error: str, settings: Mqtt) -> tuple[str, str]:
    if refusal := re.search(r"certificate verify failed: (.*?)\.?(?: \(_ssl|$)", error):
        if "mismatch" in refusal[1]:
            fix = "set `host` to the name that is in the certificate"
        elif "expired" in refusal[1] or "not yet valid" in refusal[1]:
            fix = "check this machine's clock, or renew the broker's certificate"
        else:
            fix = "set `ca` to the file of the authority that signed it, or of the certificate itself"
        return f"its certificate is not trusted ({refusal[1]})", fix
    if "authorized" in error or "password" in error:
        return "it refuses the login", "check `username` and `password`"
    if "Disconnected" in error or "not publish" in error:
        return "it broke the connection off", "if that goes on, look at the broker's log"
    if settings.tls and any(sign in error for sign in ("SSL", "EOF", "reset", "handshake")):
        return f"TLS on port {settings.broker_port} failed ({error})", "check that `port` is the broker's port for TLS"
    return error, "check `host`, `port` and `tls`"


async def _retained(client: "Client", *topics: str) -> list[object]:
    found: dict[str, object] = {}
    for topic in (*topics, topics[0]):  # on a slow link, the last answer shows that those before it have come
        await client.subscribe(topic)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_RETAINED_WITHIN):
            async for message in client.messages:
                found[message.topic.value] = message.payload
    return [found.get(topic) for topic in topics]


class HomeAssistant:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        self._wanted: tuple[Mqtt, str] | None = None
        self._task: asyncio.Task[None] | None = None
        self._published: dict[str, ha.Json | str] = {}
        self._changed, self._commanded = asyncio.Event(), asyncio.Event()
        self._command: ha.Command | None = None
        self._files: list[str] | None = None
        self._darkness, self._pause = Darkness(bridge.engine, monotonic()), _FIRST_RETRY

    async def follow_patch(self) -> None:
        settings = self._bridge.plan.patch.settings
        if (wanted := (settings.mqtt, settings.name) if settings.mqtt else None) != self._wanted:
            await self.close()
            self._wanted, self._task = wanted, asyncio.create_task(self._run(*wanted)) if wanted else None

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task], timeout=1)
        self._bridge.notices.pop("mqtt", None)

    def _report(self, message: str, fix: str) -> None:
        if "mqtt" not in self._bridge.notices:
            log.warning("%s; %s", message, fix)
        self._bridge.notices["mqtt"] = Finding("mqtt_down", None, message, fix, ("mqtt",))

    async def _run(self, settings: Mqtt, name: str) -> None:
        try:
            await self._bridge.background.run(lambda: __import__("bridge.service.mqtt_client"))
        except ImportError:
            self._report("MQTT needs the package aiomqtt", "run `pip install '.[mqtt]'` in the checkout")
            return
        identity = Identity(name, self._bridge.path.resolve(), await asyncio.to_thread(board_mark), self._bridge.kept)
        watching = asyncio.create_task(self._watch_darkness())
        try:
            await self._stay_connected(settings, identity)
        finally:
            watching.cancel()

    async def _watch_darkness(self) -> None:
        while True:
            if self._darkness.follow(monotonic()):
                self._changed.set()
            await asyncio.sleep(TICK)

    async def _stay_connected(self, settings: Mqtt, identity: Identity) -> None:
        from aiomqtt import MqttError

        self._pause = _FIRST_RETRY
        while True:
            try:
                await self._connect(settings, identity)
            except _DisplacedError:
                log.warning("another bridge has the same name and host name, so this one becomes a new MQTT device")
                identity.give_way()
            except (MqttError, OSError, ValueError) as error:
                why, fix = _explained(str(error), settings)
                self._report(printable(f"no connection to the MQTT broker {settings.host}: {why}"), fix)
            await asyncio.sleep(self._pause)
            self._pause = min(2 * self._pause, _LAST_RETRY)

    async def _connect(self, settings: Mqtt, identity: Identity) -> None:
        from aiomqtt import Will

        from bridge.service.mqtt_client import Client, tls_context

        ca = self._bridge.path.absolute().parent / settings.ca if settings.ca else None
        try:  # at each try, so that a file that is put right needs no reload
            context = await asyncio.to_thread(tls_context, ca) if settings.tls else None
        except OSError as error:
            why = "it holds no certificate in PEM form" if isinstance(error, ssl.SSLError) else error.strerror
            self._report(printable(f"MQTT's `ca` file {ca} cannot be used: {why}"), "put the file beside the patch")
            return
        client_with = partial(
            Client, settings.host, settings.broker_port, username=settings.username, password=settings.password,
            logger=_QUIET, identifier=f"pixelbridge_{identity.own_node}", timeout=_TIMEOUT, keepalive=_KEEP_ALIVE,
            max_queued_incoming_messages=_MOST_COMMANDS, tls_context=context,
        )  # fmt: skip
        if (node := identity.node) is None:
            async with client_with() as client:  # with no will yet, which would be another bridge's to leave
                usual = ha.Topics(settings.discovery_prefix, identity.usual_node)
                claim, availability = await _retained(client, usual.own("owner"), usual.own("availability"))
                node = identity.choose(claim, is_online=availability == ha.ONLINE.encode())
        topics = ha.Topics(settings.discovery_prefix, node)
        async with client_with(will=Will(topics.own("availability"), ha.OFFLINE, qos=1, retain=True)) as client:
            log.info("connected to the MQTT broker, as %s", topics.own("#"))
            self._bridge.notices.pop("mqtt", None)
            self._pause = _FIRST_RETRY
            await self._serve(client, topics, identity.claim if node == identity.usual_node else None)

    async def _serve(self, client: "Client", topics: ha.Topics, claim: bytes | None) -> None:
        await client.subscribe(
            [(topic, 0) for topic in (*map(topics.own, ("set", "owner", "availability")), topics.birth)]
        )
        if claim:
            await client.publish(topics.own("owner"), claim, qos=1, retain=True)
        self._published.clear()
        work = self._publish_changes(client, topics), self._listen(client, topics, claim), self._obey()
        jobs = [asyncio.create_task(job) for job in work]
        try:
            try:
                done, _ = await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for job in jobs:
                    job.cancel()
                    job.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
        except asyncio.CancelledError:
            with contextlib.suppress(Exception):  # a broker sends no will after a proper goodbye
                await client.publish(topics.own("availability"), ha.OFFLINE, qos=1, retain=True, timeout=0.5)
            raise
        done.pop().result()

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
        is_lit = self._darkness.is_lit
        return {
            **({} if is_lit is None else {topics.own("lit"): "ON" if is_lit else "OFF"}),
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

    async def _listen(self, client: "Client", topics: ha.Topics, claim: bytes | None) -> None:
        has_claimed = False
        async for message in client.messages:
            topic, payload = message.topic.value, message.payload
            if message.retain:  # an old order is not obeyed again
                continue
            # An offline that we hear is the late will of a connection before this one.
            if topic == topics.birth or (topic == topics.own("availability") and payload == ha.OFFLINE.encode()):
                self._published.clear()
                self._changed.set()
            elif topic == topics.own("owner") and is_claim(payload):
                if has_claimed and payload != claim:  # all hear the claims in one order, and the last one holds
                    raise _DisplacedError
                has_claimed |= payload == claim
            elif topic == topics.own("set") and (command := ha.command(payload)):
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
            elif colour := command.plain_colour:
                playing.player.show_colour(colour, now)
            elif command.effect in (ha.AUTOMATIC, "off") or (is_on and playing.player.is_stopped):
                playing.player.resume(now)
        brightness = bridge.engine.master.brightness or float(is_on)  # on, it must give light
        bridge.set_master(Master(brightness if command.brightness is None else command.brightness / 255, not is_on))
        if playing:
            playing.wake()
