"""A packet as it comes from a socket: its bytes, where from, and when it arrived."""


class Origin:
    __slots__ = ("address", "local_address", "port", "unicast")

    def __init__(self, address: str, port: int, local_address: str = "", unicast: bool = True) -> None:
        self.address, self.port, self.unicast = address, port, unicast
        self.local_address = local_address  # ours, on the interface that the packet came in by; empty if unknown


Datagram = tuple[bytes, Origin, float]  # the time is on the clock of time.monotonic
