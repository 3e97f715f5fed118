"""Membership of any number of sACN groups, under default sysctls.

Linux lets one socket join 20 groups, but hands a listening socket the packets of every group that the
machine has joined. So unbound sockets hold the memberships, and one socket reads each packet once, in order.
"""

import errno
import socket
import struct
from collections.abc import Collection, Iterable

from bridge.inputs.interfaces import Interface
from bridge.inputs.sockets import LINUX
from bridge.protocols import sacn

_Membership = tuple[int | str, Interface]  # an sACN universe, or the address of another group


class Memberships:
    def __init__(self, listener: socket.socket) -> None:
        self._listener = listener
        self._ipv6 = listener.family == socket.AF_INET6
        self._holders: dict[_Membership, socket.socket] = {}
        self._open: socket.socket | None = None  # the holder that may still have room

    def update(self, universes: Collection[int | str], interfaces: Iterable[Interface]) -> dict[str, str]:
        """Join and leave so as to match. Returns, by interface, why a join failed and the fix."""
        usable = [i for i in interfaces if (i.has_ipv6 if self._ipv6 else i.ipv4)]
        wanted = {(universe, interface): None for interface in usable for universe in universes}
        self._leave([membership for membership in self._holders if membership not in wanted])
        failures: dict[str, str] = {}
        for membership in wanted:
            universe, interface = membership
            if membership not in self._holders and interface.name not in failures:
                try:
                    self._holders[membership] = self._join(membership)
                except OSError as error:
                    failures[interface.name] = _explain(error, universe, interface)
        return failures

    def _join(self, membership: _Membership) -> socket.socket:
        if not LINUX:
            return self._change(self._listener, membership, join=True)
        if self._open:
            try:
                return self._change(self._open, membership, join=True)
            except OSError as error:
                if error.errno not in (errno.ENOBUFS, errno.ENOMEM):
                    raise
        holder = socket.socket(self._listener.family, socket.SOCK_DGRAM)
        try:
            self._open = self._change(holder, membership, join=True)
        except OSError:
            holder.close()
            raise
        return holder

    def _change(self, holder: socket.socket, membership: _Membership, join: bool) -> socket.socket:
        universe, interface = membership
        group = socket.inet_pton(
            holder.family, universe if isinstance(universe, str) else sacn.group(universe, self._ipv6)
        )
        index = struct.pack("I", interface.index)
        if self._ipv6:
            option = socket.IPV6_JOIN_GROUP if join else socket.IPV6_LEAVE_GROUP
            holder.setsockopt(socket.IPPROTO_IPV6, option, group + index)
        else:
            option = socket.IP_ADD_MEMBERSHIP if join else socket.IP_DROP_MEMBERSHIP
            request = group + bytes(4) + index if LINUX else group + interface.ipv4[0].ip.packed
            holder.setsockopt(socket.IPPROTO_IP, option, request)
        return holder

    def _leave(self, memberships: list[_Membership]) -> None:
        left = {membership: self._holders.pop(membership) for membership in memberships}
        in_use = {*self._holders.values(), self._listener} if left else set()
        for membership, holder in left.items():
            if holder in in_use:
                try:
                    self._change(holder, membership, join=False)
                except OSError:
                    continue  # its interface is gone
            else:
                holder.close()
                self._open = None if holder is self._open else self._open

    def close(self) -> None:
        self._leave(list(self._holders))


def _explain(error: OSError, universe: int | str, interface: Interface) -> str:
    fixes = {
        errno.ENOBUFS: "run `sudo sysctl -w net.ipv4.igmp_max_memberships=20 net.core.optmem_max=131072`",
        errno.EMFILE: "raise the limit on open files (`ulimit -n`), or name fewer `interfaces`",
    }
    fix = fixes.get(error.errno or 0, "name the right one under `interfaces`, or have the sender use unicast")
    return f"cannot join the group of sACN universe {universe} on {interface.name}: {error.strerror}; {fix}"
