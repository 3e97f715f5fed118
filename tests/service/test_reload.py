import copy
import itertools

import pytest

from tests.support.packets import ddp, frame, sacn
from tests.support.simulation import Simulation, one_chain


def three_chains():
    patch = one_chain(pixels=10)
    patch["outputs"]["other"] = {"backend": "virtual"}
    for name, output, universe in (("beside", "out", 2), ("apart", "other", 3)):
        patch["chains"].append(
            patch["chains"][0] | {"name": name, "output": output, "source": {"protocol": "sacn", "universe": universe}}
        )
    return patch


def test_chains_that_did_not_change_lose_no_frame_and_never_blink():
    patch = three_chains()
    rig = Simulation(patch)
    for n in range(1, 41):
        rig.send(*(sacn(universe, [n] * 30, n) for universe in (1, 2, 3)), wait=0.01)
        if n % 5 == 0:
            patch["chains"][1]["pixels"] -= 1
            assert rig.load(patch) == []
        rig.wait(0.015)
    assert [write.data[0] for write in rig.writes["other"]] == list(range(1, 41))
    assert list(dict.fromkeys(write.data[:30] for write in rig.writes["out"])) == [
        bytes([n] * 30) for n in range(1, 41)
    ]
    assert len(rig.shown()) == 30 + 6


def test_a_change_shows_at_once_on_a_static_look():
    rig = Simulation(one_chain("ddp", pixels=2))
    rig.send(ddp(0, bytes([200, 100, 50, 20, 10, 4])), wait=0.1)
    rig.load(one_chain(source={"protocol": "ddp", "channel": 4}, brightness=0.5))
    rig.wait(0.001)  # for the frame that darkens the second pixel
    assert rig.looks()[1:] == [bytes([200, 100, 50, 0, 0, 0]), bytes([10, 5, 2])]


def test_a_chain_that_is_dark_for_loss_stays_dark_through_a_reload():
    patch = one_chain(on_loss="blackout")
    rig = Simulation(patch)
    rig.send(sacn(1, b"abc"), wait=3)
    patch["chains"][0]["gamma"] = 2
    rig.load(patch)
    rig.wait(3)
    assert rig.looks() == [b"abc", bytes(3)]


def test_a_loss_colour_for_a_signal_that_never_came_stays_through_a_reload():
    patch = one_chain(on_loss="red")
    rig = Simulation(patch)
    rig.wait(3)
    patch["chains"][0]["gamma"] = 2
    rig.load(patch)
    rig.wait(3)
    assert rig.looks()[-2:] == [bytes(3), b"\xff\0\0"] and len(rig.looks()) == 2


def test_an_output_that_left_the_patch_is_handed_over_to_be_stopped():
    patch = three_chains()
    rig, smaller = Simulation(patch), copy.deepcopy(patch)
    del smaller["chains"][2], smaller["outputs"]["other"]
    assert [pipeline.output.name for pipeline in rig.load(smaller)] == ["other"]
    rig.send(sacn(3, b"abc"), wait=2)
    assert rig.looks("other") == []


@pytest.mark.parametrize("wait", [0, 1], ids=["while the wire is busy", "on a static look"])
def test_pixels_that_are_cut_off_go_dark_and_the_rest_never_do(wait):
    rig, pixels = Simulation(one_chain("ddp", 1000)), bytearray(3000)
    rig.send(*frame("ddp", b"\7" * 3000), wait=wait)
    rig.load(one_chain("ddp", 400))
    for _ in range(10):  # faster than the wire, so that frames are skipped
        rig.send(*frame("ddp", b"\7" * 3000), wait=0.01)
    for write in rig.writes["out"]:
        pixels[: len(write.data)] = write.data
        assert pixels[:1200] == b"\7" * 1200
    assert pixels[1200:] == bytes(1800) and len(rig.shown()) == 1200
    assert all(b.started - a.started > len(a.data) * 10e-6 + 279e-6 for a, b in itertools.pairwise(rig.writes["out"]))


def test_a_chain_that_leaves_its_output_goes_dark():
    patch = three_chains()
    rig = Simulation(patch)
    rig.send(*(sacn(universe, [9] * 30) for universe in (1, 2, 3)), wait=0.1)
    del patch["chains"][1]
    rig.load(patch)
    rig.wait(0.1)
    assert rig.looks()[-2:] == [bytes([9] * 30 + [0] * 30), bytes([9] * 30)]
