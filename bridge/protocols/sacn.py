"""sACN: ANSI E1.31-2018, and the draft before it."""

import struct
from typing import NamedTuple

from bridge.protocols import MalformedError, c_string

PORT = 5568
SEQUENCE_AT = 111
HEADER_SIZE = 126
DISCOVERY_UNIVERSE = 64214
PRIORITIES = 0xDD  # a start code
MAX_PRIORITY = 200
PREVIEW, TERMINATED, FORCE_SYNC = 0x80, 0x40, 0x20  # options
UNIVERSES = range(1, 64000)

_PREAMBLE = b"\x00\x10\x00\x00ASC-E1.17\0\0\0"
_DATA_ROOT, _DRAFT_ROOT, _EXTENDED_ROOT = b"\0\0\0\4", b"\0\0\0\3", b"\0\0\0\x08"  # vectors of the root layer
_SYNC_FRAMING, _FRAMING = b"\0\0\0\1", b"\0\0\0\2"  # and of the framing layer: data and discovery have the same
_DMP = b"\x02\xa1\0\0\0\1"  # its vector, address type, first address and increment


class Data:
    """E1.31 table 4-1."""

    __slots__ = (
        "cid", "end", "is_levels", "options", "packet", "priority", "sequence", "start_code", "sync_address",
        "universe",
    )  # fmt: skip

    packet: bytes
    cid: bytes
    priority: int
    sync_address: int
    sequence: int
    options: int
    universe: int
    start_code: int
    end: int  # of its slots, which begin at HEADER_SIZE
    is_levels: bool  # and they are to be shown: neither a preview nor a goodbye

    @property
    def slots(self) -> bytes:
        return self.packet[HEADER_SIZE : self.end]

    @property
    def name(self) -> str:
        return c_string(self.packet[44:108])


class Sync(NamedTuple):
    cid: bytes
    sequence: int
    address: int


class Discovery(NamedTuple):
    cid: bytes
    name: str
    universes: tuple[int, ...]


def parse(packet: bytes) -> Data | Sync | Discovery:
    if len(packet) < 47:
        raise MalformedError("too_short")
    if not packet.startswith(_PREAMBLE):
        raise MalformedError("wrong_protocol")
    if packet.startswith(_DATA_ROOT, 18) and packet.startswith(_FRAMING, 40):
        return _data(packet)
    root, framing = packet[18:22], packet[40:44]
    if root == _DRAFT_ROOT and framing == _FRAMING:
        return _data(_from_draft(packet))
    if root == _EXTENDED_ROOT and framing == _SYNC_FRAMING:
        if (address := packet[45] * 256 + packet[46]) not in UNIVERSES:
            raise MalformedError("bad_universe")
        return Sync(packet[22:38], packet[44], address)
    if root == _EXTENDED_ROOT and framing == _FRAMING:
        if len(packet) < 120:
            raise MalformedError("too_short")
        count = min((len(packet) - 120) // 2, 512)
        return Discovery(packet[22:38], c_string(packet[44:108]), struct.unpack_from(f">{count}H", packet, 120))
    raise MalformedError("bad_vector")


def _data(packet: bytes) -> Data:
    if (size := len(packet)) < 126:
        raise MalformedError("too_short")
    if not packet.startswith(_DMP, 117):
        raise MalformedError("bad_vector")
    data = Data()
    data.packet = packet
    data.cid = packet[22:38]
    data.priority = packet[108]
    data.sync_address = packet[109] * 256 + packet[110]
    data.sequence = packet[111]
    data.options = packet[112]
    data.universe = packet[113] * 256 + packet[114]
    end = 125 + packet[123] * 256 + packet[124]  # the count includes the start code
    data.start_code = packet[125]
    if not 0 < data.universe < 64000:
        raise MalformedError("bad_universe")
    if not 126 <= end <= 638 or end > size:
        raise MalformedError("bad_length")
    if data.priority > 200:
        data.priority = 200
    if data.sync_address >= 64000:
        data.sync_address = 0
    data.end = end
    data.is_levels = data.start_code == 0 and data.options < 0x40
    return data


def _from_draft(packet: bytes) -> bytes:
    """The same in today's layout. The draft had a shorter name, no sync, and its start code in the first address."""
    if len(packet) < 90:
        raise MalformedError("too_short")
    name, priority, sequence, universe, kind, code, increment, count = struct.unpack_from(">32sBBH2xHHHH", packet, 44)
    fields = name, priority, sequence, universe, kind, increment, min(count + 1, 0xFFFF), min(code, 0xFF)
    return packet[:44] + struct.pack(">64sB2xBxH2xH2xHHB", *fields) + packet[90:]


def group(universe: int, ipv6: bool = False) -> str:
    return f"ff18::8300:{universe:04x}" if ipv6 else f"239.255.{universe >> 8}.{universe & 0xFF}"
