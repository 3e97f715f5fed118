import pytest

from tests.support import captures
from tests.support.packets import TERMINATED, ddp, frame, sacn
from tests.support.simulation import one_chain

LOOK, BLACK = bytes([200, 100, 50]), bytes(3)


@pytest.mark.parametrize(("protocol", "timeout"), [("sacn", 2.5), ("artnet", 10), ("ddp", 2.5)])
@pytest.mark.parametrize(("action", "after"), [("hold", LOOK), ("blackout", BLACK), ("#010203", b"\1\2\3")])
def test_the_loss_action_follows_the_protocols_timeout(simulate, protocol, timeout, action, after):
    rig = simulate(one_chain(protocol, on_loss=action))
    rig.send(*frame(protocol, LOOK), wait=timeout - 0.05)
    assert rig.looks() == [LOOK]
    rig.wait(0.2)
    assert rig.shown() == after
    rig.send(*frame(protocol, b"\7\7\7", 2), wait=0.01)
    assert rig.looks()[-2:] == [after, b"\7\7\7"]


@pytest.mark.parametrize("timeout", [0.5, 20])
def test_a_chain_may_set_its_own_timeout(simulate, timeout):
    rig = simulate(one_chain(on_loss="blackout", loss_timeout=timeout))
    rig.send(sacn(1, LOOK), wait=timeout - 0.05)
    assert rig.looks() == [LOOK]
    rig.wait(0.2)
    assert rig.looks() == [LOOK, BLACK]


def test_a_fade_falls_smoothly_to_black(simulate):
    rig = simulate(one_chain(on_loss="fade", fade_time=2))
    rig.send(sacn(1, LOOK), wait=3.55)
    assert rig.shown()[0] == pytest.approx(100, abs=8)
    rig.wait(1.2)
    reds = [look[0] for look in rig.looks()]
    assert reds == sorted(reds, reverse=True) and len(reds) > 60 and rig.shown() == BLACK


def test_a_lost_sender_is_logged_once_and_is_no_finding(simulate):
    rig = simulate(one_chain(pixels=510))
    rig.log_losses = True
    rig.send(*frame("sacn", LOOK * 510), wait=5)
    assert [finding.message for finding in rig.logged] == ["sACN from 'console' at 10.0.0.1 has stopped"]
    assert rig.findings == {}


def test_termination_is_loss_at_once(simulate):
    rig = simulate(one_chain(on_loss="blackout"))
    rig.send(sacn(1, LOOK, 1), wait=0.02)
    rig.send(sacn(1, b"\xff" * 3, 2, options=TERMINATED), wait=0.11)
    assert rig.looks() == [LOOK, BLACK]


def test_the_old_look_does_not_flash_when_the_signal_returns_in_pieces(simulate):
    rig = simulate(one_chain(pixels=340, on_loss="blackout"))
    rig.send(*frame("sacn", b"\1" * 1020), wait=3.095)
    rig.send(sacn(1, b"\2" * 510, 9), wait=0.008)  # a tick falls between the two
    rig.send(sacn(2, b"\2" * 510, 9), wait=0.05)
    assert rig.looks() == [b"\1" * 1020, bytes(1020), b"\2" * 1020]


def test_a_loss_colour_also_shows_when_no_signal_ever_comes(simulate):
    rig = simulate(one_chain(on_loss="red"))
    rig.wait(3)
    assert rig.shown() == b"\xff\0\0"


@pytest.mark.parametrize(("protocol", "gap"), [("sacn", 1), ("artnet", 4)])
def test_keep_alives_cause_no_flash(simulate, protocol, gap):
    rig = simulate(one_chain(protocol, on_loss="blackout"))
    for n in range(1, 10):
        rig.send(*frame(protocol, LOOK, n), wait=gap)
    assert rig.looks() == [LOOK]


def test_pyartnets_slow_keep_alives_cause_no_flash(simulate):
    rig = simulate(one_chain(pixels=201, on_loss="blackout"))
    pauses = []
    for pause, packet in captures.read("pyartnet-sacn-sync"):
        pauses.append(pause)
        rig.wait(pause)
        rig.send(packet)
    assert max(pauses) > 2.5 and len(rig.looks()) == 1


def test_an_unknown_sender_with_slow_keep_alives_is_learnt_after_one_gap(simulate):
    rig = simulate(one_chain(on_loss="blackout"))
    for n in range(10):
        rig.send(sacn(1, LOOK, n), wait=3.6)
    assert rig.looks() == [LOOK, BLACK, LOOK]
    assert [finding.kind for finding in rig.logged] == ["slow_keep_alive"]


def test_ddp_ranges_that_a_live_sender_skips_are_not_lost(simulate):
    segments = [{"pixels": 1, "source": {"protocol": "ddp", "channel": channel}} for channel in (1, 4)]
    rig = simulate(one_chain(segments=segments, on_loss="blackout"))
    rig.send(ddp(0, LOOK * 2))
    for _ in range(100):
        rig.send(ddp(3, LOOK), wait=0.05)
    assert rig.looks() == [LOOK * 2]


@pytest.mark.parametrize("universes", [2, 3, 40])
@pytest.mark.parametrize(("protocol", "timeout"), [("sacn", 2.5), ("artnet", 10), ("ddp", 2.5)])
def test_a_sender_that_stops_after_steady_traffic_is_lost_on_an_output_of_any_size(
    simulate, protocol, timeout, universes
):
    rig, look = simulate(one_chain(protocol, pixels=170 * universes, on_loss="blackout")), LOOK * 170 * universes
    for n in range(1, 81):
        rig.send(*frame(protocol, look, n), wait=0.025)
    rig.wait(timeout - 0.1)
    assert rig.looks() == [look]
    rig.wait(0.5)
    assert rig.looks() == [look, bytes(len(look))]


@pytest.mark.parametrize("protocol", ["sacn", "artnet", "ddp"])
def test_a_sender_that_was_silent_past_the_chains_own_timeout_is_back_with_its_first_frame(simulate, protocol):
    rig = simulate(one_chain(protocol, on_loss="blackout", loss_timeout=0.5))
    rig.send(*frame(protocol, LOOK), wait=1.01)
    rig.send(*frame(protocol, LOOK, 2))
    assert rig.looks() == [LOOK, BLACK, LOOK]
