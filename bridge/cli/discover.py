import argparse
import asyncio
import contextlib
import json
import socket
import struct
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import asyncio_dgram

from bridge.cli.arguments import between, resolve
from bridge.cli.table import table
from bridge.inputs import sockets
from bridge.inputs.interfaces import scan
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.protocols import MalformedError, artnet, ddp, sacn
from bridge.text import ranges

_MAX_FOUND = 1000
_BROADCAST = "255.255.255.255"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("host", nargs="?", help="ask only this address; by default every interface is asked by broadcast")
    add(
        "--seconds",
        type=between(float, 0.1, 600),
        default=3,
        help="default: 3; sACN sources announce every 10",
    )
    add(
        "--universes",
        type=between(int, 0, 512),
        default=32,
        help="sACN universes to listen on, from 1; default: 32",
    )
    add("--json", action="store_true", help="print the list as JSON")


@dataclass
class _Device:
    protocol: str
    address: str
    name: str
    universes: set[int] = field(default_factory=set)


class _Found:
    def __init__(self) -> None:
        self.devices: dict[tuple[str, str, bytes], _Device] = {}

    def _add(self, protocol: str, address: str, name: str, universes: tuple[int, ...], cid: bytes = b"") -> None:
        if len(self.devices) < _MAX_FOUND:
            self.devices.setdefault((protocol, address, cid), _Device(protocol, address, name)).universes.update(
                universes
            )

    def artnet(self, data: bytes, address: str) -> None:
        if isinstance(reply := artnet.parse(data), artnet.PollReply):
            self._add("artnet", reply.address, reply.long_name or reply.short_name, reply.universes)

    def sacn(self, data: bytes, address: str) -> None:
        packet = sacn.parse(data)
        if isinstance(packet, sacn.Discovery):
            self._add("sacn", address, packet.name, packet.universes, packet.cid)
        elif isinstance(packet, sacn.Data):
            self._add("sacn", address, packet.name, (packet.universe,), packet.cid)

    def ddp(self, data: bytes, address: str) -> None:
        if isinstance(reply := ddp.parse(data), ddp.Reply):
            name = ""
            with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
                status = json.loads(reply.payload.rstrip(b"\0"))["status"]
                name = " ".join(
                    dict.fromkeys(str(status[key]) for key in ("man", "mod", "name", "ver") if key in status)
                )
            self._add("ddp", address, name[:100], ())


def run(args: argparse.Namespace) -> int:
    found = _Found()
    asyncio.run(_search(found, resolve(args.host) if args.host else None, args.universes, args.seconds))
    devices = [found.devices[key] for key in sorted(found.devices)]
    if args.json:
        print(json.dumps([{**vars(device), "universes": sorted(device.universes)} for device in devices], indent=2))
    elif devices:
        rows = [
            [
                f"{PROTOCOL_TITLES[d.protocol]} {'source' if d.protocol == 'sacn' else 'node'}",
                d.address,
                d.name,
                ranges(d.universes),
            ]
            for d in devices
        ]
        print("\n".join(table([["KIND", "ADDRESS", "NAME", "UNIVERSES"], *rows])))
    else:
        print(f"Nothing answered in {args.seconds:g} s. sACN sources announce themselves every 10 s: try --seconds 11.")
    return 0


async def _search(found: _Found, host: str | None, universes: int, seconds: float) -> None:
    networks = [own for interface in scan() for own in interface.ipv4]
    targets = (
        [host] if host else [str(own.ip if own.is_loopback else own.network.broadcast_address) for own in networks]
    )
    # Taking Art-Net's port from a bridge or console on this machine would take its unicast data too.
    port_is_free = sockets.is_free(sockets.ANY, artnet.PORT)
    if not port_is_free:
        print(
            "Art-Net's port is in use here, so Art-Net nodes on other machines may not be heard.",
            file=sys.stderr,
        )
    async with asyncio.TaskGroup() as tasks:
        poller = sockets.listen(sockets.ANY, artnet.PORT if port_is_free else 0)
        tasks.create_task(_listen(poller, found.artnet, seconds, artnet.poll(), [(t, artnet.PORT) for t in targets]))
        asker = sockets.listen(sockets.ANY, 0)
        tasks.create_task(_listen(asker, found.ddp, seconds, ddp.query(ddp.STATUS), [(t, ddp.PORT) for t in targets]))
        for sock in () if host else _sacn_sockets(universes):
            tasks.create_task(_listen(sock, found.sacn, seconds, b"", []))


def _sacn_sockets(universes: int) -> Iterator[socket.socket]:
    """Each is bound to its group, and so takes no unicast from a receiver on this machine."""
    interfaces = [interface.ipv4[0].ip.packed for interface in scan() if interface.ipv4]
    for group in (_BROADCAST, *map(sacn.group, (sacn.DISCOVERY_UNIVERSE, *range(1, universes + 1)))):
        try:
            sock = sockets.listen(group, sacn.PORT)
        except sockets.ListenError as error:
            print(f"sACN sources cannot be heard: {error}", file=sys.stderr)
            return
        for own in interfaces if group != _BROADCAST else ():
            with contextlib.suppress(OSError):  # an interface without multicast
                sock.setsockopt(
                    socket.IPPROTO_IP,
                    socket.IP_ADD_MEMBERSHIP,
                    struct.pack("4s4s", socket.inet_aton(group), own),
                )
        yield sock


async def _listen(
    sock: socket.socket,
    take: Callable[[bytes, str], None],
    seconds: float,
    question: bytes,
    targets: list[tuple[str, int]],
) -> None:
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    for target in targets:
        with contextlib.suppress(OSError):  # an interface that is down
            sock.sendto(question, target)
    stream = await asyncio_dgram.from_socket(sock)
    with contextlib.suppress(TimeoutError), contextlib.closing(stream):
        async with asyncio.timeout(seconds):
            while True:
                data, sender = await stream.recv()
                with contextlib.suppress(MalformedError):
                    take(data, sender[0] if isinstance(sender, tuple) else "")
