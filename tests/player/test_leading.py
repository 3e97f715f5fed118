"""A bridge as MultiSync's master, and followers on a network that delays its packets."""

import contextlib
import heapq
import itertools
import random
import socket
import statistics
import struct
import threading
import time

import pytest

from bridge.player.leader import Leader
from bridge.protocols import fpp
from tests.player.test_multisync import OPEN, START, STOP, SYNC, hear
from tests.support import captures
from tests.support.live import wait_for
from tests.support.packets import multisync
from tests.support.sequences import counting, raw_fseq
from tests.support.simulation import one_chain

GROUP = "239.70.80.80", 32320


def leading(show, files, **keys):
    rig, sent = show(one_chain("ddp"), files, multisync="lead", **keys), []
    rig.player.deck.leader = Leader(lambda packet: sent.append((rig.now, packet)))
    return rig, sent


def test_it_sends_the_very_packets_that_fpp_sent_for_the_same_file(show):
    rig, sent = leading(show, {"sync.fseq": counting(120)})
    rig.player.play(["sync"], False)
    rig.wait(4)
    theirs = [packet for _, packet in captures.read("fpp-multisync") if packet[4] in (1, 3)][1:]  # but its first blank
    assert [packet for _, packet in sent] == theirs


def test_a_pause_and_a_seek_send_no_start_that_would_flash_the_first_frame(show):
    rig, sent = leading(show, {"a.fseq": counting(400)}, idle="a")
    for act in (
        lambda: rig.player.deck.pause(True, rig.now),
        lambda: rig.player.deck.pause(False, rig.now),
        lambda: rig.player.move(0, 8),
    ):
        rig.wait(1)
        act()
    rig.wait(1)
    actions = [action for action, _ in itertools.groupby(fpp.parse_sync(packet).action for _, packet in sent)]
    assert actions == ["open", "start", "sync", "stop", "blank", "sync", "stop", "sync"]


@pytest.mark.parametrize("seed", range(4))
def test_packets_up_to_100_ms_late_leave_a_follower_steady_within_a_frame(show, seed):
    leader, sent = leading(show, {"a.fseq": counting(2400)}, idle="a")
    leader.wait(59)
    rig, dice = show(one_chain("ddp"), multisync=True), random.Random(seed)
    for at, packet in sorted((at + dice.uniform(0, 0.1), packet) for at, packet in sent):
        rig.wait(at - rig.now)
        hear(rig, packet)
    writes = [write for write in rig.writes["out"] if write.started > sent[0][0] + 6]
    assert all((later.data[0] - earlier.data[0]) % 256 == 1 for earlier, later in itertools.pairwise(writes))
    behind = [(write.started - sent[0][0] - 0.025 * (write.data[0] - 1)) % 6.4 for write in writes]
    assert len(writes) > 2000 and max(behind) < 0.025


def test_a_stop_with_no_blank_goes_dark_within_a_second_but_not_between_repeats(show):
    rig = show(one_chain("ddp"), {"a.fseq": counting(40)}, multisync=True)
    for _ in range(2):
        hear(rig, multisync(START, "a.fseq"), 0.99)
        hear(rig, multisync(STOP, "a.fseq"), 0.3)
    assert rig.firsts() == [*range(1, 41)] * 2
    rig.wait(0.7)
    assert rig.firsts()[80:] == [0]


def test_a_master_that_resumes_shows_none_of_the_frames_that_were_read_ahead(show):
    rig = show(one_chain("ddp"), {"a.fseq": counting(250)}, multisync=True)
    for action, frame, wait in ((OPEN, 0, 0.1), (START, 0, 0), (SYNC, 0, 0.01), (SYNC, 120, 0.06)):
        hear(rig, multisync(action, "a.fseq", frame, frame * 0.025), wait)
    assert rig.firsts() == [1, 121, 122, 123]


def test_a_master_that_is_heard_of_but_never_heard_is_a_finding(start_bridge, network):
    master, pi = network.host("10.77.0.1"), network.host("10.77.0.2")
    bridge, (_, ping) = (
        start_bridge(one_chain(top={"player": {"multisync": True}}), host=pi),
        next(iter(captures.read("fpp-multisync"))),
    )
    with master.socket() as sock:
        finding = wait_for(lambda: bridge.findings().get("no_multisync"), doing=lambda: sock.sendto(ping, GROUP))
        assert "10.77.0.1" in finding["message"] and "multicast" in finding["fix"]
        wait_for(lambda: "no_multisync" not in bridge.findings(), doing=lambda: sock.sendto(fpp.BLANK_PACKET, GROUP))


def delay_packets(listener, sock, targets, done):
    """To each target on its own, by 0 to 100 ms."""
    waiting, dice = [], random.Random(5)
    listener.settimeout(0.001)
    while not done.is_set():
        with contextlib.suppress(TimeoutError):
            packet = listener.recv(600)
            for target in targets:
                heapq.heappush(waiting, (time.monotonic() + dice.uniform(0, 0.1), packet, target))
        while waiting and waiting[0][0] <= time.monotonic():
            sock.sendto(*heapq.heappop(waiting)[1:])


def test_three_bridges_stay_within_a_frame_through_jitter(start_bridge, network, tmp_path):
    """The leader's multicast reaches only a relay, which is the one way to the followers' network."""
    (tmp_path / "a.fseq").write_bytes(raw_fseq([number.to_bytes(3) for number in range(1, 4000)]))
    relay, hosts = network.host("10.77.0.9"), [network.host("10.77.0.1"), network.host(None), network.host(None)]
    for number, host in enumerate([relay, *hosts[1:]], 1):
        network.plug(host, f"10.78.0.{number}", "v1", "lan1")
    with contextlib.ExitStack() as stack:
        sinks = [stack.enter_context(host.socket(4049)) for host in hosts]
        listener, sock, done = (
            stack.enter_context(relay.socket(32320)),
            stack.enter_context(relay.socket()),
            threading.Event(),
        )
        listener.setsockopt(
            socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(GROUP[0]) + socket.inet_aton("10.77.0.9")
        )
        delaying = threading.Thread(
            target=delay_packets, args=(listener, sock, [(f"10.78.0.{n}", 32320) for n in (2, 3)], done)
        )
        delaying.start()
        stack.callback(delaying.join)
        stack.callback(done.set)
        for host, sink, keys in reversed(
            [*zip(hosts, sinks, [{"multisync": "lead", "idle": "a"}, *[{"multisync": True}] * 2], strict=True)]
        ):
            sink.setsockopt(socket.SOL_SOCKET, 35, 1)  # the kernel's times of arrival
            top = {
                "player": {"folder": str(tmp_path), **keys},
                "outputs": {"out": {"backend": "ddp", "host": "127.0.0.1", "port": 4049}},
            }
            start_bridge(one_chain(top=top), host=host)
        shown = [{} for _ in sinks]
        while max(shown[0], default=0) < 320:
            for sink, times in zip(sinks, shown, strict=True):
                packet, ((*_, stamp),), *_ = sink.recvmsg(100, 64)
                seconds, nanoseconds = struct.unpack("ll", stamp)
                times[int.from_bytes(packet[10:13])] = seconds + nanoseconds / 1e9
    for second in range(160, 280, 40):  # medians, since this machine may hold up any one frame
        frames = [frame for frame in range(second, second + 40) if all(frame in times for times in shown)]
        assert statistics.median(max(at := [times[frame] for times in shown]) - min(at) for frame in frames) < 0.025


def test_a_listed_follower_gets_the_packets_and_a_blank_when_the_leader_stops(start_bridge, network, tmp_path):
    (tmp_path / "a.fseq").write_bytes(counting(400))
    pi, far = network.host("10.77.0.1"), network.host("10.77.0.2")
    with far.socket(32320) as sock:  # which has joined no group
        player = {"folder": str(tmp_path), "idle": "a", "multisync": "lead", "followers": "10.77.0.2"}
        bridge = start_bridge(one_chain(top={"player": player}), host=pi)
        assert [sock.recv(600)[7] for _ in range(3)] == [OPEN, START, SYNC]
        sock.sendto(fpp.question(), ("10.77.0.1", 32320))
        assert wait_for(lambda: (packet := sock.recv(600))[4] == 4 and packet)[14] == 6
        bridge.stop()
        wait_for(lambda: sock.recv(600) == b"FPPD\3\0\0")
