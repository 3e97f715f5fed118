"""Linux's recvmmsg, through ctypes. Where there is a compiler, recvmmsg.pyx takes the place of this file."""

import ctypes
import errno
import mmap
import os
import socket
import struct
from collections.abc import Mapping

from bridge.inputs.datagram import Datagram, Origin

_WORD = ctypes.sizeof(ctypes.c_long)
_STAMP_SIZE, _PKTINFO_SIZE, _SOCKADDR_SIZE = 3 * _WORD + 8, _WORD + 24, 28
_PACKET_AT = 96  # in its slot, after the two control messages and the sockaddr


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


class Batch:
    """Room for as many packets as one system call may bring. The socket must have SO_TIMESTAMPNS on."""

    def __init__(self, fd: int, slots: int, packet_size: int, origins: Mapping[bytes, Origin]) -> None:
        self._origins, self._stride = origins, _PACKET_AT + -(-packet_size // 8) * 8
        self._buffer = mmap.mmap(-1, slots * self._stride)
        self._starts = range(_PACKET_AT, len(self._buffer), self._stride)
        head = f"@{_WORD + 8}xll{_PKTINFO_SIZE + _SOCKADDR_SIZE}s"
        self._heads = struct.Struct(f"{head}{self._stride - struct.calcsize(head)}x").iter_unpack
        base = ctypes.addressof(ctypes.c_char.from_buffer(self._buffer))
        self._vectors = (_Iovec * slots)(*[_Iovec(base + start, packet_size) for start in self._starts])
        messages = (_Message * slots)()
        for message, vector in zip(messages, self._vectors, strict=True):
            header = message.header
            header.control, header.control_size = vector.base - _PACKET_AT, _STAMP_SIZE + _PKTINFO_SIZE
            header.name, header.name_size = header.control + header.control_size, _SOCKADDR_SIZE
            header.iov, header.iov_count = ctypes.addressof(vector), 1
        words = memoryview(messages).cast("B").cast("I")
        self._sizes = words[_Message.size.offset // 4 :: ctypes.sizeof(_Message) // 4]
        # PyDLL keeps the GIL: the call never waits, and giving the GIL away could mean waiting to get it back.
        self._recvmmsg = ctypes.PyDLL(None, use_errno=True).recvmmsg
        self._arguments = (fd, messages, slots, int(socket.MSG_DONTWAIT), None)

    def read(self, clock_offset: float) -> list[Datagram]:
        """`clock_offset` is added to the kernel's times, which are on the wall clock."""
        if (count := self._recvmmsg(*self._arguments)) < 0:
            if (code := ctypes.get_errno()) not in (errno.EAGAIN, errno.EINTR, errno.ECONNREFUSED, errno.ENOMEM):
                raise OSError(code, os.strerror(code))
            return []
        buffer, origins = self._buffer, self._origins
        slots = zip(self._sizes[:count], self._starts, self._heads(buffer), strict=False)
        return [
            (buffer[start : start + size], origins[origin], seconds + clock_offset + nanoseconds * 1e-9)
            for size, start, (seconds, nanoseconds, origin) in slots
        ]
