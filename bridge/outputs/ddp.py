"""DDP to another controller, such as WLED or FPP."""

import contextlib
import socket
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

from pydantic import Field

from bridge.outputs.base import OutputError
from bridge.outputs.built_in import BuiltInOutput
from bridge.outputs.ddp_link import PACKETS_A_WRITE, DdpLink
from bridge.outputs.lookup import Address, Lookup
from bridge.outputs.reachability import Reachability
from bridge.patch import Chain, OutputSettings, Problem
from bridge.patch.fields import Port
from bridge.protocols import ddp

_LARGEST_WITHOUT_WAITING = PACKETS_A_WRITE * ddp.MAX_PAYLOAD  # fits the default send buffer
_IP_RECVERR, _IPV6_RECVERR = 11, 25  # without these, Linux keeps to itself that a host does not answer
_NOWHERE = Address(socket.AF_INET, ("0.0.0.0", 0))  # until the first look-up


class DdpSettings(OutputSettings):
    host: str = Field(min_length=1, max_length=253)
    port: Port = ddp.PORT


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
        self._link: DdpLink | None = None
        self._refused = 0  # by the links before this one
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
        self._disconnect()
        sock = socket.socket(address.family, socket.SOCK_DGRAM)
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
            sock.close()
            raise self._no_route(error) from None
        self._address = address
        self._far_end.close()
        if self._far_end.address != address:  # opening again is no sign of life
            self._far_end = Reachability(self.settings.host, address)
        self._far_end.open(time.monotonic())
        self._adopt(sock, 0)

    def _disconnect(self) -> None:
        link, self._link = self._link, None
        if link:
            link.socket.close()
            self._refused += link.refused

    def _no_route(self, error: OSError) -> OutputError:
        return OutputError(f"{self.settings.host} is unreachable ({error.strerror}); check this machine's network")

    def _adopt(self, sock: socket.socket, packets_sent: int) -> None:
        sock.settimeout(1 if self.blocking else 0)
        self._link = DdpLink(sock, self._far_end, self._size, self._type, packets_sent)

    def take_over(self, previous: Self) -> bool:
        if previous.settings != self.settings or previous._link is None:
            return False
        self._lookup, self._address, self._far_end = previous._lookup, previous._address, previous._far_end
        self._adopt(previous._link.socket, previous._link.sent)
        return True

    def still_driven(self, successor: Self) -> list[int]:
        """The controller sees one run of bytes, not chains."""
        size, kept = successor._size if successor.settings == self.settings else 0, []
        for chain in self.chains:
            kept.append(min(chain.size, size))
            size -= kept[-1]
        return kept

    def write(self, frame: bytes) -> None:
        if self._lookup and self._lookup.address is not self._address:
            self._connect(self._lookup.address)
        assert self._link
        try:
            self._link.send(frame)
        except OSError as error:
            raise self._no_route(error) from None

    def close(self) -> None:
        if self._lookup:
            self._lookup.stop()
        self._far_end.close()
        self._disconnect()
        self._lookup = None

    def counters(self) -> Mapping[str, int]:
        link = self._link
        return {"refused": self._refused + (link.refused if link else 0)}
