"""The FSEQ file of xLights and FPP: its header, and its frames as a stream."""

import bisect
import io
import itertools
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

from bridge.text import STRAY_BYTES

MOST_CHANNELS = 1 << 24  # all that a sparse range can name
MOST_BLOCKS = 4095
LONGEST_MS = 24 * 3600 * 1000
RAW, ZSTD, ZLIB = range(3)

_COMMON = struct.Struct("<4sHBBHIIBx")
_VERSION_2 = struct.Struct("<BBBxQ")
_BLOCK = struct.Struct("<II")
_FRAME_COUNT_AT = 14
_TABLE_AT = _COMMON.size + _VERSION_2.size
_CHUNK = 1 << 16


class FseqError(Exception):
    """What is wrong with a file, to follow its name."""


class Block(NamedTuple):
    first: int  # frame
    offset: int
    size: int


@dataclass(frozen=True)
class Header:
    frames: int
    step_ms: int
    frame_size: int
    ranges: tuple[range, ...]  # the show's channels, from 0, in the order that a frame stores them
    compression: int
    blocks: tuple[Block, ...]
    file_size: int
    media: str = ""  # the path of its song on the computer that made it

    @property
    def is_cut_off(self) -> bool:
        return self.blocks[-1].offset + self.blocks[-1].size > self.file_size

    def entry_before(self, frame: int) -> int:
        """The last frame up to this one at which reading can begin."""
        at = bisect.bisect(self.blocks, frame, key=lambda block: block.first) - 1
        return frame if self.compression == RAW else self.blocks[at].first


def read_header(file: BinaryIO) -> Header:
    """Raises FseqError."""
    file_size = file.seek(0, io.SEEK_END)
    file.seek(0)
    head = file.read(1 << 16)
    if head[:4] not in (b"PSEQ", b"FSEQ"):
        raise FseqError("is an effect, not a sequence" if head[:4] == b"ESEQ" else "is not an FSEQ file")
    try:
        _, data_at, _, major, notes_at, frame_size, frames, step_ms = _COMMON.unpack_from(head)
        if major not in (1, 2):
            raise FseqError(f"is of version {major}, and only 1 and 2 are known")
        compression, table, ranges = _tables(head[:data_at]) if major == 2 else (RAW, [], [])
    except struct.error:
        raise FseqError("is cut off or damaged in its header") from None
    if not (frames and frame_size and step_ms):
        raise FseqError("is empty" if step_ms else "is damaged: its frames last 0 ms")
    if frame_size > MOST_CHANNELS or frames * step_ms > LONGEST_MS:
        claim = f"{frames:,} frames of {frame_size:,} channels"
        raise FseqError(f"is absurdly large, with {claim}: the limits are {MOST_CHANNELS:,} channels and 24 hours")
    if compression not in (RAW, ZSTD, ZLIB):
        raise FseqError(f"has a compression that is not known ({compression})")
    if compression == RAW or not table:
        table = [(0, frames * frame_size if compression == RAW else max(file_size - data_at, 0))]
    offsets = itertools.accumulate((size for _, size in table), initial=data_at)
    blocks = [Block(first, at, size) for (first, size), at in zip(table, offsets, strict=False) if first < frames]
    firsts = [block.first for block in blocks]
    if firsts[:1] != [0] or firsts != sorted(firsts) or sum(map(len, ranges)) > frame_size or data_at < _COMMON.size:
        raise FseqError("is damaged in its header")
    channels, media = (*(ranges or [range(frame_size)]),), _media(head[notes_at:data_at])
    return Header(frames, step_ms, frame_size, channels, compression, (*blocks,), file_size, media)


def _media(notes: bytes) -> str:
    """From the variable headers, each of which has its length and a code of two letters."""
    at = 0
    while at + 4 < len(notes) and (length := int.from_bytes(notes[at : at + 2], "little")) >= 4:
        if notes[at + 2 : at + 4] == b"mf":
            return notes[at + 4 : at + length].partition(b"\0")[0].decode("utf-8", STRAY_BYTES).strip()
        at += length
    return ""


def _tables(head: bytes) -> tuple[int, list[tuple[int, int]], list[range]]:
    mixed, low_count, range_count, _ = _VERSION_2.unpack_from(head, _COMMON.size)
    entries = mixed >> 4 << 8 | low_count
    table = [_BLOCK.unpack_from(head, _TABLE_AT + _BLOCK.size * entry) for entry in range(entries)]
    ranges_at = _TABLE_AT + _BLOCK.size * entries
    pairs = (struct.unpack_from("3s3s", head, ranges_at + 6 * number) for number in range(range_count))
    numbers = ((int.from_bytes(start, "little"), int.from_bytes(size, "little")) for start, size in pairs)
    return mixed & 15, [entry for entry in table if entry[1]], [range(start, start + size) for start, size in numbers]


class _Window:
    """One block of the file, as a file."""

    def __init__(self, file: BinaryIO, offset: int, size: int) -> None:
        self._file, self._left = file, size
        file.seek(offset)

    def read(self, size: int) -> bytes:
        data = self._file.read(min(size, self._left))
        self._left -= len(data)
        return data


class _Inflater:
    def __init__(self, source: _Window) -> None:
        self._source, self._stream = source, zlib.decompressobj()

    def read(self, size: int) -> bytes:
        while not self._stream.eof:
            packed = self._stream.unconsumed_tail or self._source.read(_CHUNK)
            if (data := self._stream.decompress(packed, size)) or not packed:
                return data
        return b""


def frames(file: BinaryIO, header: Header, wanted: int) -> Iterator[tuple[int, bytes]]:
    """Each with its number, from the nearest place at or before `wanted` where reading can begin. Raises FseqError."""
    import zstandard

    size, blocks, unpacker = header.frame_size, header.blocks, zstandard.ZstdDecompressor()
    if header.compression == RAW:
        blocks = (Block(wanted, blocks[0].offset + wanted * size, (header.frames - wanted) * size),)
    blocks = blocks[bisect.bisect(blocks, wanted, key=lambda block: block.first) - 1 :]
    for block, end in zip(blocks, [*(later.first for later in blocks[1:]), header.frames], strict=True):
        window = _Window(file, block.offset, block.size)
        read = window.read if header.compression == RAW else _Inflater(window).read
        if header.compression == ZSTD:
            read = unpacker.stream_reader(window, read_size=_CHUNK, closefd=False).read  # type: ignore[arg-type]
        for number in range(block.first, end):
            try:
                frame = read(size)
                while len(frame) < size and (more := read(size - len(frame))):
                    frame += more
            except (zlib.error, zstandard.ZstdError):
                frame = b""
            if len(frame) < size:
                fault = "cut off" if block.offset + block.size > header.file_size else "damaged"
                raise FseqError(f"is {fault} at frame {number:,} of {header.frames:,}")
            yield number, frame


def empty_file(ranges: Sequence[range], step_ms: int, identity: int, producer: str) -> bytes:
    """Version 2.1, with room for every zstd block that it can have."""
    sparse = [] if len(ranges) == 1 and ranges[0].start == 0 else ranges
    tables = bytes(_BLOCK.size * MOST_BLOCKS)
    tables += b"".join(run.start.to_bytes(3, "little") + len(run).to_bytes(3, "little") for run in sparse)
    note = struct.pack("<H2s", len(producer) + 5, b"sp") + producer.encode() + b"\0"
    notes_at = _TABLE_AT + len(tables)
    data_at = -(-(notes_at + len(note)) // 4) * 4
    head = _COMMON.pack(b"PSEQ", data_at, 1, 2, notes_at, sum(map(len, ranges)), 0, step_ms)
    head += _VERSION_2.pack(MOST_BLOCKS >> 8 << 4 | ZSTD, MOST_BLOCKS & 255, len(sparse), identity)
    return (head + tables + note).ljust(data_at, b"\0")


def enter_block(file: BinaryIO, number: int, block: Block, frames: int) -> None:
    """Makes a block that has been written part of an `empty_file`, which then has this many frames."""
    file.seek(_TABLE_AT + _BLOCK.size * number)
    file.write(_BLOCK.pack(block.first, block.size))
    file.seek(_FRAME_COUNT_AT)
    file.write(frames.to_bytes(4, "little"))
