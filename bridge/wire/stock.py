"""Framing for stock firmware: Adalight, AWA and TPM2."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


def _counted(magic: bytes, frame: bytes) -> tuple[bytes, bytes]:
    """The header, and the frame made up to whole pixels of three bytes."""
    frame += bytes(-len(frame) % 3)
    high, low = divmod(len(frame) // 3 - 1, 256)
    return magic + bytes([high, low, high ^ low ^ 0x55]), frame


def adalight(frame: bytes) -> bytes:
    return b"".join(_counted(b"Ada", frame))


def awa(frame: bytes) -> bytes:
    header, frame = _counted(b"Awa", frame)
    levels = np.frombuffer(frame, np.uint8).astype(np.int64)
    running = levels.cumsum()
    positional = int((levels ^ (np.arange(len(levels)) & 255)).sum()) % 255
    sums = [int(running[-1]) % 255, int(running.sum()) % 255, 0xAA if positional == 0x41 else positional]
    return header + frame + bytes(sums)


def tpm2(frame: bytes) -> bytes:
    return b"\xc9\xda" + len(frame).to_bytes(2) + frame + b"\x36"


class StockProtocol(NamedTuple):
    encode: Callable[[bytes], bytes]
    max_bytes: int
    usual_baud: int


PROTOCOLS = {
    "adalight": StockProtocol(adalight, 3 * 65536, 115_200),
    "awa": StockProtocol(awa, 3 * 4096, 2_000_000),
    "tpm2": StockProtocol(tpm2, 65535, 115_200),
}
