"""Reads what is waiting in a socket, with as few system calls as the platform allows."""

import contextlib
import socket
import sys

from bridge.clock import monotonic, wall_clock
from bridge.inputs.datagram import Datagram, Origin
from bridge.inputs.origins import Origins
from bridge.inputs.recvmmsg import Batch

_SO_TIMESTAMPNS = 35
_STAMP_DELAY = 0.05  # seconds that the kernel may take from stamping a packet to putting it in the socket


class PlainReader:
    """One system call a packet, and the time of reading for that of arrival. It works everywhere."""

    def __init__(self, sock: socket.socket, slots: int, packet_size: int) -> None:
        self.socket, self._slots, self._packet_size = sock, slots, packet_size
        self.has_more = False  # the last read may have left packets in the socket

    def read(self) -> list[Datagram]:
        """Does not wait."""
        datagrams: list[Datagram] = []
        unicast = self.socket.family == socket.AF_INET
        with contextlib.suppress(BlockingIOError, ConnectionError):
            while len(datagrams) < self._slots:
                packet, sender = self.socket.recvfrom(65_536)  # Windows raises for one that does not fit
                origin = Origin(sender[0].partition("%")[0], sender[1], "", unicast)
                datagrams.append((packet[: self._packet_size], origin, monotonic()))
        self.has_more = len(datagrams) == self._slots
        return datagrams


class MultiReader(PlainReader):
    """Linux gives many packets at once, each with the time at which it arrived."""

    def __init__(self, sock: socket.socket, slots: int, packet_size: int) -> None:
        super().__init__(sock, slots, packet_size)
        sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self._read_batch = Batch(sock.fileno(), slots, packet_size, Origins(sock.family == socket.AF_INET6)).read
        self._emptied_at = monotonic()

    def read(self) -> list[Datagram]:
        wall_time, now = wall_clock(), monotonic()
        datagrams = self._read_batch(now - wall_time)
        self.has_more = len(datagrams) == self._slots
        if datagrams and not self._are_credible(datagrams[0][2], datagrams[-1][2]):
            datagrams = [(packet, origin, now) for packet, origin, _ in datagrams]
        if not self.has_more:
            self._emptied_at = now
        return datagrams

    def _are_credible(self, first: float, last: float) -> bool:
        """The kernel stamps packets by the wall clock, which may have been set since."""
        return self._emptied_at - _STAMP_DELAY <= first <= last + _STAMP_DELAY and last <= monotonic()


def reader_for(sock: socket.socket, slots: int, packet_size: int) -> PlainReader:
    if sys.platform == "linux":
        with contextlib.suppress(OSError):  # an emulator may lack the times
            return MultiReader(sock, slots, packet_size)
    return PlainReader(sock, slots, packet_size)
