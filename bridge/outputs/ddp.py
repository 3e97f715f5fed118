"""DDP to another controller, such as WLED or FPP."""

import contextlib
import errno
import socket
import struct
import sys
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Self

from pydantic import Field

from bridge.outputs.base import Output, OutputError
from bridge.patch import Chain, OutputSettings, Problem
from bridge.patch.fields import Port
from bridge.protocols import ddp

_PACKET_SIZE = ddp.HEADER_SIZE + ddp.MAX_PAYLOAD
_UDP_SEGMENT = 103  # Linux cuts one large write into packets of a set size
_CANNOT_SEGMENT = (errno.EINVAL, errno.EIO, errno.EMSGSIZE)  # a small MTU, or no checksum offload
_PACKETS_A_WRITE = 44  # what fits in one 64 KiB write
_LARGEST_WITHOUT_WAITING = _PACKETS_A_WRITE * ddp.MAX_PAYLOAD  # fits the default send buffer


class DdpSettings(OutputSettings):
    host: str = Field(min_length=1, max_length=253)
    port: Port = ddp.PORT


@lru_cache(maxsize=4096)
def _layout(size: int, data_type: int, sequence: int) -> tuple[list[bytes], int]:
    """Each packet's header, with a place after it for its payload; and the next frame's first sequence number."""
    headers = ddp.data_headers(size, data_type, sequence)
    return [part for header in headers for part in (header, b"")], (sequence + len(headers) - 1) % 15 + 1


class DdpOutput(Output[DdpSettings]):
    Settings = DdpSettings

    def __init__(self, name: str, settings: DdpSettings, chains: Sequence[Chain]) -> None:
        super().__init__(name, settings, chains)
        self._size = sum(chain.size for chain in chains)
        self.blocking = self._size > _LARGEST_WITHOUT_WAITING
        self._type = ddp.RGBW if all(chain.width == 4 for chain in chains) else ddp.RGB
        self._sequence = 1
        sizes = (min(ddp.MAX_PAYLOAD, self._size - at) for at in range(0, self._size, ddp.MAX_PAYLOAD))
        self._payloads = struct.Struct("".join(f"{size}s" for size in sizes)).unpack
        self._socket: socket.socket | None = None
        self._write_size = _PACKET_SIZE
        self._refused = 0

    @property
    def far_end_reorders(self) -> bool:
        return True

    def review(self) -> Iterable[Problem]:
        if any(c.isspace() or c in "/@" for c in self.settings.host) or self.settings.host.count(":") == 1:
            yield Problem((*self.place, "host"), "is not a host name or address", "give the port as `port`")

    def open(self) -> None:
        host = self.settings.host
        try:
            found = socket.getaddrinfo(host, self.settings.port, type=socket.SOCK_DGRAM)
        except (socket.gaierror, UnicodeError) as error:
            raise OutputError(f"cannot find the host {host} ({error}); check the name, or use its address") from None
        # Pixel controllers listen on IPv4, whatever else their name resolves to.
        family, kind, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        self._socket = sock = socket.socket(family, kind)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sock.connect(address)
        self._adopt(sock)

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
        self._sequence = previous._sequence
        return True

    def write(self, frame: bytes) -> None:
        layout, self._sequence = _layout(self._size, self._type, self._sequence)
        parts = layout.copy()
        parts[1::2] = self._payloads(frame)
        packets = b"".join(parts)
        try:
            self._send_all(packets)
        except (BlockingIOError, TimeoutError):
            message = f"the network does not take the frames for {self.settings.host}"
            raise OutputError(f"{message}; check that it is on, and that the link is fast enough") from None
        except OSError as error:
            if self._write_size == _PACKET_SIZE or error.errno not in _CANNOT_SEGMENT or not self._socket:
                raise
            self._socket.setsockopt(socket.IPPROTO_UDP, _UDP_SEGMENT, 0)
            self._write_size = _PACKET_SIZE
            self._send_all(packets)

    def _send_all(self, packets: bytes) -> None:
        assert self._socket
        for start in range(0, len(packets), self._write_size):
            piece = packets[start : start + self._write_size]
            try:
                self._socket.send(piece)
            except ConnectionRefusedError:
                # The refusal was of an earlier packet, and cost this one its turn.
                self._refused += 1
                with contextlib.suppress(ConnectionRefusedError):
                    self._socket.send(piece)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._write_size = None, _PACKET_SIZE

    def counters(self) -> Mapping[str, int]:
        return {"refused": self._refused}
