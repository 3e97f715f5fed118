"""One protocol's sockets."""

import ipaddress
import socket
from collections.abc import Callable, Collection, Sequence

from bridge.inputs import sockets
from bridge.inputs.interfaces import Interface
from bridge.inputs.multicast import Memberships
from bridge.inputs.readers import PlainReader, reader_for
from bridge.patch.model import Input, SacnInput
from bridge.protocols import fpp

_BATCH = {"artnet": 256, "sacn": 256, "ddp": 64, "fpp": 16}
_LARGEST_PACKET = {"artnet": 576, "sacn": 1152, "ddp": 65_536, "fpp": 512}


class Endpoint:
    """`watch` and `unwatch` are told of each socket as it comes and goes."""

    def __init__(
        self,
        protocol: str,
        settings: Input,
        watch: Callable[[PlainReader], None],
        unwatch: Callable[[PlainReader], None],
        exclusive: bool = True,
    ) -> None:
        self.protocol, self.settings = protocol, settings
        self._watch, self._unwatch = watch, unwatch
        self._readers: dict[str, PlainReader] = {}
        self._memberships: dict[str, Memberships] = {}
        self._closed_drops = 0
        self._claim = sockets.claim(settings.bind, settings.port) if exclusive else None
        self.shared = settings.bind == sockets.ANY and not sockets.is_free(settings.bind, settings.port)
        try:
            self._open("main", settings.bind)
            self.reconfigure(settings)
        except sockets.ListenError:
            self.close()
            raise

    @property
    def socket(self) -> socket.socket:
        return self._readers["main"].socket

    @property
    def readers(self) -> Collection[PlainReader]:
        return self._readers.values()

    @property
    def kernel_drops(self) -> int:
        return self._closed_drops + sum(sockets.kernel_drops(reader.socket) for reader in self.readers)

    def reconfigure(self, settings: Input) -> None:
        """Take new settings for the same address and port."""
        if isinstance(settings, SacnInput) and settings.ipv6:
            if "ipv6" not in self._readers:
                self._open("ipv6", "::1" if self._on_loopback else "::")
        elif "ipv6" in self._readers:
            self._close("ipv6")
        self.settings = settings

    @property
    def _on_loopback(self) -> bool:
        return ipaddress.ip_address(self.settings.bind).is_loopback

    def _open(self, role: str, address: str, device: str = "") -> None:
        sock = sockets.listen(address, self.settings.port, device=device)
        sockets.grow_buffer(sock, sockets.GENEROUS_BUFFER)
        self._readers[role] = reader_for(sock, _BATCH[self.protocol], _LARGEST_PACKET[self.protocol])
        if address in (sockets.ANY, "::"):
            self._memberships[role] = Memberships(sock)
        self._watch(self._readers[role])

    def _close(self, role: str) -> None:
        reader = self._readers.pop(role)
        self._closed_drops += sockets.kernel_drops(reader.socket)
        if role in self._memberships:
            self._memberships.pop(role).close()
        self._unwatch(reader)
        reader.socket.close()

    def follow(self, interfaces: Sequence[Interface], universes: Collection[int]) -> list[str]:
        """Match the interfaces as they now are, joining the universes' groups. Returns what failed."""
        failures: list[str] = []
        settings = self.settings
        if settings.bind != sockets.ANY:
            own = [interface for interface in interfaces if interface.has(settings.bind)]
            if not own and not self._on_loopback:
                failures.append(f"no interface has the address {settings.bind} yet; check `bind`")
            interfaces = [] if self._on_loopback else own
            failures += self._follow_device(interfaces)
        if isinstance(settings, SacnInput):
            names = settings.interfaces if settings.multicast else ()
            for name in names:
                if not any(interface.is_called(name) for interface in interfaces):
                    failures.append(f"the interface {name} is not up, or has no address; check `interfaces`")
            chosen = [i for i in interfaces if not names or any(map(i.is_called, names))]
            for role, memberships in self._memberships.items():
                sockets.set_all_groups(self._readers[role].socket, settings.multicast)
                failures += memberships.update(universes if settings.multicast else (), chosen).values()
        elif self.protocol == "fpp":
            for role, memberships in self._memberships.items():
                sockets.set_all_groups(self._readers[role].socket, True)
                failures += memberships.update([fpp.GROUP], interfaces).values()
        return failures

    def _follow_device(self, own: Sequence[Interface]) -> list[str]:
        """A socket on one address gets no broadcast or multicast, so a second one listens on its interface."""
        wanted = {f"device {i.index}": i.name for i in own if sockets.LINUX}
        for role in [role for role in self._readers if role.startswith("device") and role not in wanted]:
            self._close(role)
        try:
            for role, name in wanted.items():
                if role not in self._readers:
                    self._open(role, sockets.ANY, name)
        except sockets.ListenError as error:
            return [str(error)]
        return []

    def close(self) -> None:
        for role in list(self._readers):
            self._close(role)
        if self._claim:
            self._claim.close()
