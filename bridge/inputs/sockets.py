"""Opens listening sockets, and explains why one cannot be opened."""

import contextlib
import errno
import os
import re
import socket
import struct
import sys
from pathlib import Path

from bridge.inputs.origins import IP_PKTINFO

LINUX = sys.platform == "linux"
ANY = "0.0.0.0"
GENEROUS_BUFFER, LARGEST_BUFFER = 4 << 20, 64 << 20

_IP_FREEBIND, _IP_MULTICAST_ALL, _SO_RCVBUFFORCE, _SO_MEMINFO = 15, 49, 33, 55
_MEMINFO_DROPS = 8
_BYTES_A_PACKET = 2304  # what the kernel charges for one, on a typical network card


class ListenError(Exception):
    """A port that cannot be had, with the fix."""


def buffer_needed(packets_a_frame: int) -> int:
    """The value that `net.core.rmem_max` must reach for a whole frame to fit; the kernel doubles it."""
    return packets_a_frame * _BYTES_A_PACKET // 2


def buffer_fix(needed: int = 0) -> str:
    return f"run `sudo sysctl -w net.core.rmem_max={max(needed, GENEROUS_BUFFER)}` and restart the bridge"


def is_free(address: str, port: int) -> bool:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind((address, port))
        except OSError as error:
            return error.errno != errno.EADDRINUSE
    return True


def why_not_servable(address: str, port: int) -> str:
    """For a TCP port; nothing if it can be had."""
    try:
        socket.create_server((address, port), family=socket.AF_INET6 if ":" in address else socket.AF_INET).close()
    except OSError as error:
        return os.strerror(error.errno or errno.EINVAL)
    return ""


def claim(address: str, port: int) -> socket.socket | None:
    """Ports are shared with consoles on this machine, so this is what keeps a second bridge off one."""
    if sys.platform != "linux":
        return None
    lock = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    with contextlib.suppress(OSError):
        lock.bind(f"\0pixelbridge-{address}-{port}")
        # The kernel would hand all unicast for an address to the one that names it, and none to the one on ANY.
        others = _claimed_addresses(port) - {address}
        if not (others if address == ANY else ANY in others):
            return lock
    lock.close()
    message = f"UDP port {port} is in use by another pixelbridge"
    raise ListenError(f"{message}; stop that one, or under `inputs` give each its own `port` or `bind` address")


def _claimed_addresses(port: int) -> set[str]:
    try:
        names = Path("/proc/net/unix").read_text(errors="replace")
    except OSError:
        return set()
    return set(re.findall(rf"@pixelbridge-([0-9.]+)-{port}$", names, re.MULTILINE))


def is_claimed(address: str, port: int) -> bool:
    try:
        if lock := claim(address, port):
            lock.close()
    except ListenError:
        return True
    return False


def listen(address: str, port: int, *, device: str = "") -> socket.socket:
    ipv6 = ":" in address
    sock = None
    try:
        sock = socket.socket(socket.AF_INET6 if ipv6 else socket.AF_INET, socket.SOCK_DGRAM)
        sock.setblocking(False)
        if LINUX:  # it grants as much of this as `net.core.rmem_max` allows
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, LARGEST_BUFFER)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if ipv6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        elif LINUX:
            sock.setsockopt(socket.IPPROTO_IP, IP_PKTINFO, 1)
            sock.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)  # at boot the address may not be there yet
            set_all_groups(sock, False)
        if device and sys.platform == "linux":
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.encode())
        sock.bind((address, port))
    except OSError as error:
        if sock:
            sock.close()
        raise ListenError(_explain(error, address, port)) from None
    return sock


def set_all_groups(sock: socket.socket, wanted: bool) -> None:
    if LINUX and sock.family == socket.AF_INET:
        with contextlib.suppress(OSError):  # an emulator may lack it
            sock.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, wanted)


def _explain(error: OSError, address: str, port: int) -> str:
    if error.errno == errno.EADDRINUSE:
        return (
            f"UDP port {port} is in use by another program (olad and fppd are the usual ones); "
            f"find it with `sudo ss -lunp sport = :{port}` and stop it, or set another `port` under `inputs`"
        )
    if error.errno == errno.EACCES:
        return f"UDP port {port} needs root; use a port above 1023"
    if error.errno == errno.EAFNOSUPPORT:
        return "IPv6 is turned off on this machine; remove `ipv6: true`"
    return f"cannot listen on {address} port {port}: {error.strerror}; check `bind` under `inputs`"


def grow_buffer(sock: socket.socket, wanted: int) -> int:
    """Returns the size granted, on the scale of `net.core.rmem_max`."""
    for option in (socket.SO_RCVBUF, _SO_RCVBUFFORCE) if LINUX else (socket.SO_RCVBUF,):
        if _buffer(sock) < wanted:
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, option, wanted)
    return _buffer(sock)


def _buffer(sock: socket.socket) -> int:
    return sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // (2 if LINUX else 1)


def kernel_drops(sock: socket.socket) -> int:
    try:
        info = sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 4 * (_MEMINFO_DROPS + 1))
        return int(struct.unpack_from("I", info, 4 * _MEMINFO_DROPS)[0])
    except (OSError, struct.error):
        return 0
