"""DDP, the Distributed Display Protocol."""

import json
import struct
from typing import Any, NamedTuple

from bridge.protocols import MalformedError

PORT = 4048
SEQUENCE_AT = 1
HEADER_SIZE = 10
MAX_PAYLOAD = 1440  # whole RGB and whole RGBW pixels, inside one Ethernet frame
DEFAULT_OUTPUT, CONTROL, CONFIG, STATUS, DMX, ALL = 1, 246, 250, 251, 254, 255
UNDEFINED, RGB, RGBW = 0x00, 0x0B, 0x1B

_VERSION, _TIMECODE, _STORAGE, _REPLY, _QUERY, _PUSH = 0x40, 0x10, 0x08, 0x04, 0x02, 0x01
_HEADER = struct.Struct(">BBBBIH")
_NOT_PIXELS = frozenset({CONTROL, CONFIG, STATUS, DMX})


class Data:
    __slots__ = ("offset", "packet", "push", "sequence", "size", "start", "target")

    target: int
    offset: int
    push: bool
    sequence: int  # from 1 to 15, or 0 for none
    packet: bytes
    start: int  # of its levels
    size: int

    @property
    def levels(self) -> bytes:
        return self.packet[self.start : self.start + self.size]


class Query(NamedTuple):
    target: int


class Reply(NamedTuple):
    target: int
    payload: bytes


class Other(NamedTuple):
    """Well-formed, but not pixels: storage, DMX, or a write to the configuration."""

    target: int


def parse(packet: bytes) -> Data | Query | Reply | Other:
    if len(packet) < 10:
        raise MalformedError("too_short")
    flags, target = packet[0], packet[3]
    if flags & 0xC0 != _VERSION:
        raise MalformedError("wrong_version")
    if flags & _QUERY and not flags & _REPLY:
        return Query(target)
    start = 14 if flags & _TIMECODE else 10
    end = start + packet[8] * 256 + packet[9]
    if end > len(packet):
        raise MalformedError("bad_length")
    if flags & _REPLY:
        return Reply(target, packet[start:end])
    if flags & _STORAGE or target in _NOT_PIXELS:
        return Other(target)
    data = Data()
    data.push = flags & _PUSH != 0
    data.sequence = packet[1] & 0x0F
    data.target = target
    data.offset = packet[4] * 256 + packet[5]
    data.offset = data.offset * 65536 + packet[6] * 256 + packet[7]
    data.packet, data.start, data.size = packet, start, end - start
    return data


def data_type(colours: str, bits: int) -> int:
    kind = {"RGB": 1, "RGBW": 3, "W": 4}.get(colours) or (len(colours) == 3)
    return kind << 3 | {8: 3, 16: 4}[bits] if kind else UNDEFINED


def data_headers(
    size: int, data_type: int, first_sequence: int, start: int = 0, target: int = DEFAULT_OUTPUT
) -> list[bytes]:
    """The header of each packet of a frame, with PUSH on the last."""
    return [
        _HEADER.pack(
            _VERSION | _PUSH * (offset + MAX_PAYLOAD >= size),
            (first_sequence - 1 + number) % 15 + 1,
            data_type,
            target,
            start + offset,
            min(MAX_PAYLOAD, size - offset),
        )
        for number, offset in enumerate(range(0, size, MAX_PAYLOAD))
    ]


def query(target: int) -> bytes:
    return _HEADER.pack(_VERSION | _QUERY, 0, 0, target, 0, 0)


def reply(target: int, body: dict[str, Any] | None) -> bytes:
    payload = json.dumps(body, separators=(",", ":")).encode() if body else b""
    header = _HEADER.pack(_VERSION | _REPLY | _PUSH, 0, 0, target, 0, len(payload))
    # xLights reads up to a NUL in a buffer that it reuses.
    return header + payload + b"\0" * bool(payload)
