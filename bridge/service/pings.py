"""Answers FPP's ping, so that FPP lists the bridge and xLights' Discover gets its size, and carries MultiSync."""

import asyncio
import contextlib
import socket
from collections.abc import Callable, Sequence
from time import monotonic

from bridge import __version__
from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.inputs import sockets
from bridge.inputs.datagram import Origin
from bridge.inputs.endpoint import Endpoint
from bridge.inputs.interfaces import Interface, address_towards
from bridge.inputs.readers import PlainReader
from bridge.patch import Patch
from bridge.patch.model import Input
from bridge.protocols import fpp
from bridge.service.answers import MODEL, Allowance

_AFTER_DDP = 0.3  # seconds; xLights keeps the last channel count that it is told, and reads DDP's as 0


class Pings:
    def __init__(self, engine: Engine, on_sync: Callable[[fpp.Sync], None]) -> None:
        self._engine, self._on_sync = engine, on_sync
        self._loop = asyncio.get_running_loop()
        self._allowance = Allowance()
        self._endpoint: Endpoint | None = None
        self._followed: Sequence[Interface] | None = None
        self._interfaces: Sequence[Interface] = ()
        self._silent_master: str | None = None  # one that has announced itself
        self._has_heard_sync = False

    def maintain(self, interfaces: Sequence[Interface]) -> None:
        """The port is taken only if it is free: sharing it would take packets from an FPP on this machine."""
        bind, self._interfaces = _address(self._engine.plan.patch), interfaces
        if self._endpoint and self._endpoint.settings.bind != bind:
            self.close()
        if bind and not self._endpoint and sockets.is_free(bind, fpp.PORT):
            with contextlib.suppress(sockets.ListenError):
                settings = Input(bind=bind, port=fpp.PORT)
                self._endpoint = Endpoint("fpp", settings, self._watch, self._unwatch, exclusive=False)
        if self._endpoint and interfaces != self._followed:
            self._followed = None if self._endpoint.follow(interfaces, ()) else interfaces
        role = _multisync(self._engine.plan.patch)
        if role is True and self._silent_master and not self._has_heard_sync:
            message = f"the MultiSync master at {self._silent_master} is there, but none of its packets has come yet"
            fix = "if it is playing, tick its multicast setting, or add this bridge's address to its remotes"
            finding = Finding("no_multisync", None, message, fix, ("player", "multisync"))
            self._engine.findings.report(finding, monotonic(), linger=1.5)
        if role and not self._endpoint:
            message = f"MultiSync is not {'heard' if role is True else 'sent'}, as UDP port {fpp.PORT} is in use"
            fix = f"stop FPP, or whatever `sudo ss -lunp sport = :{fpp.PORT}` names"
            finding = Finding("cannot_listen", "multisync", message, fix, ("player", "multisync"))
            self._engine.findings.report(finding, monotonic(), linger=1.5)

    def send(self, packet: bytes) -> None:
        """To the group on every interface, and to each listed follower. One that is lost is soon made up for."""
        if not (endpoint := self._endpoint) or not (player := self._engine.plan.patch.settings.player):
            return
        bind = endpoint.settings.bind
        ours = (interface.ipv4[0].ip for interface in self._interfaces if interface.ipv4)
        for address in (ip for ip in ours if not ip.is_loopback and bind in (sockets.ANY, str(ip))):
            with contextlib.suppress(OSError):
                endpoint.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, address.packed)
                endpoint.socket.sendto(packet, (fpp.GROUP, fpp.PORT))
        for follower in player.followers:
            with contextlib.suppress(OSError):
                endpoint.socket.sendto(packet, (follower, fpp.PORT))

    def _watch(self, reader: PlainReader) -> None:
        self._loop.add_reader(reader.socket.fileno(), self._read, reader)

    def _unwatch(self, reader: PlainReader) -> None:
        self._loop.remove_reader(reader.socket.fileno())

    def _read(self, reader: PlainReader) -> None:
        for packet, origin, _ in reader.read():
            ping = fpp.parse(packet)
            if sync := fpp.parse_sync(packet):
                self._has_heard_sync = True
                self._on_sync(sync)
            elif ping and ping.is_master:
                self._silent_master = origin.address
            # FPP forgets a device after two silent hours, but announces itself every hour.
            if ping and (ping.asks or ping.is_from_fpp) and self._allowance.grants(origin.address, monotonic()):
                self._allowance.spend(2)
                self._loop.call_later(_AFTER_DDP, self._announce, origin)

    def _announce(self, asker: Origin) -> None:
        if not (endpoint := self._endpoint):
            return
        patch, address = self._engine.plan.patch, endpoint.settings.bind
        if address == sockets.ANY:
            address = asker.local_address or address_towards(asker.address)
        packet = fpp.announcement(
            address, patch.settings.name, __version__, MODEL, channel_range(patch), fpp.MODES[_multisync(patch)]
        )
        # xLights listens where it asked from, and FPP on the standard port.
        for port in {asker.port} | (set() if asker.address == address else {fpp.PORT}):
            with contextlib.suppress(OSError):  # it will ask again
                endpoint.socket.sendto(packet, (asker.address, port))

    def close(self) -> None:
        if self._endpoint:
            self._endpoint.close()
        self._endpoint = self._followed = None


def _multisync(patch: Patch) -> bool | str:
    return patch.settings.player.multisync if patch.settings.player else False


def _address(patch: Patch) -> str | None:
    """That of DDP's input if it is in use, or else of another that is."""
    inputs = patch.settings.inputs
    protocol = "ddp" if "ddp" in patch.universes or patch.settings.xlights else next(iter(patch.universes), None)
    return str(getattr(inputs, protocol).bind) if protocol and (inputs.ddp.discovery or _multisync(patch)) else None


def channel_range(patch: Patch) -> range:
    """DDP's own channels; universes lie end to end."""
    if ddp := [source for source in patch.sources() if source.protocol == "ddp"]:
        return range(min(s.channel for s in ddp) - 1, max(s.channel + s.count for s in ddp) - 1)
    sizes = {span[:2]: source.universe_size for source in patch.sources() for span in source.spans}
    return range(sum(sizes.values()))
