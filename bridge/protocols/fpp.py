"""FPP's ping, by which FPP and xLights find controllers, and MultiSync, by which players keep in step."""

import socket
import struct
from typing import Literal, NamedTuple

from bridge.protocols import c_string
from bridge.text import STRAY_BYTES

PORT = 32320
GROUP = "239.70.80.80"

_PLAYBACK, _BLANK, _PING = 1, 3, 4
_HEADER = struct.Struct("<4sBH")
_BODY = struct.Struct(">BBBHHB4s65s41s41s121s14x")
_VERSION, _OTHER_SYSTEM, _BRIDGE_MODE = 3, 0xC0, 1
_SENDS_SYNC = 4  # a bit of the mode
MODES = {False: _BRIDGE_MODE, True: _BRIDGE_MODE | 8, "lead": 2 | _SENDS_SYNC}  # by the key `multisync`
_SYNC = struct.Struct("<BBIf")
_SEQUENCE, _MEDIA, _A_DAY = 0, 1, 86_400
BLANK_PACKET = _HEADER.pack(b"FPPD", _BLANK, 0)
_FPP_TYPES = range(0x01, 0x80)


class Ping(NamedTuple):
    asks: bool  # everyone to announce itself
    is_from_fpp: bool
    name: str
    is_master: bool = False


def parse(packet: bytes) -> Ping | None:
    if len(packet) < _HEADER.size + 3 or _HEADER.unpack_from(packet)[:2] != (b"FPPD", _PING):
        return None
    return Ping(
        packet[8] == 1,
        packet[9] in _FPP_TYPES,
        c_string(packet[19:84]),
        bool(int.from_bytes(packet[14:15]) & _SENDS_SYNC),
    )


Action = Literal["start", "stop", "sync", "open", "blank"]
_ACTIONS: tuple[Action, ...] = ("start", "stop", "sync", "open")


class Sync(NamedTuple):
    action: Action
    name: str = ""
    frame: int = 0
    seconds: float = 0.0


def parse_sync(packet: bytes) -> Sync | None:
    """Of a sequence. Media, commands and all else give None."""
    if len(packet) < _HEADER.size:
        return None
    (mark, kind, length), body = _HEADER.unpack_from(packet), packet[_HEADER.size :]
    if mark != b"FPPD" or length > len(body):
        return None
    if kind == _BLANK:
        return Sync("blank")
    if kind != _PLAYBACK or length < _SYNC.size:
        return None
    action, file_kind, frame, seconds = _SYNC.unpack_from(body)
    if action >= len(_ACTIONS) or file_kind != _SEQUENCE or not 0 <= seconds < _A_DAY:
        return None
    name = body[_SYNC.size :].partition(b"\0")[0].decode("utf-8", STRAY_BYTES)
    return Sync(_ACTIONS[action], name.strip(), frame, seconds)


def playback(sync: Sync, is_media: bool = False) -> bytes:
    body = _SYNC.pack(_ACTIONS.index(sync.action), _MEDIA if is_media else _SEQUENCE, sync.frame, sync.seconds)
    body += sync.name.encode() + b"\0"
    return _HEADER.pack(b"FPPD", _PLAYBACK, len(body)) + body


def question() -> bytes:
    body = _BODY.pack(_VERSION, 1, _OTHER_SYSTEM, 0, 0, _BRIDGE_MODE, bytes(4), b"", b"", b"", b"")
    return _HEADER.pack(b"FPPD", _PING, len(body)) + body


def announcement(address: str, host: str, version: str, model: str, channels: range, mode: int = _BRIDGE_MODE) -> bytes:
    """`channels` count from 0."""
    major, minor = (int(number) for number in version.split(".")[:2])
    ranges = f"{channels[0]}-{channels[-1]}" if channels else ""
    texts = (_cut(text, size) for text, size in ((host, 64), (version, 40), (model, 40), (ranges, 120)))
    body = _BODY.pack(
        _VERSION,
        0,
        _OTHER_SYSTEM,
        major,
        minor,
        mode,
        socket.inet_aton(address),
        *texts,
    )
    return _HEADER.pack(b"FPPD", _PING, len(body)) + body


def _cut(text: str, size: int) -> bytes:
    return text.encode()[:size].decode(errors="ignore").encode()
