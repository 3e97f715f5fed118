"""What consoles do to the player: the trigger, `over_senders`, black that hides a show, and the player's brightness."""

import numpy as np
import pytest

from bridge.diagnosis.darkness import Darkness
from bridge.diagnosis.trace import trace
from bridge.engine.loop import Master
from bridge.engine.plan import plan_from_text
from bridge.mapping import overlays
from bridge.mapping.player_layer import PlayerFrame
from bridge.mapping.power import estimate_amps
from bridge.patch import PatchError
from bridge.patch.show import UsedChannels
from tests.support.live import wait_for
from tests.support.packets import TERMINATED, art_dmx, art_poll, ddp, frame, ramp, sacn, sacn_sync
from tests.support.simulation import as_text, one_chain

STEP = 0.025
TRIGGER = {"protocol": "sacn", "universe": 9, "channel": 3, "plays": {1: "a"}}
HALVES = [{"pixels": 1, "source": {"protocol": "sacn", "universe": universe}} for universe in (1, 2)]


def rig(protocol="sacn", pixels=1, player=None, **keys):
    return one_chain(protocol, pixels, top={"player": player or {}}, **keys)


def house(**player):
    """16 outputs of 680 pixels, on universes 1 to 64."""
    patch = rig(pixels=680, player=player, output="out{n}", repeat=16)
    return patch | {"outputs": {f"out{n}": {"backend": "virtual"} for n in range(1, 17)}}


def play(sim, level=None, **keys):
    """Every channel at one level; with nothing, it stops."""
    levels = b"" if level is None else bytes([level]) * sim.engine.player.channels.size
    sim.engine.player.show(PlayerFrame(levels, name="a", **keys) if levels or keys else None, sim.now)
    sim.read("sacn")
    sim.wait(0.05)


class Console:
    """Sends 40 frames a second, and asks for the trigger ten times a second."""

    def __init__(self, sim, packets=lambda level, number: [sacn(9, [7, 7, level], number)]):
        self._sim, self._packets, self._number = sim, packets, 0

    def sends(self, levels):
        fired = []
        for level in levels:
            self._number += 1
            if level is not None:
                self._sim.send(*self._packets(level, self._number))
            self._sim.wait(STEP)
            fired += [self._sim.engine.player.take_trigger()] if self._number % 4 == 0 else []
        return [level for level in fired if level is not None]

    def holds(self, level, seconds=0.4):
        return self.sends([level] * round(seconds / STEP))


@pytest.mark.parametrize("chains", ["sacn", "artnet", "ddp"])
@pytest.mark.parametrize(
    ("address", "packets"),
    [
        ({}, lambda level, n: [sacn(9, [7, 7, level], n)]),
        ({}, lambda level, n: [sacn(9, [7, 7, level], n, sync=20), sacn_sync(20, n)]),
        ({"protocol": "artnet", "universe": 0, "channel": 512}, lambda level, n: [art_dmx(0, [7] * 511 + [level])]),
        ({"protocol": "ddp", "universe": None, "channel": 2001}, lambda level, n: [ddp(1999, [7, level, 7, 7])]),
    ],
)
def test_a_trigger_that_no_chain_reads_fires_once_a_level_and_is_no_fault(simulate, chains, address, packets):
    sim = simulate(rig(chains, player={"trigger": TRIGGER | address}))
    console = Console(sim, packets)
    assert console.holds(None, 5) == [] and not sim.findings
    assert [console.holds(5, 4), console.holds(0), console.holds(5)] == [[5], [0], [5]]
    assert not sim.findings and sim.looks() == [bytes(3)]
    assert console.holds(None, 15) == [] and not sim.logged


def test_levels_that_pass_in_a_fade_do_not_fire_even_if_they_are_seen_twice(simulate):
    console = Console(simulate(rig(player={"trigger": TRIGGER})))
    assert console.holds(0) == [0]
    assert console.sends([level for level in range(1, 40) for _ in range(3)]) + console.holds(40) == [40]
    assert console.sends([1, 2, 3, 2] * 10) + console.holds(40) == []
    assert console.sends([9] * 5) + console.holds(40) == [9, 40]  # a flash button


def test_a_level_fires_again_only_after_a_long_absence(simulate):
    sim = simulate(rig(player={"trigger": TRIGGER}))
    console = Console(sim)
    assert console.holds(1) == [1]
    sim.load(rig("ddp", 50, player={"trigger": TRIGGER | {"plays": {1: "b"}}}))
    assert console.holds(1) + console.holds(None, 20) + console.holds(1) == []
    assert console.holds(None, 70) + console.holds(1) == [1]
    sim.load(rig(player={"trigger": TRIGGER | {"channel": 1}}))
    assert console.holds(1) == [7]
    sim.load(rig())
    assert console.holds(2) == []


def test_the_trigger_follows_priorities_and_ignores_senders_that_lack_its_channel(simulate):
    sim = simulate(rig(player={"trigger": TRIGGER}))
    assert Console(sim, lambda level, n: [sacn(9, [level] * 2, n, cid=3, priority=1)]).holds(8) == []

    def both(level, n):
        return [sacn(9, [0, 0, 200], n), sacn(9, [0, 0, level], n, cid=2, priority=150)]

    assert Console(sim, both).holds(4) == [4]
    sim.send(sacn(9, [0, 0, 4], 17, cid=2, priority=150, options=TERMINATED))
    assert Console(sim, lambda level, n: [sacn(9, [0, 0, level], n + 16)]).holds(200) == [200]


def test_a_trigger_among_a_houses_universes_tears_no_frame_through_a_reload(simulate):
    patch = house(trigger=TRIGGER | {"universe": 2, "channel": 512})
    sim = simulate(patch)

    def packets(level, n):
        return [sacn(universe, [n] * 510 + [0, level * (universe == 2)], n) for universe in range(1, 65)]

    console = Console(sim, packets)
    assert console.holds(3) == [3]
    sim.load(patch)
    assert console.holds(3) + console.holds(6) == [6]
    assert sim.looks("out1") == sim.looks("out16") == [bytes([n]) * 2040 for n in range(1, 49)]
    assert "universe_size" not in sim.findings


@pytest.mark.parametrize("address", [{"universe": 1}, {"protocol": "ddp", "universe": None, "channel": 9000}])
def test_a_trigger_moves_no_channel_of_a_file(address):
    def used(**player):
        patch = rig(pixels=400, player=player, source={"protocol": "sacn", "universe": 5})
        channels = UsedChannels(plan_from_text(as_text(patch)).patch)
        return channels.ranges, channels.show.universes

    assert used(trigger=TRIGGER | address) == used()


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ({"universe": 0}, "player.trigger.universe: sACN has no universe 0"),
        ({"universe": None}, "player.trigger.universe: is missing"),
        ({"protocol": "artnet", "universe": 40000}, "use 0 to 32767"),
        ({"protocol": "ddp"}, "player.trigger.universe: DDP has no universes"),
        ({"channel": 513}, "player.trigger.channel: 513 is past"),
    ],
)
def test_a_bad_trigger_address_is_named(address, words):
    with pytest.raises(PatchError, match=words):
        plan_from_text(as_text(rig(player={"trigger": TRIGGER | address})))


def test_a_console_on_the_wrong_universe_is_pointed_to_the_trigger(simulate):
    sim = simulate(rig("ddp", player={"trigger": TRIGGER}))
    Console(sim, lambda level, n: [sacn(8, [level], n)]).holds(1, 2)
    assert sim.findings["unpatched_universe"].place == ("player", "trigger", "universe")


def test_a_triggers_group_is_joined_and_its_port_listed_after_a_reload(start_bridge, network):
    desk, pi = network.host("10.9.0.1"), network.host("10.9.0.2")
    bridge = start_bridge(rig("ddp", player={"trigger": TRIGGER}), host=pi)
    with desk.socket(6454) as sock:
        wait_for(
            lambda: [source["sends"] for source in bridge.status()["sources"]] == ["universe 9"],
            doing=lambda: sock.sendto(sacn(9, [0, 0, 0]), ("239.255.0.9", 5568)),
        )
        bridge.reload(rig("ddp", player={"trigger": TRIGGER | {"protocol": "artnet", "universe": 5}}))
        sock.sendto(art_poll(), (pi.address, 6454))
        reply = sock.recv(1000)
    assert (reply[173], reply[190]) == (1, 5)  # NumPorts and SwOut


def test_over_senders_wins_at_a_houses_size_and_gives_back_at_once(simulate):
    sim, levels = simulate(house(over_senders=True)), ramp(64 * 510)
    play(sim, 9)
    for number in range(1, 6):
        sim.send(*frame("sacn", levels, number), wait=STEP)
    assert [write.data for write in sim.writes["out16"]] == [b"\x09" * 2040]
    assert trace(sim.engine, "strip-16", 1)["override"] == "the player, over the senders"
    sim.load(house())
    assert sim.shown("out16") == levels[-2040:] and trace(sim.engine, "strip-16", 1)["override"] is None
    sim.wait(STEP)
    sim.load(house(over_senders=True))
    assert sim.shown("out16") == b"\x09" * 2040
    sim.send(*frame("sacn", levels[::-1], 6), wait=STEP)
    play(sim)
    assert sim.shown("out1") == levels[::-1][:2040]


def test_over_senders_takes_the_dimmer_too(simulate):
    dimmer = {"protocol": "sacn", "universe": 2}
    sim = simulate(rig(dimmer=dimmer))
    sim.send(sacn(2, [51], 1), sacn(2, [51], 2), wait=0.1)
    play(sim, colour=(100, 0, 200))
    assert sim.shown() == bytes([20, 0, 40])
    sim.load(rig(dimmer=dimmer, player={"over_senders": True}))
    assert sim.shown() == bytes([100, 0, 200])
    play(sim, 102)
    assert sim.shown() == bytes([41] * 3)  # the file's dimmer channel is 102 too


def test_a_sender_that_hides_some_segments_with_black_is_named(simulate):
    sim = simulate(rig(segments=HALVES))
    console = Console(sim, lambda level, n: [sacn(2, [level, 0, 0], n, name="xLights")])
    console.holds(0, 12)
    play(sim, 9)
    console.holds(0, 9)
    console.sends([0, 1, 0, 0])  # a flash between two ticks
    console.holds(0, 9)
    assert sim.shown() == bytes([9, 9, 9, 0, 0, 0]) and "hidden_by_black" not in [found.kind for found in sim.logged]
    console.holds(0, 2.5)
    finding = sim.findings["hidden_by_black"]
    assert "'xLights' at 10.0.0.1" in finding.message and "'strip'" in finding.message and "over_senders" in finding.fix
    sim.load(rig(segments=HALVES, player={"over_senders": True}))
    console.holds(0, 12)
    assert sim.shown() == bytes([9] * 6) and "hidden_by_black" not in sim.findings


@pytest.mark.parametrize(("colour", "is_found"), [((9, 9, 9), True), ((0, 0, 0), False)])
def test_a_dimmer_at_zero_hides_the_player_too_if_it_has_something_to_show(simulate, colour, is_found):
    sim = simulate(rig(dimmer={"protocol": "sacn", "universe": 9, "channel": 3}))
    play(sim, colour=colour)
    Console(sim).holds(0, 12)
    assert ("hidden_by_black" in sim.findings) == is_found


@pytest.mark.parametrize("content", [{"level": 200}, {"colour": (200, 90, 30)}])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"chip": "sk6812-rgbw", "white": "extract"},
        {"source": {"protocol": "sacn", "universe": 1, "bits": 16}, "chip": "ws2816"},
        {"max_amps": 1.5},
        {"dimmer": {"protocol": "sacn", "universe": 20}},
        {"interpolate": True},
        {"repeat": 3, "white_balance": [1, 0.8, 0.6]},
    ],
)
def test_the_players_brightness_does_what_the_master_does(simulate, keys, content):
    def shown(master, brightness):
        sim = simulate(rig(pixels=300, gamma=2.2, **keys))
        sim.engine.set_master(Master(master), sim.now)
        play(sim, brightness=brightness, **content)
        return sim.shown()

    assert shown(0.5, 0.25) == shown(0.125, 1) != shown(0.5, 1)


@pytest.mark.parametrize("keys", [{}, {"max_amps": 5}, {"supply": "psu"}])
def test_brightness_spares_senders_and_tests_and_the_trace_is_true(simulate, keys):
    def patch(**more):
        return rig(segments=[HALVES[0], {"skip": 1}, HALVES[1]], **keys, **more) | {
            "supplies": {"psu": {"max_amps": 5}}
        }

    sim = simulate(patch())
    play(sim, 200, brightness=0.25)
    assert sim.shown() == bytes([50] * 3 + [0] * 3 + [50] * 3)
    sim.send(sacn(1, [100] * 3), wait=0.2)
    assert sim.shown() == bytes([100] * 3 + [0] * 3 + [50] * 3)
    sim.load(patch(brightness=0.5))
    sim.wait(0.05)
    traces = [trace(sim.engine, "strip", pixel) for pixel in (1, 3)]
    assert [(t["player_brightness"], t["corrected"], t["wire"]) for t in traces] == [
        (None, [50] * 3, [50] * 3),
        (0.25, [25] * 3, [25] * 3),
    ]
    pipeline = sim.engine.pipelines["out"]
    pipeline.picture.tests[0] = overlays.Test("solid", (80, 80, 80), sim.now, sim.now + 0.2)
    play(sim, 200, brightness=0.25)
    assert sim.shown()[6:] == bytes([40] * 3)
    sim.wait(0.3)
    assert sim.shown()[6:] == bytes([25] * 3)
    play(sim, 200)
    assert sim.shown()[6:] == bytes([100] * 3) and pipeline.renderer.shade is None


def test_a_budget_counts_the_dimmed_player_beside_a_sender(simulate):
    halves = [{"pixels": 100, "source": half["source"]} for half in HALVES]
    sim = simulate(rig(segments=halves, max_amps=3))
    sim.send(sacn(1, [255] * 300), wait=0.2)
    play(sim, 255, brightness=0.5)
    sent, played = np.frombuffer(sim.shown(), np.uint8)[[0, -1]]
    assert abs(sent / 2 - played) <= 1 and 2.9 < estimate_amps(sim.engine.plan.patch.chains[0], sim.shown()) <= 3


def lit_after(sim, darkness, seconds, doing=lambda: None):
    for _ in range(round(seconds * 10)):
        doing()
        sim.wait(0.1)
        darkness.follow(sim.now)
    return darkness.is_lit


@pytest.mark.parametrize("chip", ["ws2811", "apa102-hd"])
def test_lit_is_on_at_once_and_off_only_after_a_long_darkness(simulate, chip):
    sim = simulate(rig(chip=chip, player={"trigger": TRIGGER}))
    darkness = Darkness(sim.engine, sim.now)
    assert lit_after(sim, darkness, 29) is None  # so a restart does not cut the supply
    assert lit_after(sim, darkness, 2, lambda: sim.send(sacn(9, [1] * 3))) is False
    play(sim, 0)
    assert lit_after(sim, darkness, 0.1) and lit_after(sim, darkness, 40)
    sim.engine.set_master(Master(blackout=True), sim.now)
    assert lit_after(sim, darkness, 29) and not lit_after(sim, darkness, 2)
    play(sim)
    sim.engine.set_master(Master(), sim.now)
    assert lit_after(sim, darkness, 0.2, lambda: sim.send(sacn(1, [0] * 3)))
    sim.send(sacn(1, [0, 90, 0], 1))
    assert lit_after(sim, darkness, 40)  # the sender has gone, and its frame is held
    sim.load(rig(chip=chip, on_loss="blackout"))
    assert not lit_after(sim, darkness, 31)
