"""Art-Net 4."""

import socket
import struct
from typing import NamedTuple

from bridge.protocols import MalformedError, c_string

PORT = 6454
SEQUENCE_AT = 12
HEADER_SIZE = 18

_ID = b"Art-Net\0"
_POLL, _POLL_REPLY, _DMX, _SYNC = 0x2000, 0x2100, 0x5000, 0x5200
_TARGETED = 0x20
_OEM_UNKNOWN = 0x00FF
_ESTA_PROTOTYPE = 0x7FF0


class Dmx:
    """ArtDmx."""

    __slots__ = ("end", "packet", "physical", "sequence", "universe")

    universe: int
    sequence: int
    physical: int
    packet: bytes
    end: int  # of its levels, which begin at HEADER_SIZE

    @property
    def levels(self) -> bytes:
        return self.packet[HEADER_SIZE : self.end]


class Sync(NamedTuple):
    pass


class Poll(NamedTuple):
    targets: range | None  # None: every node is asked


class PollReply(NamedTuple):
    address: str
    short_name: str
    long_name: str
    universes: tuple[int, ...]  # those that the node outputs


class Other(NamedTuple):
    opcode: int


def parse(packet: bytes) -> Dmx | Sync | Poll | PollReply | Other:
    if len(packet) < 12:
        raise MalformedError("too_short")
    if not packet.startswith(_ID):
        raise MalformedError("wrong_protocol")
    opcode = packet[8] + packet[9] * 256
    if opcode not in (_DMX, _SYNC, _POLL):
        return _poll_reply(packet) if opcode == _POLL_REPLY else Other(opcode)
    if packet[10] * 256 + packet[11] < 14:
        raise MalformedError("wrong_version")
    if opcode == _DMX:
        return _dmx(packet)
    if len(packet) < 14:
        raise MalformedError("too_short")
    if opcode == _SYNC:
        return Sync()
    top, bottom = struct.unpack(">HH", packet[14:18].ljust(4, b"\0"))
    return Poll(range(bottom, top + 1) if packet[12] & _TARGETED else None)


def _dmx(packet: bytes) -> Dmx:
    if len(packet) < 18:
        raise MalformedError("too_short")
    if packet[15] > 0x7F:
        raise MalformedError("bad_universe")
    dmx = Dmx()
    dmx.sequence = packet[12]
    dmx.physical = packet[13]
    dmx.universe = packet[14] + packet[15] * 256
    length = packet[16] * 256 + packet[17]
    dmx.packet, dmx.end = packet, 18 + (length if length < 512 else 512)
    if dmx.end > len(packet):
        dmx.end = len(packet)
    return dmx


def _poll_reply(packet: bytes) -> PollReply:
    if len(packet) < 207:
        raise MalformedError("too_short")
    base = (packet[18] & 0x7F) << 8 | (packet[19] & 0x0F) << 4
    ports = [port for port in range(min(packet[173], 4)) if packet[174 + port] & 0x80]
    return PollReply(
        socket.inet_ntoa(packet[10:14]),
        c_string(packet[26:44]),
        c_string(packet[44:108]),
        tuple([base | packet[190 + port] & 0x0F for port in ports]),
    )


def poll() -> bytes:
    return _ID + struct.pack("<H", _POLL) + bytes([0, 14, 0, 0])


class Port(NamedTuple):
    universe: int
    outputting: bool
    merging: bool


class Node(NamedTuple):
    address: str
    mac: bytes
    name: str
    ltp: bool
    replies_sent: int


def pages(ports: list[Port]) -> list[list[Port]]:
    """One port a reply, as xLights needs, while BindIndex can count them; past that, up to four."""
    if len(ports) <= 255:
        return [[port] for port in ports]
    packed: list[list[Port]] = []
    for port in ports:
        if packed and len(packed[-1]) < 4 and packed[-1][0].universe >> 4 == port.universe >> 4:
            packed[-1].append(port)
        else:
            packed.append([port])
    return packed


def poll_reply(node: Node, ports: list[Port], page: int) -> bytes:
    reply = bytearray(239)
    address = socket.inet_aton(node.address)
    struct.pack_into("<8sH4sH", reply, 0, _ID, _POLL_REPLY, address, PORT)
    first = ports[0].universe
    struct.pack_into(">HBBH", reply, 16, 1, first >> 8, first >> 4 & 0x0F, _OEM_UNKNOWN)
    reply[23] = 0xD0  # indicators normal, addresses set locally
    report = f"#0001 [{node.replies_sent % 10000:04}] OK".encode()
    names = _fitted(node.name, 17), _fitted(node.name, 63)
    struct.pack_into("<H18s64s64s", reply, 24, _ESTA_PROTOTYPE, *names, report)
    reply[173] = len(ports)
    for number, port in enumerate(ports):
        reply[174 + number] = 0x80
        reply[182 + number] = 0x80 * port.outputting | 0x08 * port.merging | 0x02 * node.ltp
        # The standard defines only the low nibble, but olad compares the whole byte with its sub-net and universe.
        reply[190 + number] = port.universe & 0xFF
        reply[213 + number] = 0x80  # no RDM
    struct.pack_into("6s4sBB", reply, 201, node.mac, address, page % 255 + 1, 0x08)
    return bytes(reply)


def _fitted(name: str, size: int) -> bytes:
    return name.encode("ascii", errors="replace")[:size]
