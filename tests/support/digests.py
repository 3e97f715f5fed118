"""Prints digests of all that the outputs are sent, for generated senders and patches, to compare two forms by."""

import hashlib
import random
import sys

from tests.support.senders import Sender, Stage, random_habits, rig_patch
from tests.support.simulation import Simulation

KEYS = [
    {"gamma": 2.2},
    {"white_balance": [1, 0.9, 0.8]},
    {"order": "GRB"},
    {"reverse": True},
    {"brightness": 0.7},
    {"max_amps": 0.6},
    {"dither": True},
    {"interpolate": True},
]


def digest(seed):
    dice = random.Random(seed)
    while (habits := random_habits(dice)).universes > 60:
        pass
    keys = {key: value for choice in KEYS if dice.random() < 0.4 for key, value in choice.items()}
    rig = Simulation(rig_patch(habits.protocol, habits.universes, dice.choice([1, 4, 60]), **keys))
    Stage(rig, Sender(habits, seed).send(30)).play()
    assert all(len(writes) > 1 for writes in list(rig.writes.values())[:1])
    sent = [(name, round(write.started, 7), write.data) for name in sorted(rig.writes) for write in rig.writes[name]]
    return hashlib.sha256(repr(sent).encode()).hexdigest()


if __name__ == "__main__":
    from bridge.kernels import IS_COMPILED

    print(IS_COMPILED, *map(digest, range(int(sys.argv[1]))))
