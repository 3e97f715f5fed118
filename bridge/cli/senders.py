"""Frames out over each protocol, for `send` and `demo`."""

import contextlib
import itertools
import socket
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from dataclasses import dataclass

import asyncio_dgram
from asyncio_dgram.aio import DatagramServer
from pyartnet.impl_artnet.node import ArtNetNode
from sacn.messages.data_packet import DataPacket

from bridge.patch import Channels, Span
from bridge.protocols import ddp, sacn

MULTICAST = "multicast"

Send = Callable[[bytes], Awaitable[None]]


@dataclass(frozen=True)
class Target:
    address: str  # IPv4, or MULTICAST
    port: int
    channels: Channels
    priority: int = 100
    name: str = "pixelbridge send"

    def pieces(self, frame: bytes) -> Iterator[tuple[Span, bytes]]:
        at = 0
        for span in self.channels.spans:
            yield span, frame[at : at + span.size]
            at += span.size


@contextlib.asynccontextmanager
async def _datagrams() -> AsyncIterator[DatagramServer]:
    # Not connected, so that a receiver that is not there yet raises no error.
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    stream = await asyncio_dgram.from_socket(sock)
    assert isinstance(stream, DatagramServer)
    try:
        yield stream
    finally:
        stream.close()


@contextlib.asynccontextmanager
async def _sacn(target: Target) -> AsyncIterator[Send]:
    # The library's packets, but not its sender, which knows one port and multicasts a sync for each frame.
    cid = tuple(uuid.uuid4().bytes)
    packets = {
        s.universe: DataPacket(cid, target.name, s.universe, priority=target.priority) for s in target.channels.spans
    }
    async with _datagrams() as stream:

        async def transmit(universe: int) -> None:
            address = sacn.group(universe) if target.address == MULTICAST else target.address
            await stream.send(bytes(packets[universe].getBytes()), (address, target.port))
            packets[universe].sequence_increase()

        async def send(frame: bytes) -> None:
            for span, levels in target.pieces(frame):
                packets[span.universe].dmxData = tuple(bytes(span.start) + levels)
            for universe in packets:
                await transmit(universe)

        try:
            yield send
        finally:
            for _, universe in itertools.product(range(3), packets):
                packets[universe].option_StreamTerminated = True
                await transmit(universe)


@contextlib.asynccontextmanager
async def _artnet(target: Target) -> AsyncIterator[Send]:
    async with ArtNetNode.create(target.address, target.port) as node:
        await node.stop_refresh()
        channels = [node.add_universe(s.universe).add_channel(s.start + 1, s.size) for s in target.channels.spans]

        async def send(frame: bytes) -> None:
            for channel, (_, levels) in zip(channels, target.pieces(frame), strict=True):
                channel.set_values(levels)
            for span in target.channels.spans:
                node[span.universe].send_data()

        yield send


@contextlib.asynccontextmanager
async def _ddp(target: Target) -> AsyncIterator[Send]:
    kind, sequence = ddp.RGBW if len(target.channels.order) == 4 else ddp.RGB, 1
    ddp_id = target.channels.ddp_id or ddp.DEFAULT_OUTPUT
    async with _datagrams() as stream:

        async def send(frame: bytes) -> None:
            nonlocal sequence
            headers = ddp.data_headers(len(frame), kind, sequence, target.channels.channel - 1, ddp_id)
            sequence += len(headers)
            for header, at in zip(headers, itertools.count(0, ddp.MAX_PAYLOAD)):
                await stream.send(header + frame[at : at + ddp.MAX_PAYLOAD], (target.address, target.port))

        yield send


def sender(target: Target) -> contextlib.AbstractAsyncContextManager[Send]:
    return {"sacn": _sacn, "artnet": _artnet, "ddp": _ddp}[target.channels.protocol](target)
