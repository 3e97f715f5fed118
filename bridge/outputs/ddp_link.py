"""Sends frames as DDP packets through a connected socket."""

import contextlib
import errno
import socket
import sys
from functools import lru_cache
from math import inf

from bridge.clock import monotonic
from bridge.kernels import interleave
from bridge.outputs.reachability import Reachability
from bridge.protocols.ddp import HEADER_SIZE, MAX_PAYLOAD, data_headers

PACKETS_A_WRITE = 44  # what fits in one 64 KiB write
_PACKET_SIZE = HEADER_SIZE + MAX_PAYLOAD
_UDP_SEGMENT = 103  # Linux cuts one large write into packets of a set size
_CANNOT_SEGMENT = (errno.EINVAL, errno.EIO, errno.EMSGSIZE)  # a small MTU, or no checksum offload


@lru_cache(maxsize=256)
def _headers(size: int, data_type: int) -> list[bytes]:
    """Those of a frame's packets, end to end, for each sequence number that it may begin with."""
    return [b"".join(data_headers(size, data_type, first)) for first in range(1, 16)]


class DdpLink:
    def __init__(self, sock: socket.socket, far_end: Reachability, size: int, data_type: int, sent: int) -> None:
        self.socket, self._send, self._far_end = sock, sock.send, far_end
        self._headers = _headers(size, data_type)
        self.sent = sent  # packets, which gives the next sequence number
        self.refused = 0
        self._write_size, self._check_at = _PACKET_SIZE, -inf
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.IPPROTO_UDP, _UDP_SEGMENT, _PACKET_SIZE)
                self._write_size = PACKETS_A_WRITE * _PACKET_SIZE

    def send(self, frame: bytes) -> None:
        """Raises UnreachableError while the far end is down, and OSError if there is no way to it."""
        headers = self._headers[self.sent % 15]
        packets = interleave(headers, HEADER_SIZE, frame, MAX_PAYLOAD)
        self.sent += len(headers) // HEADER_SIZE
        if self._check_at == -inf and self._far_end.trouble:
            self._far_end.before_frame(monotonic())
        try:
            self._send_all(packets)
        except OSError as error:
            if self._write_size == _PACKET_SIZE or error.errno not in _CANNOT_SEGMENT:
                raise
            self.socket.setsockopt(socket.IPPROTO_UDP, _UDP_SEGMENT, 0)
            self._write_size = _PACKET_SIZE
            self._send_all(packets)
        if (now := monotonic()) >= self._check_at:
            self._check_at = -inf  # and so it stays, if this raises
            self._far_end.check(now)
            self._check_at = self._far_end.due_at

    def _send_all(self, packets: bytes) -> None:
        start = 0
        while start < len(packets):
            piece = packets if len(packets) <= self._write_size else packets[start : start + self._write_size]
            start += self._write_size
            for _ in range(2):  # a complaint is of an earlier packet, and costs this one its turn
                try:
                    self._send(piece)
                    break
                except OSError as error:
                    if not self._note(error):
                        return

    def _note(self, error: OSError) -> bool:
        """Returns whether sending can go on. Raises the error if it is not about the far end."""
        if error.errno == errno.ENETUNREACH:  # this fails if the report is our own, and not a router's
            self.socket.connect(self._far_end.address.sockaddr)
        self.refused += isinstance(error, ConnectionRefusedError | ConnectionResetError)
        self._check_at = -inf
        return self._far_end.note(error, monotonic())
