"""DDP to another controller, such as WLED or FPP."""

import contextlib
import errno
import socket
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Self

from pydantic import Field

from bridge.kernels import interleave
from bridge.outputs.base import OutputError
from bridge.outputs.built_in import BuiltInOutput
from bridge.outputs.lookup import Address, Lookup
from bridge.outputs.reachability import Reachability
from bridge.patch import Chain, OutputSettings, Problem
from bridge.patch.fields import Port
from bridge.protocols import ddp

_PACKET_SIZE = ddp.HEADER_SIZE + ddp.MAX_PAYLOAD
_UDP_SEGMENT = 103  # Linux cuts one large write into packets of a set size
_CANNOT_SEGMENT = (errno.EINVAL, errno.EIO, errno.EMSGSIZE)  # a small MTU, or no checksum offload
_PACKETS_A_WRITE = 44  # what fits in one 64 KiB write
_LARGEST_WITHOUT_WAITING = _PACKETS_A_WRITE * ddp.MAX_PAYLOAD  # fits the default send buffer
_IP_RECVERR, _IPV6_RECVERR = 11, 25  # without these, Linux keeps to itself that a host does not answer
_NOWHERE = Address(socket.AF_INET, ("0.0.0.0", 0))  # until the first look-up


class DdpSettings(OutputSettings):
    host: str = Field(min_length=1, max_length=253)
    port: Port = ddp.PORT


@lru_cache(maxsize=4096)
def _headers(size: int, data_type: int, sequence: int) -> tuple[bytes, int]:
    """Those of a frame's packets, end to end; and the next frame's first sequence number."""
    headers = ddp.data_headers(size, data_type, sequence)
    return b"".join(headers), (sequence + len(headers) - 1) % 15 + 1


def _data_type(chains: Sequence[Chain]) -> int:
    kinds = {(chain.colours, chain.chip.bits) for chain in chains}
    if len(kinds) == 1:
        return ddp.data_type(*kinds.pop())
    return ddp.RGB if all(chain.width in (3, 4) for chain in chains) else ddp.UNDEFINED


class DdpOutput(BuiltInOutput[DdpSettings]):
    Settings = DdpSettings

    def __init__(self, name: str, settings: DdpSettings, chains: Sequence[Chain]) -> None:
        super().__init__(name, settings, chains)
        self._size = sum(chain.size for chain in chains)
        self.blocking = self._size > _LARGEST_WITHOUT_WAITING
        self._type = _data_type(chains)
        self._sequence = 1
        self._socket: socket.socket | None = None
        self._write_size = _PACKET_SIZE
        self._refused = 0
        self._lookup: Lookup | None = None
        self._address: Address | None = None
        self._far_end = Reachability(settings.host, _NOWHERE)

    @property
    def far_end_reorders(self) -> bool:
        return True

    def review(self) -> Iterable[Problem]:
        if any(c.isspace() or c in "/@" for c in self.settings.host) or self.settings.host.count(":") == 1:
            yield Problem(
                (*self.place, "host"), "is not a host name or address", "give the name alone, and any port as `port`"
            )
        if odd := next((chain for chain in self.chains if chain.width > 4), None):
            message = f"{odd.width} bytes a pixel are sent, which suits a controller that passes bytes on, but not WLED"
            fix = "for WLED, name an 8-bit RGB or RGBW `chip` here, and the real one there"
            yield Problem((*odd.place, "chip"), message, fix, warning=True)
        elif other := next((chain for chain in self.chains if chain.width != self.chains[0].width), None):
            message = f"the output '{self.name}' has both {self.chains[0].colours} and {other.colours} chains, "
            message += "and WLED reads a whole frame as one kind"
            fix = "for WLED, give the RGB chains an RGBW `chip` too, with `white: none`"
            yield Problem((*other.place, "output"), message, fix, warning=True)

    def open(self) -> None:
        self._lookup = Lookup(self.settings.host, self.settings.port)
        self._connect(self._lookup.address)

    def _connect(self, address: Address) -> None:
        if self._socket:
            self._socket.close()
        self._socket = sock = socket.socket(address.family, socket.SOCK_DGRAM)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        if sys.platform == "linux":
            ipv4 = address.family == socket.AF_INET
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)  # or copies of the packets would pile up there
                sock.setsockopt(
                    *((socket.IPPROTO_IP, _IP_RECVERR) if ipv4 else (socket.IPPROTO_IPV6, _IPV6_RECVERR)), 1
                )
        try:
            sock.connect(address.sockaddr)
        except OSError as error:
            raise self._no_route(error) from None
        self._address = address
        self._adopt(sock)
        self._far_end.close()
        if self._far_end.address != address:  # opening again is no sign of life
            self._far_end = Reachability(self.settings.host, address)
        self._far_end.open(time.monotonic())

    def _no_route(self, error: OSError) -> OutputError:
        return OutputError(f"{self.settings.host} is unreachable ({error.strerror}); check this machine's network")

    def _adopt(self, sock: socket.socket) -> None:
        self._socket = sock
        sock.settimeout(1 if self.blocking else 0)
        if sys.platform == "linux":
            try:
                sock.setsockopt(socket.IPPROTO_UDP, _UDP_SEGMENT, _PACKET_SIZE)
            except OSError:
                return
            self._write_size = _PACKETS_A_WRITE * _PACKET_SIZE

    def take_over(self, previous: Self) -> bool:
        if previous.settings != self.settings or previous._socket is None:
            return False
        self._adopt(previous._socket)
        self._sequence, self._lookup, self._address = previous._sequence, previous._lookup, previous._address
        self._far_end = previous._far_end
        return True

    def still_driven(self, successor: Self) -> list[int]:
        """The controller sees one run of bytes, not chains."""
        size, kept = successor._size if successor.settings == self.settings else 0, []
        for chain in self.chains:
            kept.append(min(chain.size, size))
            size -= kept[-1]
        return kept

    def write(self, frame: bytes) -> None:
        headers, self._sequence = _headers(self._size, self._type, self._sequence)
        packets = interleave(headers, ddp.HEADER_SIZE, frame, ddp.MAX_PAYLOAD)
        if self._lookup and self._lookup.address is not self._address:
            self._connect(self._lookup.address)
        far_end = self._far_end
        if far_end.trouble:
            far_end.before_frame(time.monotonic())
        try:
            self._send_all(packets)
        except OSError as error:
            if self._write_size == _PACKET_SIZE or error.errno not in _CANNOT_SEGMENT or not self._socket:
                raise self._no_route(error) from None
            self._socket.setsockopt(socket.IPPROTO_UDP, _UDP_SEGMENT, 0)
            self._write_size = _PACKET_SIZE
            self._send_all(packets)
        if (now := time.monotonic()) >= far_end.due_at:
            far_end.check(now)

    def _send_all(self, packets: bytes) -> None:
        assert self._socket
        for start in range(0, len(packets), self._write_size):
            piece = packets[start : start + self._write_size]
            for _ in range(2):  # a complaint is of an earlier packet, and costs this one its turn
                try:
                    self._socket.send(piece)
                    break
                except OSError as error:
                    if not self._note(error):
                        return

    def _note(self, error: OSError) -> bool:
        """Returns whether sending can go on. Raises the error if it is not about the far end."""
        assert self._socket
        if error.errno == errno.ENETUNREACH:  # this fails if the report is our own, and not a router's
            self._socket.connect(self._far_end.address.sockaddr)
        self._refused += isinstance(error, ConnectionRefusedError | ConnectionResetError)
        return self._far_end.note(error, time.monotonic())

    def close(self) -> None:
        if self._lookup:
            self._lookup.stop()
        self._far_end.close()
        if self._socket:
            self._socket.close()
        self._socket, self._lookup, self._write_size = None, None, _PACKET_SIZE

    def counters(self) -> Mapping[str, int]:
        return {"refused": self._refused}
