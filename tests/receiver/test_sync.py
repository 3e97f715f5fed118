import pytest

from tests.support.packets import ART_SYNC, FORCE_SYNC, XLIGHTS_PUSH, art_dmx, ddp, sacn, sacn_sync
from tests.support.simulation import one_chain

A, B, C = b"\1\2\3", b"\4\5\6", b"\7\10\11"
DATA = {
    "artnet": lambda n, place, levels: art_dmx(1 + place, levels, n % 255 + 1),
    "sacn": lambda n, place, levels: sacn(1 + place, levels, n, sync=7),
    "ddp": lambda n, place, levels: ddp(3 * place, levels, push=False),
}
SYNC = {"artnet": lambda n: ART_SYNC, "sacn": lambda n: sacn_sync(7, n), "ddp": lambda n: XLIGHTS_PUSH}
TIMEOUT = {"artnet": 4, "sacn": 2.5, "ddp": 2.5}


def two_outputs(protocol, **inputs):
    patch = one_chain(protocol, name="c{n}", output="o{n}", repeat={"count": 2, "source": "next-universe"})
    return patch | {
        "outputs": {"o1": {"backend": "virtual"}, "o2": {"backend": "virtual"}},
        "inputs": {protocol: inputs},
    }


def synced(simulate, protocol, **inputs):
    rig = simulate(two_outputs(protocol, **inputs))
    rig.send(DATA[protocol](1, 0, A), DATA[protocol](1, 1, A), SYNC[protocol](1), wait=0.05)
    return rig


@pytest.mark.parametrize("protocol", DATA)
def test_data_is_held_through_deadlines_and_refreshes_then_released_together(simulate, protocol):
    rig = synced(simulate, protocol)
    rig.send(DATA[protocol](2, 0, B), wait=0.6)
    rig.send(DATA[protocol](2, 1, C), wait=0.6)
    assert rig.looks("o1") == rig.looks("o2") == [A]
    rig.send(SYNC[protocol](2))
    assert (rig.shown("o1"), rig.shown("o2")) == (B, C)
    assert rig.writes["o1"][-1].started == rig.writes["o2"][-1].started == rig.now


@pytest.mark.parametrize("protocol", DATA)
def test_a_sender_that_never_syncs_is_shown_on_arrival(simulate, protocol):
    rig = simulate(two_outputs(protocol))
    for n, levels in enumerate((A, B, C), 1):
        rig.send(DATA[protocol](n, 0, levels))
        assert rig.shown("o1") == levels
        rig.wait(0.025)


@pytest.mark.parametrize("protocol", DATA)
def test_a_sender_that_stops_syncing_is_followed_again_and_the_cause_logged_once(simulate, protocol):
    rig = synced(simulate, protocol)
    synced_at = rig.writes["o1"][0].started
    for n in range(2, 200):
        rig.send(DATA[protocol](n, 0, [n] * 3), DATA[protocol](n, 1, [n] * 3), wait=0.05)
    resumed_at = next(write.started for write in rig.writes["o1"] if write.data != A)
    assert resumed_at - synced_at == pytest.approx(TIMEOUT[protocol] + 0.05, abs=0.051)
    assert rig.shown("o1") == bytes([199] * 3)
    assert [finding.kind for finding in rig.logged] == ["sync_lost"]


@pytest.mark.parametrize(("options", "frozen"), [(0, True), (FORCE_SYNC, False)])
def test_the_standards_freeze_is_an_option_that_force_sync_overrides(simulate, options, frozen):
    rig = synced(simulate, "sacn", freeze_on_sync_loss=True)
    for n in range(2, 100):
        rig.send(sacn(1, B, n, sync=7, options=options), sacn(2, B, n, sync=7, options=options), wait=0.05)
    assert rig.shown("o1") == (A if frozen else B)
    assert ("frozen" in rig.findings["sync_lost"].message) == frozen
    rig.send(sacn_sync(7, 2))
    assert rig.shown("o1") == B


@pytest.mark.parametrize("protocol", DATA)
def test_sync_can_be_turned_off(simulate, protocol):
    rig = synced(simulate, protocol, sync=False)
    rig.send(DATA[protocol](2, 0, B))
    assert rig.shown("o1") == B


def test_sync_address_zero_discards_what_is_held_and_shows_at_once(simulate):
    rig = synced(simulate, "sacn")
    rig.send(sacn(1, B, 2, sync=7), sacn(1, C, 3, sync=0), wait=0.02)
    rig.send(sacn_sync(7, 2), wait=0.02)
    assert rig.looks("o1") == [A, C]


def test_only_the_senders_own_fresh_sync_on_the_named_address_releases(simulate):
    rig = synced(simulate, "sacn")
    rig.send(sacn(1, B, 2, sync=7), sacn_sync(8, 2), sacn_sync(7, 2, cid=2), sacn_sync(7, 1), wait=0.1)
    rig.send(ART_SYNC, wait=0.1)
    rig.send(XLIGHTS_PUSH, wait=0.1)
    assert rig.looks("o1") == [A]


def test_another_device_may_sync_a_source_that_does_not_sync_itself(simulate):
    rig = simulate(two_outputs("sacn"))
    rig.send(sacn(1, A, 1, sync=7), sacn_sync(7, 1, cid=9), sacn(1, B, 2, sync=7), wait=0.1)
    assert rig.shown("o1") == A
    rig.send(sacn_sync(7, 2, cid=9))
    assert rig.shown("o1") == B


def test_the_sync_of_an_outranked_source_does_not_tear_the_winners_frame(simulate):
    rig = simulate(one_chain(pixels=340))
    for n in range(1, 20):
        rig.send(sacn(1, [n] * 510, n, priority=150), wait=0.001)
        rig.send(*(sacn(u, A, n, cid=2, sync=7) for u in (1, 2) if n > 1), sacn_sync(7, n, cid=2), wait=0.001)
        rig.send(sacn(2, [n] * 510, n, priority=150), wait=0.025)
    assert all(len(set(look)) == 1 for look in rig.looks()[5:])


def test_artsync_from_another_address_is_ignored(simulate):
    rig = synced(simulate, "artnet")
    rig.send(art_dmx(1, B, 3))
    rig.send(ART_SYNC, address="10.0.0.2", wait=0.1)
    assert rig.shown("o1") == A


def test_artsync_is_ignored_on_a_port_that_merges_two_machines(simulate):
    rig = synced(simulate, "artnet")
    rig.send(art_dmx(1, bytes(3)), address="10.0.0.2", wait=0.05)
    rig.send(art_dmx(1, C, 3), wait=0.02)
    assert rig.shown("o1") == C


def test_held_data_does_not_leak_out_with_another_protocols_frame(simulate):
    segments = [
        {"pixels": 1, "source": {"protocol": "artnet", "universe": 1}},
        {"pixels": 1, "source": {"protocol": "ddp"}},
    ]
    rig = simulate(one_chain(segments=segments))
    rig.send(art_dmx(1, A), ART_SYNC, art_dmx(1, B), wait=0.02)
    rig.send(ddp(0, C), wait=0.02)
    assert rig.shown() == A + C
