"""Seeded disorder of every kind that a network can bring."""

import random

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.packets import ART_SYNC, TERMINATED, XLIGHTS_PUSH, art_dmx, ddp, sacn, sacn_sync
from tests.support.senders import Habits, Sender, Stage, rig_patch
from tests.support.simulation import Simulation

UNIVERSES = 40
seeds = st.integers(0, 10**6)


def traffic(protocol, dice, trouble, frames, sources=12):
    """Mostly steady frames, the last universe short; as (packets, pause) pairs."""
    start, numbered = dice.randrange(256), dice.random() < 0.8

    def data(universe, frame, source=1, size=None, **fields):
        levels = dice.randbytes(size or (90 if universe == UNIVERSES else 510))
        if protocol == "ddp":
            offset = 510 * (universe - 1) + dice.randrange(300) * bool(size)
            return ddp(offset, levels, push=bool(fields), target=source)
        if protocol == "sacn":
            return sacn(universe, levels, start + frame, cid=source, **{"sync": 7} | fields)
        return art_dmx(universe, levels, (start + frame) % 255 + 1 if numbered else 0, source)

    for frame in range(frames):
        packets = [data(universe, frame) for universe in range(1, UNIVERSES + 1)]
        while dice.random() < trouble:
            at, universe = dice.randrange(len(packets)), dice.randint(1, UNIVERSES)
            sync = {"sacn": sacn_sync(7), "artnet": ART_SYNC, "ddp": XLIGHTS_PUSH}[protocol]
            packets[at : at + 1] = dice.choice([
                [], [packets[at]] * 2, [packets[at], data(universe, frame - 3)], [packets[at][:-1]],
                [packets[at], data(universe, frame, source=dice.randint(1, sources))], [data(universe, frame, size=30)],
                [packets[at], data(99, frame)], [packets[at], sync], [data(universe, frame, options=TERMINATED)],
                [data(universe, frame, priority=7)], [data(universe, frame, sync=dice.randrange(3))],
                [data(universe, frame, start_code=0xDD)],
            ])  # fmt: skip
        cut = dice.randrange(len(packets))
        yield packets[:cut], 0.015 if dice.random() < trouble else dice.choice([0, 0.0005, 0.008])
        yield packets[cut:], 0.025


@settings(max_examples=12)
@given(st.sampled_from(["sacn", "artnet", "ddp"]), seeds)
def test_after_any_disorder_and_reloads_a_tidy_sender_is_shown_right(protocol, seed):
    dice, rig = random.Random(seed), Simulation(rig_patch(protocol, UNIVERSES, 25))
    for packets, pause in traffic(protocol, dice, 0.85, 60):
        rig.deliver(protocol, packets, address=f"10.0.0.{dice.choice([1, 1, 1, 2])}", port=dice.choice([1, 1, 1, 2]))
        rig.wait(pause if dice.random() < 0.97 else 2.6)
        if dice.random() < 0.04:
            top = {"inputs": {protocol: {"merge": dice.choice(["htp", "ltp"]), "sync": dice.random() < 0.7}}}
            top |= dice.choice([{}, {"frame_deadline": 0.02}])
            rig.load(
                rig_patch(protocol, dice.choice([30, 45]), dice.choice([1, 25]), top, pixels=dice.choice([99, 170]))
            )
    rig.load(rig_patch(protocol, UNIVERSES, 25))
    rig.wait(11)
    table = rig.engine.receivers[protocol].table
    assert not (any(table.rows()) or rig.engine.framers)
    sender = Sender(Habits(protocol, UNIVERSES)).send(30)
    rig.writes.clear()
    assert Stage(rig, sender).play().faults(sender) == []
