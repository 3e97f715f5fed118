"""This machine's network interfaces, as they are right now."""

import contextlib
import ipaddress
import socket
from dataclasses import dataclass
from pathlib import Path

import ifaddr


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
