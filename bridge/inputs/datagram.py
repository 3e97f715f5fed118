"""A packet as it comes from a socket: its bytes, where from, and when it arrived."""

from typing import NamedTuple


class Origin(NamedTuple):
    address: str
    port: int
    local_address: str = ""  # ours, on the interface that the packet came in by; empty if unknown
    unicast: bool = True


Datagram = tuple[bytes, Origin, float]  # the time is on the clock of time.monotonic
