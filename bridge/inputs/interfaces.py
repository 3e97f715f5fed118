"""This machine's network interfaces, as they are right now."""

import ipaddress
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
