"""Several controllers that are off, on real networks, where the kernels ration their ICMP errors."""

import contextlib
import socket
import subprocess
import time

from tests.support.live import DdpSink, repeating, wait_for
from tests.support.packets import ddp
from tests.support.simulation import one_chain

QUICK_ARP = "ntable change name {} dev {} retrans 100"  # it gives up after three of these


def sysctl(host, name, value):
    subprocess.run([*host.prefix, "sh", "-c", f"echo {value} > /proc/sys/net/{name}"], check=True)


def test_all_go_down_stay_down_and_come_back_one_by_one(start_bridge, network):
    host, router, server = (network.host(f"10.77.0.{n}") for n in (2, 1, 3))
    network.plug(router, "10.78.0.1", "v1", "lan1")
    sysctl(router, "ipv4/ip_forward", 1)
    router.ip("route del default", QUICK_ARP.format("arp_cache", "v1"))
    host.ip("route add 10.78.0.0/15 via 10.77.0.1", "addr add fd77::2/64 dev v0 nodad")
    host.ip(QUICK_ARP.format("arp_cache", "v0"), QUICK_ARP.format("ndisc_cache", "v0"))
    targets = {
        **{f"near{n}": (f"10.77.0.1{n}", 4048) for n in range(6)},
        **{f"routed{n}": (f"10.78.0.1{n}", 4048) for n in range(8)},
        "unrouted": ("10.79.0.10", 4048),
        **{f"port{n}": (server.address, 5000 + n) for n in range(3)},
        "ipv6": ("fd77::10", 4048),
        "working": (server.address, 4048),
        "broadcast": ("10.77.0.255", 4049),
    }
    chain = one_chain("ddp")["chains"][0]
    patch = {
        "outputs": {name: {"backend": "ddp", "host": ip, "port": port} for name, (ip, port) in targets.items()},
        "chains": [chain | {"name": name, "output": name} for name in targets],
    }

    def up():
        return {output["name"] for output in bridge.status()["outputs"] if output["state"] == "up"}

    with contextlib.ExitStack() as stack:
        stack.enter_context(DdpSink(server, 4048, server.address))
        bridge, sender = start_bridge(patch, host=host), stack.enter_context(host.socket())
        stack.enter_context(repeating(lambda _: sender.sendto(ddp(0, b"abc"), ("127.0.0.1", 4048)), 0.025))
        wait_for(lambda: up() == {"working", "broadcast"}, up)
        until = time.monotonic() + 4  # longer than any one error stands
        wait_for(lambda: "is back" in bridge.log or time.monotonic() > until)
        assert "is back" not in bridge.log

        near, routed = network.host("10.77.0.15"), network.host(None)
        near.ip("addr add fd77::10/64 dev v0 nodad")
        stack.enter_context(near.socket(4048, socket.AF_INET6))  # which takes IPv4 too
        sinks = [stack.enter_context(DdpSink(*where, "0.0.0.0")) for where in ((routed, 4048), (server, 5001))]
        network.plug(routed, "10.78.0.17", lan="lan1")
        routed.ip("route add default via 10.78.0.1")
        back = {"near5", "routed7", "port1", "ipv6"}
        wait_for(lambda: up() == {"working", "broadcast", *back}, up)
        wait_for(lambda: all(b"abc" in sink.frames for sink in sinks))
        assert (bridge.log.count("ERROR"), bridge.log.count("is back")) == (len(targets) - 2, len(back))
