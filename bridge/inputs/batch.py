"""Datagrams in one shared buffer, read with as few system calls as the platform allows."""

import ctypes
import errno
import mmap
import os
import socket
import struct
import sys
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

IP_PKTINFO = 8  # Linux; Python 3.11 has no name for it

# Each slot is [packet info][sockaddr][packet], so the sender's address and the header are one slice.
_CONTROL_SIZE = 32
_NAME_SIZE = 32


class Arrival(NamedTuple):
    address: str
    port: int
    local_address: str  # ours, on the interface that the packet came in by; empty if unknown
    unicast: bool


class Batch:
    SENDER_SIZE = _NAME_SIZE - 2  # the sockaddr without its family: the port, then the address

    def __init__(self, slots: int, packet_size: int) -> None:
        stride = _CONTROL_SIZE + _NAME_SIZE + -(-packet_size // 4) * 4
        self.buffer = mmap.mmap(-1, slots * stride)
        self.starts = range(_CONTROL_SIZE + _NAME_SIZE, slots * stride, stride)
        self.sizes: list[int] = []
        self.table: NDArray[np.uint8] = np.frombuffer(self.buffer, np.uint8).reshape(slots, stride)[:, self.starts[0] :]
        self.packet_size = packet_size
        self.size_array: NDArray[np.uint32] = np.zeros(slots, np.uint32)
        self._words = np.frombuffer(self.buffer, np.uint32).reshape(slots, -1)[:, _CONTROL_SIZE // 4 :]
        self.ipv6 = False

    def header(self, index: int, size: int, sequence_at: int) -> tuple[bytes, int]:
        """A packet's sender and header, with 0 for its sequence number; and that number."""
        buffer, start = self.buffer, self.starts[index]
        number, buffer[start + sequence_at] = buffer[start + sequence_at], 0
        header, buffer[start + sequence_at] = buffer[start - self.SENDER_SIZE : start + size], number
        return header, number

    def words(self, count: int) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
        """The first 32-bit words of every packet, from its sockaddr on; and the packets' sizes."""
        return self._words[: len(self.sizes), :count], self.size_array[: len(self.sizes)]

    def packet(self, index: int) -> bytes:
        start = self.starts[index]
        return self.buffer[start : start + self.sizes[index]]

    def address(self, index: int) -> str:
        start = self.starts[index] - _NAME_SIZE + 4
        return _address_text(self.buffer[start + 4 : start + 20] if self.ipv6 else self.buffer[start : start + 4])

    def arrival(self, index: int) -> Arrival:
        name = self.starts[index] - _NAME_SIZE
        port = int.from_bytes(self.buffer[name + 2 : name + 4])
        _, level, kind, _, local, destination = _PKTINFO.unpack_from(self.buffer, name - _CONTROL_SIZE)
        if self.ipv6 or (level, kind) != (socket.IPPROTO_IP, IP_PKTINFO):
            return Arrival(self.address(index), port, "", unicast=not self.ipv6)
        return Arrival(self.address(index), port, _address_text(local), unicast=local == destination)

    def append(self, packet: bytes, address: str, port: int) -> None:
        """Add a packet that was read some other way."""
        start = self.starts[len(self.sizes)]
        if self.ipv6:
            name = bytes(4) + socket.inet_pton(socket.AF_INET6, address.partition("%")[0])
        else:
            name = socket.inet_aton(address)
        packet = packet[: self.packet_size]
        slot = (bytes(2) + port.to_bytes(2) + name).ljust(_NAME_SIZE, b"\0") + packet
        self.buffer[start - _NAME_SIZE : start + len(packet)] = slot
        self.size_array[len(self.sizes)] = len(packet)
        self.sizes.append(len(packet))


def words_of(headers: Sequence[bytes]) -> NDArray[np.uint32]:
    """Results of `Batch.header` as `Batch.words` would have them, with zeros around each."""
    size = -(-(2 + len(headers[0])) // 4) * 4
    joined = b"".join([(bytes(2) + header).ljust(size, b"\0") for header in headers])
    return np.frombuffer(joined, np.uint32).reshape(len(headers), -1)


_PKTINFO = struct.Struct("@Niii4s4s")


@lru_cache(maxsize=256)
def _address_text(packed: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET if len(packed) == 4 else socket.AF_INET6, packed)


class PlainReader:
    """One system call a packet; works everywhere."""

    def __init__(self, sock: socket.socket, slots: int, packet_size: int) -> None:
        self.socket, self.slots = sock, slots
        self.batch = Batch(slots, packet_size)
        self.batch.ipv6 = sock.family == socket.AF_INET6

    def read(self) -> int:
        """Fill the batch without waiting. Returns the number of packets."""
        self.batch.sizes = []
        try:
            while len(self.batch.sizes) < self.slots:
                packet, sender = self.socket.recvfrom(65_536)  # Windows raises for one that does not fit
                self.batch.append(packet, sender[0], sender[1])
        except (BlockingIOError, ConnectionError):
            pass
        return len(self.batch.sizes)


class _Iovec(ctypes.Structure):
    _fields_ = (("base", ctypes.c_void_p), ("size", ctypes.c_size_t))


class _Header(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_void_p),
        ("name_size", ctypes.c_uint32),
        ("iov", ctypes.c_void_p),
        ("iov_count", ctypes.c_size_t),
        ("control", ctypes.c_void_p),
        ("control_size", ctypes.c_size_t),
        ("flags", ctypes.c_int),
    )


class _Message(ctypes.Structure):
    _fields_ = (("header", _Header), ("size", ctypes.c_uint))


class MultiReader(PlainReader):
    """Linux's recvmmsg: one system call a batch."""

    def __init__(self, sock: socket.socket, slots: int, packet_size: int) -> None:
        super().__init__(sock, slots, packet_size)
        # PyDLL keeps the GIL: the call never waits, and giving the GIL away could mean waiting to get it back.
        self._recvmmsg = ctypes.PyDLL(None, use_errno=True).recvmmsg
        base = ctypes.addressof(ctypes.c_char.from_buffer(self.batch.buffer))
        self._vectors = (_Iovec * slots)(*[_Iovec(base + start, packet_size) for start in self.batch.starts])
        self._messages = (_Message * slots)()
        for message, vector in zip(self._messages, self._vectors, strict=True):
            header = message.header
            header.name, header.name_size = vector.base - _NAME_SIZE, _NAME_SIZE
            header.iov, header.iov_count = ctypes.addressof(vector), 1
            if not self.batch.ipv6:
                header.control, header.control_size = header.name - _CONTROL_SIZE, _CONTROL_SIZE
        words = memoryview(self._messages).cast("B").cast("I")
        self._sizes = words[_Message.size.offset // 4 :: ctypes.sizeof(_Message) // 4]
        self.batch.size_array = np.asarray(self._sizes)
        self._arguments = (sock.fileno(), self._messages, slots, int(socket.MSG_DONTWAIT), None)

    def read(self) -> int:
        count: int = self._recvmmsg(*self._arguments)
        if count < 0:
            count, code = 0, ctypes.get_errno()
            if code not in (errno.EAGAIN, errno.EINTR, errno.ECONNREFUSED, errno.ENOMEM):
                raise OSError(code, os.strerror(code))
        self.batch.sizes = self._sizes[:count].tolist()
        return count


Reader: type[PlainReader] = MultiReader if sys.platform == "linux" else PlainReader
