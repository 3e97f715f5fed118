import random

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.packets import ART_SYNC, TERMINATED, art_dmx, sacn, sacn_sync
from tests.support.simulation import Simulation, one_chain


def traffic(protocol, dice, trouble):
    """Mostly steady frames of five universes, the last one short; as (packets, pause) pairs."""
    start, numbered = dice.randrange(256), dice.random() < 0.8

    def data(universe, frame, source=1, size=None, **fields):
        levels = dice.randbytes(size or (90 if universe == 5 else 510))
        if protocol == "sacn":
            return sacn(universe, levels, start + frame, cid=source, sync=7, **fields)
        return art_dmx(universe, levels, (start + frame) % 255 + 1 if numbered else 0, source)

    for frame in range(170):
        packets = [data(universe, frame) for universe in range(1, 6)]
        if dice.random() < trouble:
            at, universe = dice.randrange(5), dice.randint(1, 5)
            packets[at : at + 1] = dice.choice([
                [], [packets[at]] * 2, [packets[at], data(universe, frame - 3)], [packets[at][:-1]],
                [packets[at], data(universe, frame, source=2)], [data(at + 1, frame, size=30)],
                [packets[at], data(99, frame)], [packets[at], sacn_sync(7) if protocol == "sacn" else ART_SYNC],
                [data(at + 1, frame, options=TERMINATED)], [data(at + 1, frame, priority=7)],
            ])  # fmt: skip
        cut = dice.randrange(len(packets))
        yield packets[:cut], 0.015 if dice.random() < trouble else dice.choice([0, 0.0005, 0.008])
        yield packets[cut:], 0.025


@settings(max_examples=40)
@given(
    st.sampled_from(["sacn", "artnet"]),
    st.sampled_from([0, 0.01, 0.05]),
    st.sampled_from([1, 4]),
    st.integers(0, 10**6),
)
def test_convoys_change_nothing_but_the_time_taken(protocol, trouble, channel, seed):
    source = {"protocol": protocol, "universe": 1, "channel": channel}
    patch = one_chain(pixels=700, source=source, on_loss="blackout", loss_timeout=0.4)
    rigs, in_convoy = [Simulation(patch), Simulation(patch, convoys=False)], 0
    for packets, pause in traffic(protocol, random.Random(seed), trouble):
        for rig in rigs:
            rig.deliver(protocol, packets)
            rig.wait(pause)
        in_convoy += any(feed.convoy for feed in rigs[0].engine.routers[protocol].feeds.values())
    counts = []
    for rig in rigs:
        rig.wait(1.1)
        with rig.engine.inspection(rig.now):
            counts.append(
                [
                    (s.packets, s.sequence.last, s.sequence.lost, s.levels)
                    for s in rig.engine.routers[protocol].streams()
                ]
            )
    assert rigs[0].writes == rigs[1].writes
    assert counts[0] == counts[1]
    assert trouble or in_convoy > 200
