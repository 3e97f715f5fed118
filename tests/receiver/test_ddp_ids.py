import pytest

from bridge.engine.plan import plan_from_text
from bridge.patch import PatchError
from tests.support.packets import ddp
from tests.support.simulation import Simulation, as_text, one_chain

RED, BLUE = b"\xff\0\0", b"\0\0\xff"


def two_devices(patch):
    rig = Simulation(patch)
    for _ in range(160):
        rig.send(ddp(0, RED, target=1), port=1, wait=0.002)
        rig.send(ddp(0, BLUE, target=2), port=2, wait=0.023)
    return rig


def reading(*ids):
    return one_chain(segments=[{"pixels": 1, "source": {"protocol": "ddp", "id": number}} for number in ids])


def test_each_segment_reads_its_own_id():
    rig = two_devices(reading(2, 1))
    assert rig.looks()[1:] == [BLUE + RED] and rig.logged == []
    assert len(rig.writes["out"]) < 170


def test_without_an_id_two_devices_are_a_finding_and_do_not_flip():
    rig = two_devices(one_chain("ddp"))
    assert len(rig.looks()) <= 2 and list(rig.findings) == ["ddp_ids"]
    assert "IDs 1 and 2" in rig.findings["ddp_ids"].message and "`id: 1`" in rig.findings["ddp_ids"].fix


def test_an_id_that_no_chain_reads_is_suggested_only_if_a_chain_is_dark():
    assert "set `id: " in two_devices(reading(7)).findings["ddp_ids"].fix
    working = two_devices(reading(1))
    assert working.looks() == [RED] and "`id" not in working.findings["ddp_ids"].fix


def test_the_id_for_all_devices_reaches_every_chain():
    rig = Simulation(reading(1, 2))
    rig.send(ddp(0, RED, target=255))
    assert rig.shown() == RED + RED


@pytest.mark.parametrize("target", [0, 2, 255])
def test_a_range_that_a_reload_moves_keeps_its_sender(target):
    rig = Simulation(one_chain(pixels=2, source={"protocol": "ddp", "id": 2}, on_loss="blackout"))
    rig.send(ddp(0, RED + BLUE, target=target), wait=0.05)
    rig.load(one_chain(source={"protocol": "ddp", "id": 2, "channel": 4}, on_loss="blackout"))
    rig.wait(0.5)
    assert rig.shown() == BLUE and [universe.members != [] for universe in rig.engine.ddp.universes] == [True]


def test_one_machine_may_send_more_ids_than_there_may_be_senders():
    rig = Simulation(reading(*range(1, 11)))
    rig.send(*(ddp(0, [number] * 3, target=number) for number in range(1, 11)), wait=0.05)
    assert rig.shown()[::3] == bytes(range(1, 11))


@pytest.mark.parametrize(
    ("source", "words"),
    [({"protocol": "sacn", "universe": 1, "id": 1}, "only DDP"), ({"protocol": "ddp", "id": 246}, "control")],
)
def test_an_id_that_cannot_carry_pixels_is_refused(source, words):
    with pytest.raises(PatchError, match=words):
        plan_from_text(as_text(one_chain(source=source)))
