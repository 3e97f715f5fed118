"""The scheduler's promises, on a fake clock. Every byte of source frame n is n, so a mix is plain to see."""

import itertools
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.packets import art_dmx, ddp, sacn
from tests.support.simulation import Simulation, one_chain

DEADLINE = 0.010
seeds = st.integers(0, 10**6)
protocols = st.sampled_from(["sacn", "artnet", "artnet without sequence", "ddp"])


def wire_time(universes):
    return universes * 170 * 24 * 1250e-9 + 280e-6


def simulation(protocol, universes, **options):
    return Simulation(one_chain(protocol.split()[0], pixels=170 * universes), **options)


def part(protocol, universe, frame, offset=0):
    levels = bytes([frame]) * 510
    if protocol == "ddp":
        return ddp(510 * (universe - 1), levels, push=False, sequence=frame % 15 + 1)
    if protocol == "sacn":
        return sacn(universe, levels, frame + offset)
    return art_dmx(universe, levels, 0 if "without" in protocol else (frame + offset) % 255 + 1)


def frames_of(write):
    return set(write.data)


@given(protocols, st.integers(1, 7), st.sampled_from([0.002, 0.008, 0.025, 0.05]), seeds)
def test_in_any_order_frames_are_whole_fresh_and_paced(protocol, universes, period, seed):
    dice = random.Random(seed)
    rig = simulation(protocol, universes, write_delay=lambda: dice.choice([0, 0, 0.0002, 0.004]))
    offsets, completed_at = [dice.randrange(256) for _ in range(universes)], {}
    for frame in range(1, 41):
        for universe in dice.sample(range(universes), universes):
            rig.wait(dice.random() * 0.0001)
            completed_at[frame] = rig.now
            rig.send(part(protocol, universe + 1, frame, offsets[universe]))
        rig.wait(period)
    rig.wait(0.2)
    writes = rig.writes["out"]
    for before, write in itertools.pairwise(writes):
        assert write.started >= before.ended + wire_time(universes) - 1e-9
    for write in writes:
        assert frames_of(write) == {max(frame for frame, at in completed_at.items() if at <= write.started)} or (
            frames_of(write) == {max(frame for frame, at in completed_at.items() if at < write.started)}
        )
    assert frames_of(writes[-1]) == {40}
    assert len(rig.looks()) + rig.engine.pipelines["out"].skipped == 40


@given(protocols, st.integers(2, 4), seeds)
def test_on_a_free_wire_a_frame_leaves_with_its_last_universe(protocol, universes, seed):
    dice, rig = random.Random(seed), simulation(protocol, universes)
    for frame in range(1, 20):
        for universe in dice.sample(range(universes), universes):
            rig.wait(0.0002)
            assert rig.shown() != bytes([frame]) * 510 * universes
            rig.send(part(protocol, universe + 1, frame))
        assert rig.writes["out"][-1] == (rig.now, rig.now, bytes([frame]) * 510 * universes)
        rig.wait(0.025)


@given(protocols, st.integers(2, 3), seeds)
def test_loss_delays_a_frame_by_the_deadline_and_spoils_no_other(protocol, universes, seed):
    dice, rig = random.Random(seed), simulation(protocol, universes)
    latest = [0] * universes
    for frame in range(1, 40):
        arriving = [u for u in dice.sample(range(universes), universes) if dice.random() > 0.2]
        for universe in arriving:
            rig.wait(0.0001)
            rig.send(part(protocol, universe + 1, frame))
            latest[universe] = frame
        rig.wait(0 if len(arriving) == universes else DEADLINE + 1e-6)
        assert not arriving or rig.shown() == b"".join(bytes([n]) * 510 for n in latest)
        rig.wait(0.03)


@given(st.sampled_from(["sacn", "artnet"]), st.integers(2, 6), seeds)
def test_sequence_numbers_keep_frames_apart_when_they_come_faster_than_the_deadline(protocol, universes, seed):
    dice, rig = random.Random(seed), simulation(protocol, universes)
    for frame in range(1, 120):
        lost = dice.randrange(universes) if frame % 5 == 0 else None
        for universe in dice.sample(range(universes), universes):
            if universe != lost:
                rig.send(part(protocol, universe + 1, frame, offset=37 * universe))
        rig.wait(0.004)
    assert all(len(frames_of(write)) == 1 for write in rig.writes["out"])


@pytest.mark.parametrize("protocol", ["sacn", "artnet", "artnet without sequence", "ddp"])
@pytest.mark.parametrize(("spacing", "gap"), [(0, 0.025), (0, 0.004), (0.002, 0.006), (0.006, 0)])
@pytest.mark.parametrize("missed", [1, 2, 3])
def test_starting_to_listen_in_the_middle_of_a_frame_mixes_nothing(protocol, spacing, gap, missed):
    rig = simulation(protocol, 4)
    for frame in range(1, 30):
        for universe in range(1 + missed * (frame == 1), 5):
            rig.send(part(protocol, universe, frame), wait=spacing)
        rig.wait(gap)
    rig.wait(0.1)
    assert all(len(frames_of(write) - {0}) == 1 for write in rig.writes["out"])
    assert frames_of(rig.writes["out"][-1]) == {29}


def test_frames_that_fell_out_of_step_are_realigned_by_their_pauses():
    protocol = "artnet without sequence"
    rig = simulation(protocol, 2)
    for frame in range(1, 60):
        rig.send(*(part(protocol, u, frame) for u in (1, 2) if (frame, u) != (10, 1)), wait=0.005)
    assert all(len(frames_of(write)) == 1 for write in rig.writes["out"] if max(write.data) > 16)


def test_a_hiccup_in_an_evenly_spread_stream_tears_one_frame_at_most():
    rig = simulation("sacn", 4)
    for frame in range(1, 40):
        for universe in range(1, 5):
            rig.send(part("sacn", universe, frame), wait=0.03 if (frame, universe) == (10, 2) else 0.006)
    assert sum(len(frames_of(write)) > 1 for write in rig.writes["out"]) == 1


@pytest.mark.parametrize("period", [0.004, 0.025])
def test_a_universe_that_is_never_sent_does_not_stop_the_others(period):
    rig = simulation("sacn", 3)
    for frame in range(1, 50):
        rig.send(part("sacn", 1, frame), part("sacn", 3, frame), wait=period)
        assert frame * period < 0.05 or rig.shown()[0] >= frame - (DEADLINE + wire_time(3)) / period - 1
    assert all(len(frames_of(write) - {0}) == 1 for write in rig.writes["out"])


def test_a_slow_output_skips_frames_and_holds_up_no_other():
    patch = one_chain(pixels=170)
    patch["outputs"]["slow"] = {"backend": "virtual"}
    patch["chains"].append(patch["chains"][0] | {"name": "long", "output": "slow", "pixels": 3400, "group": 20})
    rig = Simulation(patch)
    for frame in range(1, 101):
        rig.send(part("sacn", 1, frame))
        assert rig.shown()[0] == frame
        rig.wait(0.025)
    rig.wait(0.11)
    gaps = [b.started - a.started for a, b in itertools.pairwise(rig.writes["slow"])]
    assert gaps == pytest.approx([wire_time(20)] * len(gaps))
    assert rig.shown("slow")[0] == 100
    assert rig.engine.pipelines["slow"].skipped == 100 - len(rig.writes["slow"])


def test_a_backlog_is_not_replayed():
    rig = simulation("sacn", 2)
    rig.deliver("sacn", [part("sacn", universe, frame) for frame in range(1, 101) for universe in (1, 2)])
    rig.wait(0.5)
    assert rig.looks() == [bytes([100]) * 1020]


def test_a_static_look_is_refreshed_about_once_a_second():
    rig = simulation("sacn", 1)
    rig.send(part("sacn", 1, 5), wait=5.9)
    gaps = [b.started - a.started for a, b in itertools.pairwise(rig.writes["out"])]
    assert len(gaps) == 5 and all(0.999 < gap < 1.201 for gap in gaps) and len(rig.looks()) == 1
