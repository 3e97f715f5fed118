"""Counters that stride, packets that overtake, are lost or come in clumps. Every byte of source frame n is n."""

import random

import pytest

from tests.support.packets import art_dmx, ddp, sacn
from tests.support.senders import Habits, Sender, Stage, rig_patch
from tests.support.simulation import Simulation


def whole(rig, output="o0"):
    return [data[0] for data in rig.looks(output) if len(set(data)) == 1]


def numbered(protocol, universe, frame, count):
    levels = bytes([frame]) * 510
    return art_dmx(universe, levels, count % 255 + 1) if protocol == "artnet" else sacn(universe, levels, count)


@pytest.mark.parametrize("protocol", ["artnet", "sacn"])
def test_three_universes_of_a_counter_that_any_number_share_show_every_frame(protocol):
    for total in (3, 19, 20, 128, *range(230, 260), 495, 500, 510, 512):
        rig = Simulation(rig_patch(protocol, 3, 3))
        for n in range(1, 60):
            rig.send(*(numbered(protocol, u, n, n * total + u) for u in (1, 2, 3)), wait=0.025)
        rig.wait(1.1)
        assert (whole(rig), [source["lost"] for source in rig.sources()]) == (list(range(1, 60)), [0]), total


@pytest.mark.parametrize("protocol", ["artnet", "sacn"])
@pytest.mark.parametrize("total", [120, 237, 240, 250, 254])
def test_one_universe_of_such_a_counter_misses_only_its_second_frame_and_those_that_are_lost(protocol, total):
    rig, sent = Simulation(rig_patch(protocol, 1, 1)), [n for n in range(1, 200) if n % 11]
    for n in range(1, 200):
        rig.deliver(protocol, [numbered(protocol, 1, n, n * total)] * (n in sent))
        rig.wait(0.025)
    assert [n for n in whole(rig) if n != 2] == [n for n in sent if n != 2]


def ddp_frame(n, packets, numbers=True):
    count = n * packets
    levels = bytes([n]) * 510
    return [ddp(510 * at, levels, at == packets - 1, ((count + at) % 15 + 1) * numbers) for at in range(packets)]


@pytest.mark.parametrize("numbers", [True, False])
@pytest.mark.parametrize("spacing", [0, 0.0003, 0.002])
@pytest.mark.parametrize("overtaken", [1, 2])
def test_a_frame_whose_push_overtakes_its_packets_shows_whole(numbers, spacing, overtaken):
    rig = Simulation(rig_patch("ddp", 12, 12))
    for n in range(1, 200):
        packets = ddp_frame(n, 12, numbers)
        if n % 4 == 0:
            packets.insert(11 - overtaken, packets.pop())
        for packet in packets:
            rig.send(packet, wait=spacing)
        rig.wait(0.025 - 12 * spacing)
    assert whole(rig) == list(range(1, 200))
    assert [max(data) for data in rig.looks("o0") if len(set(data)) > 1 and max(data) > 4] == []
    assert ([source["lost"] for source in rig.sources()], rig.logged) == ([0], [])


@pytest.mark.parametrize("packets", [1, 2, 6, 15, 40])
def test_lost_ddp_packets_are_counted(packets):
    rig, lost, count = Simulation(rig_patch("ddp", packets, 40)), 0, 0
    for n in range(1, 241):
        for packet in ddp_frame(n, packets):
            is_lost = (count := count + 1) % 19 == 0 and 10 < n < 240
            rig.deliver("ddp", [packet] * (not is_lost))
            lost += is_lost
        rig.wait(0.025)
    rig.wait(1)
    assert [source["lost"] for source in rig.sources()] == [lost]


def test_ddp_losses_close_together_are_counted_too():
    rig, lost, dice = Simulation(rig_patch("ddp", 6, 6)), 0, random.Random(1)
    for n in range(1, 241):
        kept = [packet for packet in ddp_frame(n, 6) if not 10 < n < 240 or dice.random() > 0.1]
        rig.deliver("ddp", kept)
        rig.wait(0.025)
        lost += 6 - len(kept)
    rig.wait(1)
    assert [source["lost"] for source in rig.sources()] == [lost]


@pytest.mark.parametrize(("clumps", "fps"), [(0.1, 40), (0.1024, 20), (0.3072, 40)])
@pytest.mark.parametrize("universes", [1, 100])
def test_clumps_are_a_finding_with_the_figures_that_were_seen(clumps, fps, universes):
    sender = Sender(Habits(universes=universes, fps=fps, clumps=clumps)).send(8 * fps)
    stage = Stage(Simulation(rig_patch("sacn", universes, 300)), sender).play()
    finding = stage.rig.findings["clumps"]
    assert finding.message.startswith("sACN") and f"{clumps * 1000:.0f} ms" in finding.message
    assert "unicast" in finding.fix
    assert f"about {1 / clumps:.0f} frames/s" in finding.message


@pytest.mark.parametrize(
    ("frames", "period", "rest"), [(3, 0.023, 0.3), (20, 0.025, 0.9), (3, 0.002, 0.9), (1, 0, 0.1)]
)
def test_a_sender_that_rests_between_its_cues_has_no_clumps(frames, period, rest):
    rig = Simulation(rig_patch("sacn", 2, 2))
    for n in range(1, 240):
        rig.send(*(sacn(u, [n] * 510, n) for u in (1, 2)), wait=period if n % frames else rest)
    assert "clumps" not in [finding.kind for finding in rig.logged]


def test_a_sender_that_repeats_each_change_at_once_has_no_clumps():
    rig = Simulation(rig_patch("sacn", 4, 4))
    for n in range(240):
        rig.send(*(sacn(u, [n // 3] * 510, n) for u in (1, 2, 3, 4)), wait=0.2 if n % 3 == 2 else 0.001)
    assert rig.logged == []
