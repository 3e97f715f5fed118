import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.mapping.overlays import Test as Pattern
from bridge.mapping.patterns import PATTERNS
from tests.support.packets import ddp
from tests.support.simulation import Simulation, one_chain


def amps(data):
    """For ws2808f: 12 mA a channel, and 1.5 mA a chip at rest."""
    return sum(data) / 255 * 0.012 + len(data) / 3 * 0.0015


def run(first, pixels, **keys):
    return {"pixels": pixels, "source": {"protocol": "ddp", "channel": 1 + 3 * first}, **keys}


def shared(supply, chain=9, segment=9):
    """Two outputs of very different speeds on one supply."""
    chains = [
        {
            "name": "a",
            "output": "a",
            "max_amps": chain,
            "segments": [run(0, 20, max_amps=segment, supply="psu"), run(20, 20)],
        },
        {"name": "b", "output": "b", "supply": "psu", "segments": [run(40, 400, group=10)]},
    ]
    outputs = {name: {"backend": "virtual"} for name in "ab"}
    return {
        "supplies": {"psu": {"max_amps": supply}},
        "outputs": outputs,
        "chains": [c | {"chip": "ws2808f"} for c in chains],
    }


@given(st.floats(0.7, 10), st.floats(0.07, 1.5), st.floats(0.04, 0.8), st.integers(0, 10**6))
def test_no_frame_leaves_above_any_budget(supply, chain, segment, seed):
    dice, rig = random.Random(seed), Simulation(shared(supply, chain, segment))
    for _ in range(40):
        if dice.random() < 0.15:
            pipeline = rig.engine.pipelines[dice.choice("ab")]
            pipeline.picture.tests[0] = Pattern(dice.choice(list(PATTERNS)), (255, 255, 255), rig.now, rig.now + 0.05)
            rig.engine.dispatch.redraw(pipeline, rig.now)
        halves = [dice.choice([bytes(120), b"\xff" * 120, dice.randbytes(120)]) for _ in "ab"]
        rig.send(ddp(0, b"".join(halves)), wait=dice.choice([0.002, 0.01, 0.05]))
    for write in rig.writes["a"]:
        assert amps(write.data) <= chain and amps(write.data[:60]) <= segment
    # A chain draws for its old frame until the new one has latched, one wire time after the write.
    latches = sorted(
        (write.started + len(write.data) * 10e-6 + 280e-6, name, amps(write.data[: 60 if name == "a" else None]))
        for name in "ab" for write in rig.writes[name]
    )  # fmt: skip
    drawing = {"a": amps(bytes(60)), "b": amps(bytes(1200))}
    for _, name, current in latches:
        drawing[name] = current
        assert sum(drawing.values()) <= supply + 1e-9


def test_outputs_on_one_supply_settle_at_one_scale_and_use_it_all():
    rig = Simulation(shared(supply=5))
    rig.send(ddp(0, bytes(120) + b"\xff" * 120), wait=0.1)
    rig.send(ddp(0, b"\xff" * 240), wait=0.1)
    assert rig.shown("a")[0] == rig.shown("b")[0] and rig.shown("a")[-1] == 255
    assert amps(rig.shown("a")[:60]) + amps(rig.shown("b")) == pytest.approx(5, rel=0.02)
    rig.writes.clear()
    rig.wait(3)
    assert len(rig.looks("a")) == len(rig.looks("b")) == 1


def test_a_shared_supply_does_not_blank_held_pixels_at_start():
    rig = Simulation(shared(supply=5) | {"on_stop": "hold"})
    rig.wait(3)
    assert rig.looks("a") == rig.looks("b") == []


def test_limiting_keeps_the_hue_and_has_no_memory():
    rig = Simulation(one_chain("ddp", pixels=100, max_amps=1, ma_per_channel=20))
    bright, dim = bytes([240, 120, 60]) * 100, bytes([10, 20, 30]) * 100
    for levels in (bright, dim, bright):
        rig.send(ddp(0, levels), wait=0.02)
    limited = bytes([72, 36, 18]) * 100  # 3.294 A is asked, so each level is x 0.3036
    assert rig.looks() == [limited, dim, limited]


def test_a_ws2815_draws_by_its_brightest_channel():
    rig = Simulation(one_chain("ddp", pixels=100, chip="ws2815", max_amps=1.42))  # 100 x (12 + 2.1) mA
    rig.send(ddp(0, b"\xff" * 300))
    assert rig.shown() == b"\xff" * 300


def test_a_chain_with_its_own_budget_keeps_its_frame_when_its_neighbours_supply_is_shared_anew():
    patch = shared(supply=2)
    patch["chains"].append({"name": "own", "output": "a", "chip": "ws2808f", "gamma": 2, "max_amps": 0.2, **run(0, 20)})
    rig = Simulation(patch)
    rig.send(ddp(0, bytes(120) + b"\xff" * 120), wait=0.1)
    rig.send(ddp(0, b"\xff" * 120 + bytes(120)), wait=0.1)
    first, *_, last = (look for look in rig.looks("a") if any(look))
    assert sum(first[:60]) < sum(last[:60]) and first[120:] == last[120:] and 0.19 < amps(last[120:]) <= 0.2
