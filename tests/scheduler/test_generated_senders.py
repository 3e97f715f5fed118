"""Whatever a sender's habits, its frames are whole, none is dropped or late, and the counts are true."""

import os
import random

import pytest

from tests.support.packets import art_dmx
from tests.support.packets import frame as packets_of
from tests.support.senders import DEADLINE, WIRE_TIME, Habits, Sender, Stage, random_habits, rig_patch
from tests.support.simulation import Simulation

protocols = pytest.mark.parametrize("protocol", ["sacn", "artnet", "ddp"])
# 746 and 834 are Art-Net by two interfaces, whose sync address changes when the copy is found.
SEEDS = sorted({*range(int(os.environ.get("PIXELBRIDGE_SENDERS", 30))), 746, 834})


def staged(sender, per_output=300, top=None, others=()):
    habits = sender.habits
    return Stage(Simulation(rig_patch(habits.protocol, habits.universes, per_output, top)), sender, *others)


def complaints(rig, *expected):
    return [finding.message for finding in rig.logged if finding.kind not in ("bad_sequence", *expected)]


@pytest.mark.parametrize("seed", SEEDS)
def test_any_mix_of_habits(seed):
    dice = random.Random(seed)
    habits, per_output = random_habits(dice), dice.choice([1, 2, 4, 16, 300])
    sender = Sender(habits, seed).send(70, joined_late=dice.random() < 0.5)
    stage = staged(sender, per_output).play()
    assert stage.faults(sender) == [], habits
    stage.rig.wait(2.1)
    (source,) = stage.rig.sources()
    if habits.changes == "all" and habits.numbers in ("own", "offset") and habits.protocol != "ddp":
        assert source["lost"] == sender.lost or (habits.clumps and source["lost"] < sender.lost)
    elif (habits.changes, habits.numbers) != ("random", "frame"):  # there, a skipped frame looks just like a lost one
        assert source["lost"] <= sender.lost
    heard = {part.start for frame in sender.frames for part, _ in frame.arrivals}
    expected = ("never_arrives", "short_data") * (len(heard) < len(habits.parts)) + ("clumps",) * (habits.clumps > 0.1)
    assert complaints(stage.rig, *expected) == []


KINDS = {
    "two PUSHes a frame": {"universes": 2, "ddp_size": 450, "sync": "rows", "spread": 0.02},
    "a sync after every packet": {"universes": 3, "ddp_size": 510, "sync": "packet", "spread": 0.03},
    "12 ms between two packets": {"universes": 2, "ddp_size": 510, "fps": 25, "spread": 0.6},
    "the same, backwards": {"universes": 2, "ddp_size": 510, "fps": 25, "spread": 0.6, "order": "descending"},
    "12 ms between each of eight": {"universes": 8, "ddp_size": 510, "fps": 10, "spread": 0.96},
    "an idle universe": {"universes": 2, "ddp_size": 510, "fps": 30, "changes": "idle"},
    "numbers that count frames": {"universes": 6, "changes": "idle", "numbers": "frame"},
    "two interfaces": {"universes": 3, "doubles": "interface"},
    "two interfaces, unnumbered": {"universes": 3, "doubles": "interface", "numbers": "zero"},
    "a new port for every packet": {"ports": "packet"},
    "one counter for 256": {"universes": 256, "numbers": "shared"},
    "a counter that stays at 0": {"numbers": "zero"},
    "every packet twice": {"doubles": "same", "numbers": "zero"},
    "Wi-Fi": {"universes": 12, "spread": 0.8, "clumps": 0.1024},
}


@protocols
@pytest.mark.parametrize("kind", KINDS)
def test_a_known_kind_of_sender_is_one_source_at_its_true_rate(protocol, kind):
    habits = Habits(protocol, **KINDS[kind])
    sender = Sender(habits, seed=1).send(round((3.1 if habits.universes > 100 else 6.1) * habits.fps))
    stage = staged(sender).play(until=sender.time - 0.1)
    (source,) = stage.rig.sources()
    assert (source["lost"], source["fps"]) == (0, pytest.approx(habits.fps, abs=4 if habits.clumps else 1))
    assert stage.play().faults(sender) == []
    assert complaints(stage.rig, *["clumps"] * (kind == "Wi-Fi")) == []


@protocols
@pytest.mark.parametrize("changes", ["idle", "stopped"])
@pytest.mark.parametrize("spread", [0, 0.6])
def test_nothing_waits_at_all_for_a_universe_that_has_long_been_quiet(protocol, changes, spread):
    sender = Sender(Habits(protocol, 4, ddp_size=510, changes=changes, spread=spread), seed=1).send(160)
    stage = staged(sender).play()
    ((_, writes),) = stage.outputs()
    shown_at = {data: at for at, data in reversed(writes)}
    for frame in sender.frames[90:]:
        last_change = max(at for part, at in frame.arrivals if part.start // 510 % 2 == 0)
        assert shown_at[frame.look] == pytest.approx(last_change, abs=1e-6)


CHANGES = [
    {"spread": 0.9},
    {"changes": "idle"},
    {"changes": "random", "spread": 0},
    {"changes": "all", "order": "shuffled"},
    {"sync": "frame"},
    {"sync": "packet"},
    {"fps": 20, "spread": 0.8, "order": "ascending"},
    {"sync": "frame", "changes": "random", "spread": 0, "fps": 60},
]


@protocols
@pytest.mark.parametrize("universes", [3, 40])
def test_a_change_of_habits_is_followed_within_twenty_frames(protocol, universes):
    sender = Sender(Habits(protocol, universes, ddp_size=510), seed=1).send(100)
    for change in CHANGES:
        sender.change(**change).send(35)
    assert staged(sender, per_output=8).play().faults(sender) == []


@protocols
@pytest.mark.parametrize("numbers", ["own", "offset", "frame", "shared"])
@pytest.mark.parametrize("pause", [0.013, 0.7])
def test_a_restart_is_followed_and_is_no_loss(protocol, numbers, pause):
    sender = Sender(Habits(protocol, 12, numbers=numbers), seed=2)
    for frames in (130, 12, 60):
        sender.restart(pause).send(frames)
    stage = staged(sender, per_output=4).play()
    stage.rig.wait(1.1)
    assert stage.faults(sender) == []
    assert [source["lost"] for source in stage.rig.sources()] == [0]


@pytest.mark.parametrize("protocol", ["sacn", "artnet"])
@pytest.mark.parametrize(("universes", "changes"), [(1, "all"), (3, "all"), (100, "all"), (6, "random")])
def test_real_losses_are_counted(protocol, universes, changes):
    sender = Sender(Habits(protocol, universes, changes=changes, loss=0.05), seed=3).send(120)
    sender.change(loss=0).send(15)
    stage = staged(sender).play()
    stage.rig.wait(1.1)
    assert [source["lost"] for source in stage.rig.sources()] == [sender.lost] != [0]


@protocols
def test_a_written_deadline_is_waited_out_even_for_a_universe_that_never_comes(protocol):
    sender = Sender(Habits(protocol, 2, ddp_size=510, fps=10, changes="stopped"), seed=1).send(40)
    ((_, writes),) = staged(sender, top={"frame_deadline": 0.04}).play().outputs()
    assert [at for at, _ in writes] == pytest.approx([frame.ended_at + 0.04 for frame in sender.frames])


@protocols
def test_a_written_deadline_that_tears_frames_is_kept_and_a_finding_gives_one_that_does_not(protocol):
    sender = Sender(Habits(protocol, 2, ddp_size=510, fps=25, spread=0.6)).send(100)
    stage = staged(sender, top={"frame_deadline": 0.005}).play()
    assert sum(fault.startswith("torn") for fault in stage.faults(sender)) > 70
    advice = float(stage.rig.findings["torn_frames"].fix.split("`frame_deadline: ")[1].split("`")[0])
    stage = staged(sender, top={"frame_deadline": advice}).play()
    assert (stage.faults(sender), complaints(stage.rig)) == ([], [])


@protocols
def test_frames_that_the_packets_do_not_show_are_a_finding(protocol):
    sender = Sender(Habits(protocol, 8, ddp_size=510, order="fixed", spread=1, numbers="zero")).send(160)
    assert "`frame_deadline`" in staged(sender).play().rig.findings["unclear_frames"].fix


@protocols
@pytest.mark.parametrize(("sync", "whole_frames_first"), [("none", 30), ("frame", 30), ("frame", 0)])
@pytest.mark.parametrize("universes", [2, 4, 5])
def test_changes_that_take_turns_are_each_a_frame(protocol, sync, whole_frames_first, universes):
    sender = Sender(Habits(protocol, universes, ddp_size=510, fps=30, sync=sync), seed=1).send(whole_frames_first)
    stage = staged(sender.change(changes="turns").send(130)).play()
    assert (stage.faults(sender), complaints(stage.rig)) == ([], [])


@protocols
def test_packets_that_could_each_be_a_frame_are_a_finding_until_a_deadline_is_written(protocol):
    sender = Sender(Habits(protocol, 2, ddp_size=510, fps=20, spread=1)).send(80)
    stage = staged(sender).play()
    assert stage.faults(sender) == [] and list(stage.rig.findings) == ["unclear_frames"]
    assert complaints(staged(sender, top={"frame_deadline": 0.01}).play().rig) == []


@protocols
@pytest.mark.parametrize(("universes", "fps", "spread"), [(2, 25, 0.6), (3, 20, 0.72), (4, 25, 0.8)])
def test_a_paced_sender_may_also_send_only_what_has_changed(protocol, universes, fps, spread):
    sender = Sender(Habits(protocol, universes, ddp_size=510, fps=fps, spread=spread), seed=1).send(30)
    assert staged(sender.change(changes="random").send(150)).play().faults(sender) == []


@protocols
def test_nothing_waits_twenty_frames_after_a_universe_has_stopped(protocol):
    sender = Sender(Habits(protocol, 4, ddp_size=510, spread=0.05), seed=1).send(100).change(changes="stopped").send(60)
    ((_, writes),) = staged(sender).play().outputs()
    assert [at for at, _ in writes[-40:]] == pytest.approx([frame.ended_at for frame in sender.frames[-40:]])


@pytest.mark.parametrize("every", [2, 3, 10])
@pytest.mark.parametrize("starts_at", [80, 95, 110])
def test_a_sender_that_counts_frames_and_begins_to_skip_has_lost_nothing(every, starts_at):
    rig = Simulation(rig_patch("artnet", 30, 30))
    for n in range(1, 250):
        sent = range(1, 31 if n < starts_at or n % every == 0 else 16)
        rig.send(*(art_dmx(universe, [n] * 510, n) for universe in sent), wait=0.025)
    assert [source["lost"] for source in rig.sources()] == [0]


@protocols
def test_the_first_rate_is_true(protocol):
    sender = Sender(Habits(protocol), time=0.4).send(40)
    assert [source["fps"] for source in staged(sender).play(until=0.9).rig.sources()] == [pytest.approx(40, abs=0.2)]


def test_universes_on_clocks_of_their_own_do_not_wait_for_each_other():
    senders = [Sender(Habits(universes=1, first=first, fps=fps)).send(5 * fps) for first, fps in ((0, 30), (1, 25))]
    ((_, writes),) = Stage(Simulation(rig_patch("sacn", 2, 2)), *senders).play().outputs()
    shown_at = {data[:510]: at for at, data in reversed(writes)}
    delays = sorted(shown_at[frame.look] - frame.ended_at for frame in senders[0].frames[20:])
    assert delays[len(delays) * 9 // 10] <= DEADLINE + WIRE_TIME


@pytest.mark.parametrize("protocol", ["sacn", "artnet"])
def test_stalls_inside_frames_tear_none_once_the_longest_has_been_seen(protocol):
    dice, rig = random.Random(1), Simulation(rig_patch(protocol, 6, 6))
    for n in range(1, 240):
        packets, cut = packets_of(protocol, bytes([n]) * 3060, n), dice.randrange(1, 6)
        stall = 0.022 if n == 5 else dice.uniform(0.008, 0.022) * (dice.random() < 0.15)
        rig.send(*packets[:cut], wait=stall)
        rig.send(*packets[cut:], wait=0.025 - stall)
    assert [max(look) for look in rig.looks("o0") if len(set(look)) > 1 and max(look) > 20] == []
