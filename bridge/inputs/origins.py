"""What Linux says of a packet's origin, as text."""

import socket
import struct

from bridge.inputs.datagram import Origin

IP_PKTINFO = 8  # Linux; Python 3.11 has no name for it
_PKTINFO = struct.Struct("@Niii4s4s")  # a control message: its size, level and type, the interface, and two addresses
_SOCKADDR_SIZE = 28
_MOST_ORIGINS = 8192  # each multicast group makes another


class Origins(dict[bytes, Origin]):
    """By the control message of IP_PKTINFO and the sockaddr, one after the other."""

    def __init__(self, ipv6: bool) -> None:
        self._ipv6 = ipv6

    def __missing__(self, raw: bytes) -> Origin:
        if len(self) >= _MOST_ORIGINS:
            self.clear()
        name = raw[-_SOCKADDR_SIZE:]
        port, (_, level, kind, _, local, destination) = int.from_bytes(name[2:4]), _PKTINFO.unpack_from(raw)
        if self._ipv6:
            origin = Origin(socket.inet_ntop(socket.AF_INET6, name[8:24]), port, unicast=False)
        elif (level, kind) == (socket.IPPROTO_IP, IP_PKTINFO):
            origin = Origin(socket.inet_ntoa(name[4:8]), port, socket.inet_ntoa(local), local == destination)
        else:
            origin = Origin(socket.inet_ntoa(name[4:8]), port)
        self[raw] = origin
        return origin
