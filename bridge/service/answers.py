"""Answers ArtPoll and DDP queries. Nothing here can change the patch."""

import asyncio
import contextlib
import socket
import struct
import sys
from collections.abc import Iterable
from typing import Any

from bridge import __version__
from bridge.engine.loop import Engine
from bridge.inputs.datagram import Origin
from bridge.inputs.interfaces import address_towards
from bridge.inputs.origins import IP_PKTINFO
from bridge.inputs.sockets import ANY
from bridge.merge.rows import UniverseKey
from bridge.protocols import artnet, ddp
from bridge.service.listening import Listening

MODEL = "pixelbridge"  # as in the .xcontroller, where xLights looks it up
REPLIES_A_SECOND = 500  # packets, for all askers together
ASKS_A_SECOND = 5  # for each asker
_MAX_ASKERS = 64
_REPLIES_AT_ONCE = 16
_MAX_DDP_PORTS = 16  # xLights reads under 1000 bytes


class Allowance:
    """A small question gets a large answer, so both the questions and the answers are rationed."""

    def __init__(self) -> None:
        self._second = 0
        self._asks: dict[str, int] = {}
        self._debt = self._debt_at = 0.0

    def grants(self, asker: str, now: float) -> bool:
        if int(now) != self._second:
            self._second, self._asks = int(now), {}
        self._debt, self._debt_at = max(0, self._debt - (now - self._debt_at) * REPLIES_A_SECOND), now
        asks = self._asks.get(asker, 0)
        if self._debt >= 2 * REPLIES_A_SECOND or asks >= ASKS_A_SECOND or len(self._asks) >= _MAX_ASKERS:
            return False
        self._asks[asker] = asks + 1
        return True

    def spend(self, packets: int) -> None:
        self._debt += packets


class Answers:
    def __init__(self, engine: Engine, listening: Listening) -> None:
        self._engine, self._listening = engine, listening
        self._poll_allowance, self._query_allowance = Allowance(), Allowance()
        self._polls = 0

    def answer(self, now: float) -> None:
        """All that the receivers have been asked."""
        polls, queries = self._engine.artnet.polls, self._engine.ddp.queries
        while polls:
            self._poll(*polls.popleft(), now)
        while queries:
            self._query(*queries.popleft(), now)

    def _identity(self, protocol: str, origin: Origin) -> tuple[str, bytes, str]:
        """Our address as the asker must use it, with the MAC and netmask of its interface."""
        address = self._listening.endpoints[protocol].settings.bind
        if address == ANY:
            address = origin.local_address or address_towards(origin.address)
        for interface in self._listening.interfaces:
            for own in interface.ipv4:
                if str(own.ip) == address:
                    return address, interface.mac, str(own.netmask)
        return address, bytes(6), ANY

    def _poll(self, poll: artnet.Poll, origin: Origin, now: float) -> None:
        settings, patched = self._engine.plan.patch.settings, self._engine.artnet.universes
        if not (patched and settings.inputs.artnet.discovery and self._poll_allowance.grants(origin.address, now)):
            return
        self._polls += 1
        address, mac, _ = self._identity("artnet", origin)
        node = artnet.Node(address, mac, settings.name, settings.inputs.artnet.merge == "ltp", self._polls)
        ports = sorted(artnet.Port(u.first, bool(u.members), len(u.merger.winners) > 1) for u in patched)
        replies = [
            artnet.poll_reply(node, page, number)
            for number, page in enumerate(artnet.pages(ports))
            if poll.targets is None or any(port.universe in poll.targets for port in page)
        ]
        self._poll_allowance.spend(len(replies))
        # Replies go to Art-Net's port, except on this machine, where that would be us.
        local = origin.address == address or origin.address.startswith("127.")
        self._send("artnet", replies, address, (origin.address, origin.port if local else artnet.PORT))

    def _query(self, query: ddp.Query, origin: Origin, now: float) -> None:
        settings, patched = self._engine.plan.patch.settings, self._engine.ddp.table.universes
        is_wanted = (patched or settings.xlights) and settings.inputs.ddp.discovery
        if not (is_wanted and self._query_allowance.grants(origin.address, now)):
            return
        address, mac, netmask = self._identity("ddp", origin)
        body: dict[str, Any] | None = None
        if query.target == ddp.STATUS:
            status = {
                "man": MODEL,
                "mod": MODEL,
                "name": settings.name[:60],
                "ver": __version__,
                "mac": mac.hex(":"),
            }
            body = {"status": {**status, "push": True, "ntp": False}}
        elif query.target == ddp.CONFIG:
            body = {"config": {"ip": address, "nm": netmask, "gw": ANY, "ports": _ddp_ports(patched)}}
        self._send("ddp", [ddp.reply(query.target, body)], address, (origin.address, origin.port))

    def _send(self, protocol: str, packets: list[bytes], source: str, target: tuple[str, int]) -> None:
        """A few at a time, so that neither our frames nor the asker's buffer suffer."""
        if endpoint := self._listening.endpoints.get(protocol):
            info = struct.pack("I4s4x", 0, socket.inet_aton(source))  # from the address that was asked
            for packet in packets[:_REPLIES_AT_ONCE]:
                with contextlib.suppress(OSError):  # the asker will ask again
                    if sys.platform == "linux":
                        endpoint.socket.sendmsg([packet], [(0, IP_PKTINFO, info)], 0, target)
                    else:
                        endpoint.socket.sendto(packet, target)
            if rest := packets[_REPLIES_AT_ONCE:]:
                asyncio.get_running_loop().call_later(0.004, self._send, protocol, rest, source, target)


def _ddp_ports(keys: Iterable[UniverseKey]) -> list[dict[str, int | str]]:
    """One port for each unbroken run of patched bytes."""
    runs: list[list[int]] = []
    for first, size in sorted((key.first, key.size) for key in keys):
        if runs and (first <= runs[-1][1] or len(runs) == _MAX_DDP_PORTS):
            runs[-1][1] = max(runs[-1][1], first + size)
        else:
            runs.append([first, first + size])
    # xLights expects `ts` and `l` as strings, and takes a light to be three channels.
    return [
        {"port": number, "ts": "0", "l": str(-(-(end - start) // 3)), "ss": start}
        for number, (start, end) in enumerate(runs)
    ]
