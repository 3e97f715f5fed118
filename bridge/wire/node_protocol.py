"""The messages of the node protocol, as docs/node-protocol.md specifies them. No I/O."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bridge.protocols import c_string

VERSION = 2
HELLO, CONFIG, FRAME, GOODBYE, INFO, STATUS = 0x01, 0x02, 0x03, 0x04, 0x81, 0x82
TICK_NS = 25
SHORTEST_PULSE_NS = 175  # the first tick above the 162.5 ns that the ESP32's pulse generator needs
COUNTERS = ("shown", "crc_errors", "framing_errors", "overruns", "timeouts", "underruns")

_NO_PIN = 0xFF
_LONGEST_RUN = 254
_LONGEST_REPLY = 256
_INFO = struct.Struct("<BBIH")
_STATUS, _SHORTEST_STATUS = struct.Struct("<B6IBB"), 21  # version 1 ends after five counters


class Result(IntEnum):
    OK = 0
    CORRUPT = 1
    NOT_CONFIGURED = 2
    BAD_CONFIG = 3
    BAD_LENGTH = 4
    UNKNOWN_TYPE = 5
    BAD_PIN = 6


class PinUse(IntEnum):
    MISSING = 1
    FLASH = 2
    USB = 3
    UART = 4
    TWICE = 5
    UNSET = 6


class Boot(IntEnum):
    STARTED = 0
    CRASHED = 1
    BROWNED_OUT = 2


class ChainConfig(NamedTuple):
    size: int
    t0h: int
    t0l: int
    t1h: int
    t1l: int
    reset_us: int
    inverted: bool
    preamble: int  # bytes at the start that are not levels, and that blanking must keep
    gpio: int | None


class Info(NamedTuple):
    sequence: int
    version: int
    max_chains: int
    max_bytes: int
    tick_ns: int
    name: str
    native_usb: bool
    boot: int
    default_pins: tuple[int | None, ...]


class Status(NamedTuple):
    sequence: int
    result: int
    counters: tuple[int, ...]
    pin: int  # the one that is refused
    pin_use: int


def config(chains: Sequence[ChainConfig], timeout_ms: int, version: int) -> bytes:
    message = struct.pack("<HB", timeout_ms, len(chains))
    for *timing, gpio in chains:
        message += struct.pack("<I5HBB", *timing) + bytes([_NO_PIN if gpio is None else gpio] if version > 1 else [])
    return message


def packet(kind: int, sequence: int, payload: bytes = b"") -> bytes:
    message = bytes([kind, sequence]) + payload
    return b"\0" + _stuffed(message + zlib.crc32(message).to_bytes(4, "little")) + b"\0"


def longest_packet(payload_size: int) -> int:
    return payload_size + 9 + (payload_size + 6) // _LONGEST_RUN


def _stuffed(message: bytes) -> bytes:
    """COBS: each zero, and a new one in front, becomes the distance to the next."""
    data = np.frombuffer(b"\0" + message, np.uint8)
    zeros = np.flatnonzero(data == 0)
    ends = np.append(zeros[1:], len(data))
    long = ends - zeros > _LONGEST_RUN
    breaks = [
        at for zero, end in zip(zeros[long], ends[long], strict=True) for at in range(zero + 255, end + 1, _LONGEST_RUN)
    ]
    stuffed = np.insert(data, np.array(breaks, np.intp), 0)
    codes = np.flatnonzero(stuffed == 0)
    stuffed[codes] = np.diff(codes, append=len(stuffed))
    return stuffed.tobytes()


def _unstuffed(stuffed: bytes) -> bytes:
    message, at = bytearray(), 0
    while at < len(stuffed):
        code = stuffed[at]
        message += stuffed[at + 1 : at + code]
        at += code
        if code <= _LONGEST_RUN and at < len(stuffed):
            message.append(0)
    return bytes(message) if at == len(stuffed) else b""


class ReplyParser:
    """Finds a node's replies among whatever else comes, such as its boot messages."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> Iterator[Info | Status]:
        *whole, partial = (self._partial + data).split(b"\0")
        self._partial = partial[-_LONGEST_REPLY:]
        return filter(None, (_reply(_unstuffed(stuffed)) for stuffed in whole))


def _reply(message: bytes) -> Info | Status | None:
    if len(message) < 6 or zlib.crc32(message[:-4]) != int.from_bytes(message[-4:], "little"):
        return None
    kind, sequence, payload = message[0], message[1], message[2:-4]
    if kind == INFO and len(payload) >= _INFO.size:
        version, chains, size, tick = _INFO.unpack_from(payload)
        name, _, rest = payload[_INFO.size :].partition(b"\0")
        link, boot = rest[:2].ljust(2, b"\0")
        pins = tuple(None if pin == _NO_PIN else pin for pin in rest[2 : 2 + chains])
        return Info(sequence, version, chains, size, tick, c_string(name), link == 1, boot, pins)
    if kind == STATUS and len(payload) >= _SHORTEST_STATUS:
        result, *counters, pin, pin_use = _STATUS.unpack_from(payload.ljust(_STATUS.size, b"\0"))
        return Status(sequence, result, tuple(counters), pin, pin_use)
    return None
