"""When a DDP controller counts as up, on a fake clock, with a made-up neighbour table and TCP probe."""

import errno
import math
import socket

import pytest

from bridge.outputs import reachability
from bridge.outputs.base import UnreachableError
from bridge.outputs.lookup import Address
from bridge.outputs.reachability.neighbours import Neighbours
from bridge.outputs.reachability.tcp_probe import TcpProbe
from tests.support.live import free_port, wait_for

NO_HOST, REFUSED = OSError(errno.EHOSTUNREACH, ""), ConnectionRefusedError()
A, B = "192.0.2.1", "192.0.2.2"


class Rig:
    def __init__(self, file, monkeypatch):
        self.now, self.file, self.answering, self.asked, self.outputs = 0.0, file, set(), set(), {}
        self.network = reachability.Network(Neighbours(file))

        def poll(probe, now):
            self.asked.add(ip := probe._address.sockaddr[0])
            probe.alive_at = now if ip in self.answering else probe.alive_at

        monkeypatch.setattr(TcpProbe, "poll", poll)

    def add(self, *ips):
        for ip in ips:
            self.outputs[ip] = reachability.Reachability(ip, Address(socket.AF_INET, (ip, 4048)), self.network)
            self.outputs[ip].open(self.now)

    def arp(self, *entries):
        lines = [f"{ip} 0x1 {flags:#x} 00:00:00:00:00:00 * eth0" for ip, flags in entries]
        self.file.write_text("\n".join(["IP address  HW type  Flags  HW address  Mask  Device", *lines]))

    def run(self, seconds, errors=None, step=0.25):
        """Which outputs are up after each frame."""
        seen = []
        for _ in range(math.ceil(seconds / step)):
            self.now += step
            up = set(self.outputs)
            for ip, output in self.outputs.items():
                if errors and ip in errors:
                    output.note(errors[ip], self.now)
                try:
                    if self.now >= output.due_at:
                        output.check(self.now)
                except UnreachableError:
                    up.remove(ip)
            seen.append(up)
        return seen


@pytest.fixture
def rig(tmp_path, monkeypatch):
    return Rig(tmp_path / "arp", monkeypatch)


def test_arp_alone_takes_a_neighbour_down_and_up_but_a_slow_answer_does_not(rig):
    rig.add(A, B)
    rig.arp((A, 0), (B, 0))
    assert all(up == {A, B} for up in rig.run(2))
    rig.arp((A, 0), (B, 0), (B, 2))
    assert rig.run(3)[-1] == {B} and all(up == {B} for up in rig.run(600))
    rig.arp((A, 2), (B, 2))
    assert rig.run(1.5)[-1] == {A, B}


@pytest.mark.parametrize("entries", [[], [(A, 2)], [(A, 6)]], ids=["routed", "proxy ARP", "fixed entry"])
@pytest.mark.parametrize("step", [0.25, 5])
def test_one_error_stands_until_the_host_answers(rig, entries, step):
    rig.add(A)
    rig.arp(*entries)
    assert not any(rig.run(step, {A: NO_HOST}, step) + rig.run(600, step=step))
    rig.answering.add(A)
    assert rig.run(1, step=step)[-1] == {A}


def test_an_answer_on_tcp_does_not_outweigh_errors_that_go_on(rig):
    rig.add(A)
    rig.answering.add(A)
    assert not any(up for _ in range(10) for up in rig.run(0.25, {A: NO_HOST}) + rig.run(1))


def test_a_silent_routed_host_is_down_only_while_another_takes_the_errors(rig):
    rig.add(A, B)
    assert all(up == {A, B} for up in rig.run(60)) and not rig.asked
    assert not any(rig.run(60, {A: NO_HOST})[16:])
    rig.answering.add(A)
    assert rig.run(11)[-1] == {A, B}


def test_a_routed_host_that_answers_stays_up_beside_one_that_is_off(rig):
    rig.add(A, B)
    rig.answering.add(B)
    assert all(up == {B} for up in rig.run(60, {A: NO_HOST}))


def test_a_closed_port_is_not_back_when_its_host_goes_off(rig):
    rig.add(A)
    rig.arp((A, 2))
    rig.answering.add(A)
    rig.run(5, {A: REFUSED})
    rig.answering.clear()
    assert not any(rig.run(60)) and "check its power" in rig.outputs[A].trouble
    rig.answering.add(A)
    assert rig.run(1)[-1] == {A}


@pytest.mark.parametrize("ip", [A, "127.0.0.1"])
def test_a_port_that_opens_is_back_without_tcp(rig, ip):
    rig.add(ip)
    assert not any(rig.run(10, {ip: REFUSED})) and rig.run(3)[-1] == {ip}


def test_the_table_is_read_once_a_second_for_all_and_never_for_loopback(rig, monkeypatch):
    reads = []
    monkeypatch.setattr(Neighbours, "_read", lambda _: reads.append(rig.now) or {})
    rig.add("127.0.0.1", "::1")
    rig.run(10, {"127.0.0.1": REFUSED, "::1": NO_HOST})
    assert not reads and not rig.asked
    rig.add(A, B)
    rig.run(10, {A: NO_HOST})
    assert len(reads) == 10


@pytest.mark.parametrize("listens", [True, False], ids=["accepted", "refused"])
def test_a_real_connection_is_a_sign_of_life(listens):
    with socket.socket() as server:
        server.bind(("127.0.0.1", free_port()))
        if listens:
            server.listen()
        probe = TcpProbe(Address(socket.AF_INET, server.getsockname()))
        wait_for(lambda: probe.alive_at == 7, doing=lambda: probe.poll(7))
        probe.close()
