"""Real FPP, replayed with its own timing."""

import pytest

from tests.support import captures
from tests.support.senders import rig_patch
from tests.support.simulation import Simulation


def show_frame(number):
    """Frames 20 to 32 are alike, and some universes change only every 2nd or 16th frame."""
    time = min(number, 20) + max(0, number - 32)
    return bytes((7 * c + c // 256 + 13 * (time // (16, 16, 16, 1, 2, 16)[c // 510])) % 256 for c in range(3060))


SHOW = list(dict.fromkeys(map(show_frame, range(48))))


@pytest.mark.parametrize("per_output", [6, 2])
@pytest.mark.parametrize("name", ["ddp", "ddp-skip", "ddp-two-rows", "sacn", "sacn-skip", "sacn-sync", "artnet"])
def test_every_frame_is_shown_whole_and_soon_with_no_loss_and_no_finding(name, per_output):
    protocol = name.split("-")[0]
    rig, times = Simulation(rig_patch(protocol, 6, per_output)), []
    for pause, packet in captures.read(f"fpp/{name}"):
        rig.wait(pause)
        times.append(rig.now)
        rig.deliver(protocol, [packet])
    rig.wait(1.2)
    for number in range(6 // per_output):
        part = slice(510 * per_output * number, 510 * per_output * (number + 1))
        assert [look for look in rig.looks(f"o{number}") if any(look)] == list(dict.fromkeys(f[part] for f in SHOW))
        assert not any(rig.shown(f"o{number}"))
        first_shown = {write.data: write.started for write in reversed(rig.writes[f"o{number}"])}
        for look in SHOW[20:]:
            at = first_shown[look[part]]
            assert at - max(time for time in times if time <= at) < 0.002
    assert [source["lost"] for source in rig.sources()] == [0]
    assert rig.logged == []
