"""Asks whether a host is on. WLED answers no DDP query, but any host accepts or refuses a TCP connection."""

import errno
import math
import socket

from bridge.outputs.lookup import Address

_INTERVAL = 0.9  # a still picture is written about once a second, and each such write should ask
_TIMEOUT = 2.5  # then a new attempt, since TCP's own retries get ever rarer
_UNDER_WAY = (errno.EINPROGRESS, errno.EWOULDBLOCK, getattr(errno, "WSAEWOULDBLOCK", None))
_ANSWERS = (errno.ECONNREFUSED, errno.ECONNRESET)


class TcpProbe:
    """Never blocks, and sends no data."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._socket: socket.socket | None = None
        self._started_at = -math.inf
        self.alive_at = -math.inf  # when the last attempt that got an answer began
        self.can_ask = True  # not a broadcast address, for one

    def poll(self, now: float) -> None:
        """Takes the answer to the last attempt, and makes the next when it is due."""
        if self._socket:
            error = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            if is_answered := error in _ANSWERS or _is_connected(self._socket):
                self.alive_at = self._started_at
            if is_answered or error or now >= self._started_at + _TIMEOUT:
                self.close()
        if not self._socket and now >= self._started_at + _INTERVAL:
            self._start(now)

    def _start(self, now: float) -> None:
        self._started_at, error = now, None
        try:
            self._socket = socket.socket(self._address.family, socket.SOCK_STREAM)
            self._socket.setblocking(False)
            error = self._socket.connect_ex(self._address.sockaddr)
        except OSError:
            self.can_ask = False
        else:
            self.can_ask = error in (0, *_UNDER_WAY, *_ANSWERS)
        if error in _ANSWERS:
            self.alive_at = now
        if error in _ANSWERS or not self.can_ask:
            self.close()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None


def _is_connected(sock: socket.socket) -> bool:
    try:
        sock.getpeername()
    except OSError:
        return False
    return True
