"""The rules of loss, merging, sync and reloading, on large outputs and after seconds of steady traffic."""

from dataclasses import replace

import pytest

from tests.support.packets import TERMINATED, sacn
from tests.support.senders import Habits, Sender, Stage, rig_patch
from tests.support.simulation import Simulation

protocols = pytest.mark.parametrize("protocol", ["sacn", "artnet", "ddp"])
TIMEOUT = {"sacn": 2.5, "artnet": 10, "ddp": 2.5}
UNIVERSES, PER_OUTPUT = 64, 32


def rig_for(protocol, top=None, **keys):
    return Simulation(rig_patch(protocol, UNIVERSES, PER_OUTPUT, top, **keys))


def showing(rig):
    return b"".join(rig.shown(name) for name in rig.engine.plan.outputs)


def colour(number):
    return lambda data: data[number::3]


@protocols
@pytest.mark.parametrize("habits", [{}, {"order": "shuffled", "spread": 0.5}, {"sync": "frame", "changes": "random"}])
def test_a_sender_that_stops_is_lost_on_time_and_returns_whole(protocol, habits):
    sender = Sender(Habits(protocol, UNIVERSES, **habits)).send(100)
    stopped_at, last_look = sender.frames[-1].ended_at, sender.frames[-1].look
    sender.restart(TIMEOUT[protocol] + 1).change(changes="all").send(30)
    stage = Stage(rig_for(protocol, on_loss="blackout"), sender)
    assert showing(stage.play(until=stopped_at + TIMEOUT[protocol] - 0.1).rig) == last_look
    assert not any(showing(stage.play(until=stopped_at + TIMEOUT[protocol] + 0.15).rig))
    assert stage.rig.sources() == []
    stage.rig.writes.clear()
    for part, writes in stage.play().outputs():
        assert [data for _, data in writes if any(data)] == [frame.look[part] for frame in sender.frames[100:]]


def test_a_second_choice_takes_over_and_hands_back():
    patch = rig_patch("sacn", UNIVERSES, PER_OUTPUT)
    for number, chain in enumerate(patch["chains"]):
        chain["source"] = [chain["source"], {"protocol": "ddp", "channel": 1 + 510 * number}]
    console = Sender(Habits("sacn", UNIVERSES, lights=0)).send(100).restart(4).send(20)
    player = Sender(Habits("ddp", UNIVERSES, lights=1, sync="frame"), seed=1, time=0.01).send(275)
    stage = Stage(Simulation(patch), console, player).play()
    for _, writes in stage.outputs():
        assert all(bool(data[0]) == (not 5.1 < at < 6.5) for at, data in writes if not 4.95 < at < 5.1)
        assert all(len(set(data[0::3])) == len(set(data[1::3])) == 1 for _, data in writes)


@pytest.mark.parametrize("goodbye", [False, True])
def test_a_backup_stays_unseen_and_then_takes_over(goodbye):
    main = Sender(Habits("sacn", UNIVERSES, priority=150, lights=0, spread=0.5)).send(100)
    backup = Sender(Habits("sacn", UNIVERSES, cid=2, lights=1, spread=0.9, order="shuffled"), time=0.107).send(240)
    stage = Stage(rig_for("sacn"), main, backup).play(until=2.5)
    assert stage.faults(main) == []
    if goodbye:
        stage.rig.send(*(sacn(u + 1, b"", 101, options=TERMINATED) for u in range(UNIVERSES)))
    over_at = 2.5 if goodbye else 5.0
    for part, writes in stage.play().outputs():
        assert not any(data[1] for at, data in writes if at < over_at - 0.02)
        shown = [data for at, data in writes if at > over_at + 0.15]
        assert len(shown) > 35 and shown == [frame.look[part] for frame in backup.frames[-len(shown) :]]


@protocols
@pytest.mark.parametrize("other", [{"address": "10.0.0.2"}, {"port": 40000}], ids=["machines", "programs"])
def test_two_sources_with_one_identity_are_merged_and_both_stay_whole(protocol, other):
    habits = Habits(protocol, UNIVERSES, lights=0, spread=0.4)
    first, second = Sender(habits).send(140), Sender(replace(habits, lights=1, start_number=70, **other), time=0.03)
    stage = Stage(rig_for(protocol, {"inputs": {protocol: {"merge": "htp"}}}), first, second.send(138)).play(until=3.4)
    assert [source["fps"] for source in stage.rig.sources()] == [pytest.approx(40, abs=1)] * 2
    assert stage.play().faults(first, view=colour(0)) == []
    assert stage.faults(second, slack=0.010, view=colour(1)) == []
    stage.rig.wait(1)
    assert stage.rig.logged == [] and [source["lost"] for source in stage.rig.sources()] == [0, 0]


@protocols
def test_the_second_interface_carries_on_when_the_first_goes(protocol):
    sender = Sender(Habits(protocol, UNIVERSES, doubles="interface")).send(160)
    sender.events = [event for event in sender.events if event.time < 2 or event.address != "10.0.0.1"]
    for part, writes in Stage(rig_for(protocol), sender).play().outputs():
        assert [data for at, data in writes if at > 2.22] == [frame.look[part] for frame in sender.frames[89:]]


@protocols
def test_two_machines_that_were_alike_are_merged_once_they_differ(protocol):
    habits = Habits(protocol, 4, lights=0)
    first = Sender(habits).send(100)
    second = Sender(replace(habits, address="10.0.0.2"), time=0.003).send(50).change(lights=1).send(50)
    stage = Stage(Simulation(rig_patch(protocol, 4, 4, {"inputs": {protocol: {"merge": "htp"}}})), first, second)
    assert len(stage.play(until=1.2).rig.sources()) == 1
    assert len(stage.play().rig.sources()) == 2 and stage.rig.shown("o0")[:3] == bytes([101, 101, 0])


@protocols
@pytest.mark.parametrize("top", [{}, {"frame_deadline": 0.02}])
def test_senders_of_different_universes_make_one_frame_of_an_output(protocol, top):
    habits = Habits(protocol, 20, ddp_size=510)
    first, second = (
        Sender(habits).send(100),
        Sender(replace(habits, first=20, address="10.0.0.2"), time=0.002).send(100),
    )
    ((_, writes),) = Stage(Simulation(rig_patch(protocol, 40, 40, top)), first, second).play().outputs()
    whole = [(b.ended_at, a.look + b.look[len(a.look) :]) for a, b in zip(first.frames, second.frames, strict=True)]
    assert [(pytest.approx(at), data) for at, data in writes[-80:]] == whole[-80:]


@protocols
def test_sync_releases_every_output_at_once_and_its_loss_is_got_over(protocol):
    sender = Sender(Habits(protocol, UNIVERSES, sync="frame", spread=0.9), seed=3).send(100)
    sender.change(sync="none").send(200)
    stage = Stage(rig_for(protocol), sender).play()
    for part, writes in stage.outputs():
        expected = [(pytest.approx(frame.ended_at), frame.look[part]) for frame in sender.frames[1:100]]
        assert [write for write in writes if 0.03 < write[0] < 2.5] == expected
        assert [data for _, data in writes[-30:]] == [frame.look[part] for frame in sender.frames[-30:]]
    # sACN data says that it no longer wants a sync.
    assert [finding.kind for finding in stage.rig.logged] == ["sync_lost"] * (protocol != "sacn")


@protocols
@pytest.mark.parametrize("habits", [{"spread": 1}, {"spread": 0.9, "sync": "frame"}, {"changes": "random"}])
def test_a_reload_in_the_middle_of_a_frame_tears_and_drops_nothing(protocol, habits):
    sender = Sender(Habits(protocol, UNIVERSES, **habits), seed=1).send(140)
    stage = Stage(rig_for(protocol), sender)
    for number, at in enumerate((2.005, 2.33, 2.6675, 3.0005), 2):
        stage.play(until=at).rig.load(rig_patch(protocol, UNIVERSES, PER_OUTPUT, fade_time=number))
    assert stage.play().faults(sender) == []


def test_a_ddp_chain_that_a_reload_makes_longer_keeps_its_signal():
    sender, patch = Sender(Habits("ddp", 4, sync="frame")).send(160), rig_patch("ddp", 4, 4, on_loss="red")
    patch["chains"][-1]["pixels"] = 160
    stage = Stage(Simulation(patch), sender).play(until=3.01)
    stage.rig.load(rig_patch("ddp", 4, 4, on_loss="red"))
    ((_, writes),) = stage.play().outputs()
    assert all(data[1530:2010:3] == data[:480:3] for _, data in writes) and writes[-1][1] == sender.frames[-1].look


@pytest.mark.parametrize("protocol", ["sacn", "artnet"])
def test_universes_that_are_not_patched_change_nothing(protocol):
    sender = Sender(Habits(protocol, 300, order="shuffled", numbers="shared")).send(60)
    stage = Stage(Simulation(rig_patch(protocol, 150, 50)), sender).play()
    assert stage.faults(sender) == []
    assert sorted(stage.rig.engine.receivers[protocol].unpatched) == list(range(151, 301))
