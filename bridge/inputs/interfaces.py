"""This machine's network interfaces, as they are right now."""

import contextlib
import ipaddress
import socket
import sys
from dataclasses import dataclass
from pathlib import Path

import ifaddr

_LINKS_AND_ADDRESSES = 0x1 | 0x10 | 0x100  # netlink's groups for links, IPv4 and IPv6


@dataclass(frozen=True)
class Interface:
    name: str
    index: int
    ipv4: tuple[ipaddress.IPv4Interface, ...]
    has_ipv6: bool

    def has(self, address: str) -> bool:
        return any(str(own.ip) == address for own in self.ipv4)

    def is_called(self, name_or_address: str) -> bool:
        return self.name == name_or_address or self.has(name_or_address)

    @property
    def mac(self) -> bytes:
        try:
            return bytes.fromhex(Path("/sys/class/net", self.name, "address").read_text().replace(":", ""))[:6]
        except (OSError, ValueError):
            return bytes(6)


def address_towards(address: str) -> str:
    """Ours, on the route to it; 0.0.0.0 if there is none."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe, contextlib.suppress(OSError):
        probe.connect((address, 9))  # sends nothing
        return str(probe.getsockname()[0])
    return "0.0.0.0"


def scan() -> list[Interface]:
    """Those that have an address."""
    return [
        Interface(
            adapter.name,
            adapter.index,
            tuple(ipaddress.IPv4Interface(f"{ip.ip}/{ip.network_prefix}") for ip in adapter.ips if ip.is_IPv4),
            any(ip.is_IPv6 for ip in adapter.ips),
        )
        for adapter in ifaddr.get_adapters()
        if adapter.index
    ]


class InterfaceWatch:
    """A scan costs as much as a frame does, so on Linux it is made only when the kernel has reported a change."""

    def __init__(self) -> None:
        self._reports: socket.socket | None = None
        self._found: list[Interface] | None = None
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                reports = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.NETLINK_ROUTE)
                reports.bind((0, _LINKS_AND_ADDRESSES))
                self._reports = reports

    def interfaces(self) -> list[Interface]:
        """Raises OSError."""
        if self._may_have_changed():
            self._found = None
        if self._found is None:
            self._found = scan()
        return self._found

    def _may_have_changed(self) -> bool:
        count = 0
        while self._reports:
            try:
                self._reports.recv(1)
            except BlockingIOError:
                return count > 0
            except OSError:  # some were lost
                break
            count += 1
        return True

    def close(self) -> None:
        if self._reports:
            self._reports.close()
