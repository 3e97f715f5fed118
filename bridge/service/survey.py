"""The outputs that this machine and its network have to offer."""

import contextlib
import json
import select
import socket
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from bridge.inputs.interfaces import Interface
from bridge.outputs.machine import Machine
from bridge.protocols import MalformedError, ddp, fpp
from bridge.text import printable

_LISTENING_TIME = 1.5
_MOST = 50


class Found(NamedTuple):
    title: str
    settings: dict[str, Any]


def devices(machine: Machine) -> Iterator[Found]:
    """By name alone: opening a port would restart the board on it."""

    def names(pattern: str) -> list[str]:
        return sorted(f"/{path.relative_to(machine.root).as_posix()}" for path in machine.root.glob(pattern))

    for device in names("dev/spidev*.0") or ["/dev/spidev0.0"] * bool(machine.board):
        pin = ", GPIO 10" * device.endswith("0.0") + " (not yet turned on)" * (not machine.path(device).exists())
        yield Found(f"SPI{pin}", {"backend": "spi", "device": device})
    for device in names("dev/leds[0-9]*"):
        yield Found("The Pi 5's pixel driver", {"backend": "pi5", "device": device})
    lasting = {machine.path(name).resolve(): name for name in names("dev/serial/by-id/*")}
    for port in names("dev/ttyUSB*") + names("dev/ttyACM*"):
        settings = {"backend": "serial", "device": lasting.get(machine.path(port).resolve(), port)}
        yield Found(f"WLED or Adalight on {port}", settings | {"protocol": "adalight"})
        yield Found(f"A pixelbridge node on {port}", settings | {"protocol": "node"})


def controllers(interfaces: Sequence[Interface]) -> list[Found]:
    """Those that answer mDNS as WLED, DDP's query or FPP's ping. Blocks for a moment."""
    networks = [own for interface in interfaces for own in interface.ipv4 if not own.is_loopback]
    names: dict[str, str] = {}
    with socket.socket(type=socket.SOCK_DGRAM) as asker, _browsing_wled([str(own.ip) for own in networks], names):
        asker.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        for own in networks:
            for question, port in ((ddp.query(ddp.STATUS), ddp.PORT), (fpp.question(), fpp.PORT)):
                with contextlib.suppress(OSError):  # an interface that is down
                    asker.sendto(question, (str(own.network.broadcast_address), port))
        until = time.monotonic() + _LISTENING_TIME * bool(networks)
        while (left := until - time.monotonic()) > 0 and select.select([asker], [], [], left)[0]:
            with contextlib.suppress(OSError):
                packet, (address, _) = asker.recvfrom(2048)
                if (name := _name_in(packet)) and len(names) < _MOST:
                    names.setdefault(address, name)
    ours = {str(own.ip) for own in networks}
    return [
        Found(f"{printable(name[:60])} at {address}", {"backend": "ddp", "host": address})
        for address, name in sorted(names.items())
        if address not in ours
    ]


def _name_in(packet: bytes) -> str | None:
    if ping := fpp.parse(packet):
        return ping.name or "An FPP device"
    with contextlib.suppress(MalformedError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        if isinstance(reply := ddp.parse(packet), ddp.Reply):
            status = json.loads(reply.payload.rstrip(b"\0"))["status"]
            return str(status.get("name") or status.get("mod") or "A DDP controller")
    return None


@contextlib.contextmanager
def _browsing_wled(addresses: list[str], names: dict[str, str]) -> Iterator[None]:
    from zeroconf import IPVersion, ServiceBrowser, Zeroconf

    def found(zeroconf: Zeroconf, service_type: str, name: str, **_: Any) -> None:
        info = zeroconf.get_service_info(service_type, name, timeout=1000) if len(names) < _MOST else None
        for address in info.parsed_addresses(IPVersion.V4Only)[:1] if info else ():
            names[address] = f"WLED {name.partition('._')[0]}"

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, RuntimeError):  # the other two questions may still be answered
            zeroconf = stack.enter_context(contextlib.closing(Zeroconf(addresses)))
            stack.callback(ServiceBrowser(zeroconf, "_wled._tcp.local.", handlers=[found]).cancel)
        yield
