"""Whether a DDP controller is there. DDP has no replies, and ICMP errors are rationed, so silence proves nothing."""

import errno
import ipaddress
import math
import threading

from bridge.outputs.base import UnreachableError
from bridge.outputs.lookup import Address
from bridge.outputs.reachability.neighbours import Neighbours
from bridge.outputs.reachability.ports import Port, Ports
from bridge.outputs.reachability.tcp_probe import TcpProbe

# In seconds.
_INTERVAL = 0.5
_PATIENCE = 3.0  # without an answer; as long as ARP tries
_QUIET = 2.0  # an answer counts from this long after an error, since a firewall may answer TCP and reject UDP
_ERROR_STANDS = 2.5  # within which a refusal or a full buffer comes again, if it still holds
_SHARED_REFUSAL_STANDS = 3.5  # a query's refusal is read up to a frame later
_RATIONING_LASTS = 10.0

_NO_HOST = (errno.EHOSTUNREACH, errno.EHOSTDOWN, errno.ENETUNREACH)


class Network:
    """What the outputs share, as they share the ration of errors."""

    def __init__(self, neighbours: Neighbours) -> None:
        self.neighbours = neighbours
        self.rationed_until = -math.inf  # one routed host's errors may be crowding out another's
        self._hosts: dict[str, Ports] = {}
        self._lock = threading.Lock()

    def add(self, port: Port) -> Ports:
        with self._lock:
            ports = self._hosts.setdefault(port.address.sockaddr[0], Ports())
            ports.all.append(port)
        return ports

    def remove(self, port: Port) -> None:
        with self._lock:
            ports = self._hosts.get(ip := port.address.sockaddr[0])
            if ports and port in ports.all:
                ports.all.remove(port)
                if not ports.all:
                    self._hosts.pop(ip).close()


_NETWORK = Network(Neighbours())


class Reachability:
    """Of one output's controller. Nothing here blocks, and nothing is sent while there is no doubt."""

    def __init__(self, host: str, address: Address, network: Network = _NETWORK) -> None:
        self.address, self._network = address, network
        self._ip = address.sockaddr[0]
        self._title = host if host == self._ip else f"{host} ({self._ip})"
        ip = ipaddress.ip_address(self._ip)
        self._is_local = ip.is_loopback or ip.is_unspecified  # always on, and its errors are not rationed
        self._port, self._ports, self._probe = Port(address), Ports(), TcpProbe(address)
        self.trouble = ""
        self.due_at = self._next_check = -math.inf
        self._is_off = self._is_presumed_off = False
        self._neighbour: bool | None = None
        self._doubted_since = math.inf
        self._alive_at = self._reported_at = self._full_until = -math.inf

    def open(self, now: float) -> None:
        self._doubted_since, self._next_check = math.inf, now + 2 * _INTERVAL  # ARP has its answer by then
        if not self._is_local:
            self._ports = self._network.add(self._port)

    def close(self) -> None:
        self._probe.close()
        self._network.remove(self._port)

    def note(self, error: OSError, now: float) -> bool:
        """Returns whether sending can go on. Raises the error if it is not about the far end."""
        is_full = isinstance(error, BlockingIOError | TimeoutError) or error.errno == errno.ENOBUFS
        if is_full:
            self._full_until = now + _ERROR_STANDS
        elif isinstance(error, ConnectionRefusedError | ConnectionResetError):
            self._is_off = self._is_presumed_off = False
            self._ports.refused(self._port, now)
        elif error.errno in _NO_HOST:
            self._is_off, self._reported_at = True, now
            if not self._is_local and self._network.neighbours.answers(self._ip, now) is None:
                self._network.rationed_until = now + _RATIONING_LASTS
        else:
            raise error
        self.due_at = -math.inf
        return not is_full

    def before_frame(self, now: float) -> None:
        """Needed only while there is `trouble`."""
        if self._port.is_closed and not (self._is_off or self._is_presumed_off):
            self._ports.ask(now)

    def check(self, now: float) -> None:
        """Call after a frame, from `due_at` on. Raises UnreachableError while the output is down."""
        if now >= self._next_check:
            self._next_check = now + _INTERVAL
            if self._is_local:
                self._is_off &= now < self._reported_at + _ERROR_STANDS
            else:
                self._check_host(now)
            self._check_port(now)
        self.trouble = self._describe(now)
        self.due_at = -math.inf if self.trouble else self._next_check
        if self.trouble:
            raise UnreachableError(self.trouble)

    def _check_host(self, now: float) -> None:
        before, self._neighbour = self._neighbour, self._network.neighbours.answers(self._ip, now)
        if self._neighbour and before is False:
            self._is_off, self._full_until = False, -math.inf
        is_suspect = self._neighbour is None and now < self._network.rationed_until
        self._is_presumed_off &= is_suspect
        if not (self._is_off or self._port.is_closed or self._neighbour is False or is_suspect):
            self._doubted_since = math.inf
            self._probe.close()
            return
        self._probe.poll(now)
        self._doubted_since = min(self._doubted_since, now)
        alive_at = max(self._probe.alive_at, self._ports.refused_at)
        if alive_at > self._alive_at:
            self._alive_at, self._doubted_since, self._is_presumed_off = alive_at, now, False
            self._is_off &= alive_at < self._reported_at + _QUIET
        elif now >= self._doubted_since + _PATIENCE:
            if self._neighbour is False or (self._port.is_closed and self._answers_tcp):
                self._is_off = True
            elif is_suspect and self._probe.can_ask:
                self._is_presumed_off = True

    @property
    def _answers_tcp(self) -> bool:
        return self._probe.alive_at > -math.inf

    def _check_port(self, now: float) -> None:
        """Refusals end when the port opens, but also when the host goes off."""
        refused_at = self._ports.refused_at
        stands = _SHARED_REFUSAL_STANDS if len(self._ports.all) > 1 else _ERROR_STANDS
        is_on = self._probe.alive_at >= refused_at + _QUIET or not self._answers_tcp
        if self._is_off or (now >= refused_at + stands and is_on):
            self._port.is_closed = False

    def _describe(self, now: float) -> str:
        host, port = self._title, self.address.sockaddr[1]
        if self._is_off:
            return f"{host} is unreachable; check its power, its network and `host`"
        if self._is_presumed_off:
            return f"{host} seems to be unreachable; check its power, and that no firewall drops TCP port {port}"
        if self._port.is_closed:
            message = f"{host} is up, but its UDP port {port} is unreachable"
            return f"{message}; turn DDP on there, or check `host` and `port`"
        if now < self._full_until:
            message = f"the network does not take the frames for {host}"
            return f"{message}; check that it is on, and that the link is fast enough"
        return ""
