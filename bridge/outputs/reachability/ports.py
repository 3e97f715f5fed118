"""Tells which of a host's UDP ports are closed.

Linux refuses about one packet a second for all its ports together, so the first output in each frame gets every
refusal. Each port therefore has a turn, in which a DDP query goes to it just ahead of the refused outputs' frames.
If the query is refused, the port is closed. If the frames behind it still are, it is open.
"""

import math
import socket
import threading
from dataclasses import dataclass

from bridge.outputs.lookup import Address
from bridge.protocols import ddp

_QUERY = ddp.query(ddp.STATUS)
_REFUSALS_A_TURN = 2  # the first may be of a packet from before the turn
_BURST = 0.5  # seconds within which refusals count as one; the query's own comes back sooner


@dataclass(eq=False)
class Port:
    address: Address
    is_closed: bool = False


class Ports:
    """Those that outputs send to on one host."""

    def __init__(self) -> None:
        self.all: list[Port] = []
        self.refused_at = -math.inf
        self._turn: Port | None = None
        self._is_decided = True
        self._refusals, self._counted_at = 0, -math.inf
        self._socket: socket.socket | None = None
        self._lock = threading.Lock()

    def refused(self, port: Port, now: float) -> None:
        port.is_closed, self.refused_at = True, now
        if port is self._turn:
            self._is_decided = True
        elif now >= self._counted_at + _BURST:
            self._refusals, self._counted_at = self._refusals + 1, now

    def ask(self, now: float) -> None:
        """Call just before a frame goes to a closed port. Never blocks."""
        if len(self.all) > 1 and self._lock.acquire(blocking=False):
            try:
                self._ask(now)
            except OSError:
                self._is_decided = True  # a query that was not sent shows nothing
            finally:
                self._lock.release()

    def _ask(self, now: float) -> None:
        if self._socket and self._turn and not self._is_decided:
            try:
                self._socket.send(_QUERY)
            except (ConnectionRefusedError, ConnectionResetError):
                self.refused(self._turn, now)
            else:
                if self._refusals < _REFUSALS_A_TURN:
                    return
                self._turn.is_closed = False
        self._next_turn(now)

    def _next_turn(self, now: float) -> None:
        ports = self.all.copy()
        self._turn = ports[(ports.index(self._turn) + 1) % len(ports) if self._turn in ports else 0]
        self._is_decided, self._refusals, self._counted_at = False, 0, now
        self.close()
        self._socket = socket.socket(self._turn.address.family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._socket.connect(self._turn.address.sockaddr)
        self._socket.send(_QUERY)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
