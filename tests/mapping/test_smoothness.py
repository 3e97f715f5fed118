"""`dither` and `interpolate`, by what the device is given and when."""

import itertools
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.engine.plan import plan_from_text
from bridge.mapping.overlays import Test as Pattern
from tests.support.packets import TERMINATED, ddp, frame, sacn
from tests.support.simulation import Simulation, as_text, one_chain

PERIOD = 1 / 40


def wire_period(pixels):
    """Of a ws2811."""
    return pixels * 30e-6 + 280e-6


def levels_of(writes):
    return np.array([list(write.data) for write in writes])


@settings(max_examples=15)
@given(st.sampled_from([1, 50, 170, 300]), st.floats(1, 3), st.floats(0.01, 1), st.booleans(), st.integers(0, 10**6))
def test_each_mean_is_within_a_sixteenth_of_a_level_while_frames_flow(pixels, gamma, brightness, blends, seed):
    dice = random.Random(seed)
    keys = {"gamma": gamma, "brightness": brightness, "dither": True, "interpolate": blends}
    rig, still = (
        Simulation(one_chain("ddp", pixels + 1, **keys), lambda: dice.random() / 1e4),
        dice.randbytes(3 * pixels),
    )
    for _ in range(30):
        rig.send(ddp(0, still + dice.randbytes(3)), wait=PERIOD)  # the last pixel keeps changing
    writes = rig.writes["out"]
    exact = 255 * (np.array(list(still)) / 255) ** gamma * brightness
    sent = levels_of(writes[-min(48, len(writes) // 16 * 16) :])[:, :-3]
    assert np.abs(sent.mean(axis=0) - exact).max() <= 1 / 16 and np.abs(sent - exact).max() < 1
    assert min(b.started - a.ended for a, b in itertools.pairwise(writes)) >= wire_period(pixels + 1) - 1e-9
    assert rig.findings == {}


@pytest.mark.parametrize("pixels", [64, 301])
def test_black_and_full_stay_and_the_total_light_does_not_pulse(pixels):
    rig = Simulation(one_chain("ddp", pixels, dither=True, gamma=2))
    for level in (5, 11, 14, 60):
        rig.send(ddp(0, [0, 255, level] * pixels), wait=0.5)
        sent = levels_of(rig.writes["out"][-32:])
        assert not sent[:, 0::3].any() and (sent[:, 1::3] == 255).all()
        assert np.ptp(sent[:, 2::3], axis=0).min() == 1 and np.ptp(sent[:, 2::3].sum(axis=1)) <= 2


@pytest.mark.parametrize(
    ("pixels", "fps", "error", "warning"),
    [
        (8, 400, 32, None),
        (300, 107.8, 16, None),
        (400, 81.4, 8, "2 bits"),
        (600, 54.7, 4, "1 bit"),
        (1024, 1, 2, "none"),
    ],
)
def test_it_runs_at_the_wires_rate_with_as_many_bits_as_that_hides(pixels, fps, error, warning):
    patch = one_chain("ddp", pixels, dither=True, brightness=0.013)
    warnings = plan_from_text(as_text(patch)).warnings
    assert [warning in problem.message for problem in warnings] == [True] * bool(warning)
    rig, levels = Simulation(patch), bytes(range(256)) * 12
    rig.send(*frame("ddp", levels[: 3 * pixels]), wait=2.001)
    assert len(rig.writes["out"]) == pytest.approx(2 * fps, abs=1.5)
    means = levels_of(rig.writes["out"][-16:]).mean(axis=0)
    assert 0.5 / error < np.abs(means - np.array(list(levels[: 3 * pixels])) * 0.013).max() <= 1 / error


def test_a_look_that_lies_on_the_chips_steps_leaves_the_wire_idle():
    rig = Simulation(one_chain("ddp", 300, dither=True, interpolate=True))
    rig.send(ddp(0, bytes(range(225)) * 4), wait=3.5)
    assert len(rig.writes["out"]) == 4 and rig.looks() == [bytes(range(225)) * 4]


def play(rig, levels, period=PERIOD, pixels=300, **options):
    """Returns when the last frame was sent."""
    for level in levels:
        rig.sequence, sent_at = getattr(rig, "sequence", 0) + 1, rig.now
        parts = [bytes([level]) * min(510, 3 * pixels - at) for at in range(0, 3 * pixels, 510)]
        rig.send(*(sacn(u, part, rig.sequence, **options) for u, part in enumerate(parts, 1)), wait=period)
    return sent_at


def since(rig, time, at=0):
    return [write.data[at] for write in rig.writes["out"] if write.started >= time]


@pytest.mark.parametrize(("pixels", "period", "dithers"), [(300, 1 / 40, False), (300, 1 / 20, True), (20, 0.2, False)])
def test_a_blend_runs_evenly_and_lands_exactly_within_one_frame_period(pixels, period, dithers):
    rig = Simulation(one_chain(pixels=pixels, interpolate=True, dither=dithers))
    play(rig, [0, 1] * 60, period, pixels)
    began = rig.now
    last_at = play(rig, [51, 101, 151, 201], period, pixels)
    rig.wait(1)
    steps = np.diff([1, *since(rig, began)])
    most = 50 * max(wire_period(pixels), 1 / 400) / period
    assert steps.min() >= -dithers and steps.max() <= 2 * most + 1 and np.count_nonzero(steps) >= 150 / max(most, 1)
    landed = next(write for write in rig.writes["out"] if write.data[0] == 201)
    assert landed.started <= last_at + period and rig.shown() == bytes([201]) * 3 * pixels


@pytest.fixture
def steady():
    rig = Simulation(one_chain(pixels=300, interpolate=True, on_loss="blue", loss_timeout=1))
    play(rig, [10] * 100)
    assert 10 < min(since(rig, play(rig, [200]))) < 200
    play(rig, [10] * 5)
    return rig


@pytest.mark.parametrize("pause", [0.08, 0.4, 0.9, 3])
def test_the_first_frame_after_a_pause_or_a_loss_does_not_smear(steady, pause):
    began = steady.now
    steady.wait(pause)
    play(steady, [200] * 3)
    assert {*since(steady, began)} <= {10, 0, 200} and {*since(steady, began, 2)} <= {10, 255, 200}
    assert min(since(steady, play(steady, [250]))) < 250


def test_a_takeover_and_its_end_do_not_smear(steady):
    began = steady.now
    for _ in range(10):
        play(steady, [10], 0.005)
        play(steady, [200], 0.02, cid=2, priority=150)
    play(steady, [200], 0.005, cid=2, priority=150, options=TERMINATED)
    play(steady, [10] * 10)
    assert [level for level, _ in itertools.groupby(since(steady, began))] == [10, 200, 10]


@pytest.mark.parametrize("same_chain", [False, True])
def test_a_faster_sender_on_the_same_output_does_not_hurry_the_blend(same_chain):
    ours, theirs = ({"pixels": 50, "source": {"protocol": "sacn", "universe": universe}} for universe in (1, 2))
    patch = one_chain(segments=[ours, *[theirs] * same_chain], interpolate=True)
    patch["chains"].append({"name": "other", "output": "out", **theirs})
    rig = Simulation(patch)
    for number, level in enumerate([10] * 30 + [210]):
        began = rig.now
        rig.send(sacn(1, [level] * 150, number), wait=0.012)
        for step in range(4):
            rig.send(sacn(2, [5] * 150, 4 * number + step, cid=2), wait=0.025 - 0.012 * (step == 3))
    assert len({*since(rig, began)}) > 25 and rig.shown()[0] == 210


@pytest.mark.parametrize("levels", [[10] * 6, [10, 11] * 3])
def test_a_snap_after_keep_alives_or_slow_frames_lands_with_the_next_frames(levels):
    rig = Simulation(one_chain(pixels=300, interpolate=True))
    play(rig, levels, 0.5)
    began = rig.now
    play(rig, [255] * 9)
    assert {*since(rig, began + 0.05 * (levels[1] == 11))} <= {255} and rig.shown()[0] == 255


@pytest.mark.parametrize("spacing", [2, 4, 16])
def test_nor_does_a_look_pulse_that_lights_only_some_pixels(spacing):
    rig = Simulation(one_chain("ddp", 128, dither=True, brightness=0.5))
    rig.send(ddp(0, bytes([1]).ljust(3 * spacing, b"\0") * (128 // spacing)), wait=0.5)
    assert {sum(write.data) for write in rig.writes["out"]} == {64 // spacing}


def test_a_fall_back_to_another_source_does_not_smear():
    sources = [{"protocol": "sacn", "universe": 1}, {"protocol": "ddp"}]
    rig = Simulation(one_chain(pixels=300, interpolate=True, source=sources, loss_timeout=0.5))
    for sends_first in [True] * 20 + [False] * 40 + [True] * 20:
        rig.send(ddp(0, [200] * 900), wait=0.01)
        play(rig, [10], 0.015) if sends_first else rig.wait(0.015)
    assert [look[0] for look in rig.looks()][-3:] == [10, 200, 10] and {look[0] for look in rig.looks()} == {10, 200}


def test_a_test_pattern_and_a_reload_cut_and_a_plain_neighbour_is_untouched():
    patch = one_chain(pixels=300, interpolate=True)
    patch["chains"].append(
        {"name": "plain", "output": "out", "pixels": 1, "source": {"protocol": "sacn", "universe": 1}}
    )
    rig = Simulation(patch)
    play(rig, [10, 200] * 20)
    assert len({*since(rig, 0)}) > 3 and {*since(rig, 0, -1)} == {10, 200}
    pipeline, began = rig.engine.pipelines["out"], rig.now
    pipeline.picture.tests[0] = Pattern("identify", (99, 99, 99), rig.now, rig.now + 9)
    play(rig, [10, 200] * 40)
    assert {*since(rig, began + 0.01)} == {0, 99}
    patch["chains"][0] |= {"pixels": 200, "interpolate": False}
    rig.load(patch)
    rig.wait(0.1)
    assert rig.writes["out"][-2].data[600:900] == bytes(300) and rig.shown() == bytes([200]) * 603


def run(first, pixels, **keys):
    return {"pixels": pixels, "source": {"protocol": "ddp", "channel": 1 + 3 * first}, **keys}


LIGHT = {  # of each level, from 0 to 1
    "ws2811": lambda data: np.frombuffer(data, np.uint8) / 255,
    "ucs8903": lambda data: np.frombuffer(data, ">u2") / 65535,
    "apa102-hd": lambda data: (
        np.array([level * data[at] for at in range(0, len(data), 4) for level in data[at + 1 : at + 4]]) / 255 / 31
    ),
}


@settings(max_examples=25)
@given(
    st.tuples(st.floats(0.2, 9), st.floats(0.05, 3), st.floats(0.03, 1)),
    st.lists(st.booleans(), min_size=6, max_size=6),
    st.sampled_from(list(LIGHT)),
    st.integers(0, 10**6),
)
def test_no_dithered_or_blended_frame_leaves_above_any_budget(budgets, switches, chip, seed):
    (supply, chain, segment), dice = budgets, random.Random(seed)
    chains = [
        {"output": "a", "max_amps": chain, "segments": [run(0, 30, max_amps=segment), run(30, 50)]},
        {"output": "a", "segments": [run(80, 80)]},
        {"output": "b", "segments": [run(160, 300, group=10)]},
    ]
    for number, entry in enumerate(chains):
        entry |= {"name": f"c{number}", "chip": chip, "supply": "psu", "ma_per_channel": 20, "gamma": 1.3}
        entry |= {"dither": switches[number], "interpolate": switches[3 + number]}
    outputs = {name: {"backend": "virtual"} for name in "ab"}
    rig = Simulation({"supplies": {"psu": {"max_amps": supply}}, "outputs": outputs, "chains": chains})
    for _ in range(30):
        parts = (dice.choice([bytes(n), b"\xff" * n, dice.randbytes(n), b"\3" * n]) for n in (90, 150, 240, 90))
        rig.send(ddp(0, b"".join(parts)), wait=dice.choice([0.02, 0.03, 0.03, 0.04]))
    draws, events = {"a": 0, "b": 0}, [(w.started, name, w.data) for name in "ab" for w in rig.writes[name]]
    for _, name, data in sorted(events):
        amps = LIGHT[chip](data) * 0.02
        draws[name] = amps.sum()
        assert sum(draws.values()) <= supply
        assert name == "b" or (amps[:240].sum() <= chain and amps[:90].sum() <= segment)
    rig.send(ddp(0, b"\xff" * 240 + bytes(240) + b"\xff" * 90), wait=0.5)  # and the budget is used
    total = sum(LIGHT[chip](rig.shown(name)).sum() * 0.02 for name in "ab")
    assert total > min(supply, 18) - 0.22
