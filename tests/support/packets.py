"""Packets spelt out field by field from the specifications. Shares no code with the bridge."""

import struct

PREVIEW, TERMINATED, FORCE_SYNC = 0x80, 0x40, 0x20


def ramp(size, seed=10):
    return bytes(1 + (7 * i + seed) % 251 for i in range(size))


def art_dmx(universe, levels, sequence=0, physical=0, length=None):
    head = b"Art-Net\0" + b"\x00\x50" + b"\x00\x0e" + bytes([sequence, physical])
    return (
        head
        + struct.pack("<H", universe)
        + struct.pack(">H", len(levels) if length is None else length)
        + bytes(levels)
    )


ART_SYNC = b"Art-Net\0" + b"\x00\x52" + b"\x00\x0e" + b"\0\0"


def art_poll(targets=None):
    head = b"Art-Net\0" + b"\x00\x20" + b"\x00\x0e"
    return head + b"\x10\0" if targets is None else head + b"\x20\0" + struct.pack(">HH", targets[1], targets[0])


def _layer(body):
    return struct.pack(">H", 0x7000 + 2 + len(body)) + body


def _root(vector, cid, framing):
    return b"\x00\x10\x00\x00ASC-E1.17\0\0\0" + _layer(struct.pack(">I", vector) + cid.to_bytes(16) + _layer(framing))


def sacn(universe, slots, sequence=0, *, cid=1, priority=100, options=0, sync=0, start_code=0, name="console"):
    dmp = b"\x02\xa1\x00\x00\x00\x01" + struct.pack(">HB", len(slots) + 1, start_code) + bytes(slots)
    fields = struct.pack(">I64sBHBBH", 2, name.encode(), priority, sync, sequence & 255, options, universe)
    return _root(4, cid, fields + _layer(dmp))


def sacn_draft(universe, slots, sequence=0):
    dmp = b"\x02\xa1\x00\x00\x00\x01" + struct.pack(">H", len(slots)) + bytes(slots)
    return _root(3, 1, struct.pack(">I32sBBH", 2, b"old desk", 100, sequence, universe) + _layer(dmp))


def sacn_sync(address, sequence=0, cid=1):
    return _root(8, cid, struct.pack(">IBHH", 1, sequence & 255, address, 0))


def ddp(offset, levels, push=True, sequence=0, kind=0, target=1, timecode=False):
    flags = 0x40 | push | 0x10 * timecode
    return (
        struct.pack(">BBBBIH", flags, sequence, kind, target, offset, len(levels))
        + b"\x12\x34\x56\x78" * timecode
        + bytes(levels)
    )


XLIGHTS_PUSH = bytes.fromhex("41008001000000000000")


def ddp_query(target):
    return bytes([0x42, 0, 0, target]) + bytes(6)


def frame(protocol, levels, sequence=1, first=1, size=510):
    """The packets of one whole frame."""
    if protocol == "ddp":
        return [ddp(at, levels[at : at + 1440], at + 1440 >= len(levels)) for at in range(0, len(levels), 1440)]
    parts = enumerate((levels[at : at + size] for at in range(0, len(levels), size)), first)
    return [sacn(u, part, sequence) if protocol == "sacn" else art_dmx(u, part, sequence % 256) for u, part in parts]


def multisync(action, name, frame=0, seconds=0.0, kind=0):
    """FPP's type 1: the actions are 0 start, 1 stop, 2 sync and 3 open."""
    body = struct.pack("<BBIf", action, kind, frame, seconds) + name.encode() + b"\0"
    return b"FPPD\1" + len(body).to_bytes(2, "little") + body
