"""Hosts in network namespaces, on a switch of their own, with no link to the machine's interfaces."""

import contextlib
import ctypes
import json
import os
import socket
import subprocess
import uuid
from pathlib import Path

from tests.support import needs

_NEW_NET = 0x40000000


class Host:
    def __init__(self, name):
        self.name, self.address = name, None
        self.prefix = ["ip", "netns", "exec", name]

    def ip(self, *commands):
        subprocess.run(["ip", "-n", self.name, "-batch", "-"], input="\n".join(commands), text=True, check=True)

    def has_settled(self):
        """For a second or two after it comes up, a link tries whether its IPv6 address is free."""
        links = json.loads(subprocess.check_output(["ip", "-n", self.name, "-json", "addr"]))
        is_trying = any(address.get("tentative") for link in links for address in link["addr_info"])
        return not is_trying and all(link["operstate"] == "UP" for link in links if "link_netnsid" in link)

    @contextlib.contextmanager
    def entered(self):
        """Sockets made inside belong to this host for good."""
        setns = ctypes.CDLL(None).setns
        with Path("/proc/thread-self/ns/net").open() as home, Path("/run/netns", self.name).open() as there:
            assert setns(there.fileno(), _NEW_NET) == 0
            try:
                yield
            finally:
                assert setns(home.fileno(), _NEW_NET) == 0

    def socket(self, port=0, family=socket.AF_INET):
        with self.entered():
            sock = socket.socket(family, socket.SOCK_DGRAM)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        sock.bind(("", port))
        sock.settimeout(20)
        return sock

    @contextlib.contextmanager
    def running(self, *command, **env):
        process = subprocess.Popen([*self.prefix, "timeout", "60", *map(str, command)], env=os.environ | env)
        try:
            yield process
        finally:
            process.terminate()
            process.wait(20)


class Network:
    def __enter__(self):
        needs.root()
        needs.programs("ip")
        self._hosts, self._links = [], 0
        self._switch = self.host(address=None)
        return self

    def host(self, address):
        host = Host(f"pixelbridge-{uuid.uuid4().hex[:8]}")
        if subprocess.run(["ip", "netns", "add", host.name]).returncode:
            needs.lacking("needs the right to make network namespaces")
        self._hosts.append(host)
        host.ip("link set lo up")
        if address:
            self.plug(host, address)
            host.ip("route add default dev v0")
            host.address = address
        return host

    def plug(self, host, address, interface="v0", lan="lan0"):
        self._links += 1
        port = f"p{self._links}"
        if subprocess.run(["ip", "-n", self._switch.name, "link", "show", lan], capture_output=True).returncode:
            self._switch.ip(f"link add {lan} type bridge mcast_snooping 0", f"link set {lan} up")
        self._switch.ip(
            f"link add {port} type veth peer name {interface} netns {host.name}", f"link set {port} master {lan} up"
        )
        host.ip(f"addr add {address}/24 brd + dev {interface}", f"link set {interface} up")

    def __exit__(self, *_):
        for host in self._hosts:
            subprocess.run(["ip", "netns", "del", host.name], check=True)
