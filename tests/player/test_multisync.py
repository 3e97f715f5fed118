import itertools
import socket

import pytest

from bridge.protocols import fpp
from tests.support import captures
from tests.support.live import DdpSink, wait_for
from tests.support.packets import multisync
from tests.support.sequences import counting
from tests.support.simulation import one_chain

START, STOP, SYNC, OPEN = range(4)
FILES = {"sync.fseq": counting(120, size=30), "idle.fseq": counting(1, size=30, first=250)}


def hear(rig, packet, wait=0.0):
    if sync := fpp.parse_sync(packet):
        rig.player.follow(sync, rig.now)
    rig.wait(wait)


@pytest.mark.parametrize("missed", [0, 14], ids=["from the start", "joining late"])
def test_fpps_own_traffic_drives_the_right_frames(show, missed):
    rig, checked = show(one_chain("ddp", 10), FILES, multisync=True), 0
    for pause, packet in list(captures.read("fpp-multisync"))[missed:]:
        rig.wait(pause)
        hear(rig, packet, wait=0.002)
        hear(rig, packet)  # by multicast and by broadcast
        if packet[4:8] == b"\1" + packet[5:7] + b"\2":
            checked += 1
            assert abs(rig.shown()[0] - 1 - int.from_bytes(packet[9:13], "little")) <= 1
    rig.wait(0.1)
    first, *_, last, dark = looks = list(itertools.dropwhile(lambda level: level == 0, rig.firsts()))
    assert checked >= 8 and (last, dark) == (120, 0) and looks[:-1] == sorted(looks[:-1])
    assert looks[:-1] == list(range(first if missed else 1, 121)) and (first > 20) == bool(missed)


@pytest.mark.parametrize("rate", [0.99, 1.01])
def test_it_stays_within_a_frame_of_a_master_whose_clock_differs_and_follows_its_jumps(show, rate):
    rig = show(one_chain("ddp"), {"a.fseq": counting(5000)}, multisync=True)
    hear(rig, multisync(START, "a.fseq"))
    for frame in (*range(0, 2000, 10), *range(500, 600, 10), *range(4000, 4100, 10)):
        hear(
            rig, multisync(SYNC, "a.fseq", frame, frame * 0.025 * (frame % 20 == 0 or frame > 2000)), 9.5 * 0.025 * rate
        )
        assert (rig.shown()[0] - 1 - (frame + 9) + 1) % 256 <= 2
        rig.wait(0.5 * 0.025 * rate)


def test_open_waits_stop_holds_and_then_the_idle_file_returns(show):
    rig = show(one_chain("ddp", 10), FILES, multisync=True, idle="idle")
    rig.wait(1)
    hear(rig, multisync(OPEN, "sync.fseq"), 2)
    hear(rig, multisync(START, "song.mp3", kind=1), 1)
    assert rig.firsts() == [250]
    hear(rig, multisync(START, "sync.fseq"), 0.06)
    hear(rig, multisync(STOP, "another.fseq"), 0.025)
    hear(rig, multisync(STOP, "sync.fseq"), 2)
    assert rig.firsts() == [250, 1, 2, 3, 4]
    rig.wait(3)
    assert rig.firsts()[5:] == [250]


def test_a_name_is_never_a_path_and_without_the_file_it_stays_dark(show, tmp_path):
    (tmp_path / "outside.fseq").write_bytes(counting(9))
    (folder := tmp_path / "shows").mkdir()
    rig = show(one_chain("ddp", 10), FILES, folder, multisync=True, idle="idle")
    rig.wait(1)
    for name in ("../outside.fseq", str(tmp_path / "outside.fseq"), "..\\outside.fseq", "\x1b[2J"):
        for frame in range(0, 400, 10):
            hear(rig, multisync(SYNC, name, frame, frame * 0.025), 0.25)
    assert rig.firsts() == [250, 0] and "'\\x1b[2J' is not in" in rig.findings["bad_sequence"].message


def test_a_file_for_this_host_is_preferred_and_nothing_is_followed_unasked(show):
    files = FILES | {f"sync-{socket.gethostname()}.fseq": counting(9, size=30, first=200)}
    for asked, shown in ((True, [200]), (False, [])):
        hear(rig := show(one_chain("ddp", 10), files, multisync=asked), multisync(START, "sync.fseq"), 0.01)
        assert rig.firsts() == shown


@pytest.mark.parametrize("seconds", [float("nan"), float("inf"), -1])
def test_commands_and_impossible_times_are_ignored(seconds):
    assert fpp.parse_sync(multisync(SYNC, "a", 0, seconds)) is None
    assert [kind for kind in range(8) if fpp.parse_sync(b"FPPD" + bytes([kind]) + multisync(0, "a")[5:])] == [1, 3]


def test_a_running_bridge_hears_the_multicast_group(start_bridge, network, tmp_path):
    (tmp_path / "a.fseq").write_bytes(counting(1, first=77))
    master, pi = network.host("10.77.0.1"), network.host("10.77.0.2")
    with DdpSink(pi) as sink, master.socket() as sock:
        top = {"player": {"folder": str(tmp_path), "multisync": True}, "outputs": {"out": sink.output}}
        bridge = start_bridge(one_chain(top=top), host=pi)
        sink.wait_for(b"MMM", doing=lambda: sock.sendto(multisync(START, "a.fseq"), ("239.70.80.80", 32320)))
        wait_for(lambda: bridge.status()["player"]["reason"] == "multisync")


def test_a_start_with_no_stop_begins_the_file_again_only_at_its_end(show):
    rig = show(one_chain("ddp"), {"Café.fseq": counting(40)}, multisync=True)
    start = multisync(START, "Caf_.fseq").replace(b"_", b"\xe9")  # as Windows spells it
    for seconds in (0.5, 0.49, 0.06):
        hear(rig, start, seconds)
    assert rig.firsts() == [*range(1, 41), 1, 2, 3]
