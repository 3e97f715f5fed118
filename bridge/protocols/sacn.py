"""sACN: ANSI E1.31-2018, and the draft before it."""

import struct
from typing import NamedTuple

from bridge.protocols import MalformedError, c_string

PORT = 5568
SEQUENCE_AT = 111
HEADER_SIZE = 126
DISCOVERY_UNIVERSE = 64214
LEVELS, PRIORITIES = 0x00, 0xDD  # start codes
MAX_PRIORITY = 200
UNIVERSES = range(1, 64000)

_PREAMBLE = b"\x00\x10\x00\x00ASC-E1.17\0\0\0"
_ROOT_DRAFT, _ROOT_DATA, _ROOT_EXTENDED = 3, 4, 8
_DATA = struct.Struct(">64sBHBBH2xBBHHHB")
_DRAFT = struct.Struct(">32sBBH2xBBHHH")


class Data(NamedTuple):
    cid: bytes
    name: str
    universe: int
    sequence: int
    priority: int
    start_code: int
    slots: bytes
    sync_address: int = 0
    preview: bool = False
    terminated: bool = False
    force_sync: bool = False
    draft: bool = False


class Sync(NamedTuple):
    cid: bytes
    sequence: int
    address: int


class Discovery(NamedTuple):
    cid: bytes
    name: str
    universes: tuple[int, ...]


def parse(packet: bytes) -> Data | Sync | Discovery:
    _need(packet, 47)
    if not packet.startswith(_PREAMBLE):
        raise MalformedError("wrong_protocol")
    root, cid, framing = struct.unpack_from(">I16s2xI", packet, 18)
    if (root, framing) == (_ROOT_DATA, 2):
        return _data(packet, cid)
    if (root, framing) == (_ROOT_DRAFT, 2):
        return _draft(packet, cid)
    if (root, framing) == (_ROOT_EXTENDED, 1):
        return Sync(cid, packet[44], _universe(packet[45] << 8 | packet[46]))
    if (root, framing) == (_ROOT_EXTENDED, 2):
        _need(packet, 120)
        count = min((len(packet) - 120) // 2, 512)
        return Discovery(cid, c_string(packet[44:108]), struct.unpack_from(f">{count}H", packet, 120))
    raise MalformedError("bad_vector")


def _data(packet: bytes, cid: bytes) -> Data:
    _need(packet, HEADER_SIZE)
    name, priority, sync, sequence, options, universe, *dmp, count, code = _DATA.unpack_from(packet, 44)
    if dmp != [0x02, 0xA1, 0, 1]:
        raise MalformedError("bad_vector")
    return Data(
        cid,
        c_string(name),
        _universe(universe),
        sequence,
        min(priority, MAX_PRIORITY),
        code,
        _slots(packet, HEADER_SIZE, count - 1),
        sync if sync in UNIVERSES else 0,
        preview=bool(options & 0x80),
        terminated=bool(options & 0x40),
        force_sync=bool(options & 0x20),
    )


def _draft(packet: bytes, cid: bytes) -> Data:
    _need(packet, 90)
    name, priority, sequence, universe, vector, kind, code, step, count = _DRAFT.unpack_from(packet, 44)
    if (vector, kind, step) != (0x02, 0xA1, 1):
        raise MalformedError("bad_vector")
    priority = min(priority, MAX_PRIORITY)
    slots = _slots(packet, 90, count)
    return Data(cid, c_string(name), _universe(universe), sequence, priority, code, slots, draft=True)


def _need(packet: bytes, size: int) -> None:
    if len(packet) < size:
        raise MalformedError("too_short")


def _universe(number: int) -> int:
    if number not in UNIVERSES:
        raise MalformedError("bad_universe")
    return number


def _slots(packet: bytes, start: int, count: int) -> bytes:
    if not 0 <= count <= 512 or start + count > len(packet):
        raise MalformedError("bad_length")
    return packet[start : start + count]


def group(universe: int, ipv6: bool = False) -> str:
    return f"ff18::8300:{universe:04x}" if ipv6 else f"239.255.{universe >> 8}.{universe & 0xFF}"
