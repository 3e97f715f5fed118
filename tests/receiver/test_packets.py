import pytest

from bridge.protocols import artnet
from tests.support import captures
from tests.support.packets import PREVIEW, XLIGHTS_PUSH, art_dmx, ddp, ramp, sacn, sacn_draft
from tests.support.simulation import one_chain

A, B, C = b"\1\2\3", b"\4\5\6", b"\7\10\11"


@pytest.mark.parametrize("capture", captures.CAPTURES, ids=lambda capture: capture.name)
def test_a_real_sender_lights_the_chain_and_raises_no_finding(simulate, capture):
    rig = simulate(one_chain(pixels=capture.pixels, source=capture.source))
    for pause, packet in captures.read(capture.name):
        rig.wait(pause)
        rig.deliver(capture.protocol, [packet])
    rig.wait(12)
    assert capture.expected in rig.looks()
    # QLC+ starts with a black packet, and LedFx ends with a black frame.
    assert all(
        look in (capture.expected, bytes(len(look))) or capture.name.startswith("qlcplus") for look in rig.looks()
    )
    assert rig.logged == []
    assert not rig.engine.receivers[capture.protocol].malformed


def test_olas_own_poll_reply_is_read():
    (_, poll), (_, reply) = captures.read("qlcplus-poll-ola-reply")
    assert artnet.parse(poll) == artnet.Poll(None)
    assert artnet.parse(reply)[:2] == ("10.77.0.2", "OLA - ArtNet node")
    assert set(artnet.parse(reply).universes) == {0, 1}


@pytest.mark.parametrize("make", [art_dmx, sacn])
def test_a_short_or_odd_packet_changes_only_its_own_slots(simulate, make):
    rig = simulate(one_chain("sacn" if make is sacn else "artnet", pixels=2))
    rig.send(make(1, A + B, 1), wait=0.02)
    rig.send(make(1, b"\xff", 2), wait=0.02)
    rig.send(make(1, b"\xfe", 3), wait=0.02)
    assert rig.looks() == [A + B, b"\xff\2\3" + B, b"\xfe\2\3" + B]


def test_artdmx_uses_the_least_of_its_length_field_and_its_bytes(simulate):
    rig = simulate(one_chain("artnet", pixels=2))
    rig.send(art_dmx(1, A + B, length=3), wait=0.02)
    rig.send(art_dmx(1, C, length=512), wait=0.02)
    assert rig.looks() == [A + bytes(3), C + bytes(3)]


def test_the_port_address_has_fifteen_bits(simulate):
    rig = simulate(one_chain(source={"protocol": "artnet", "universe": 0x1234}))
    rig.send(art_dmx(0x34, B), art_dmx(0x1234, A), wait=0.02)
    assert rig.looks() == [A]


def test_draft_sacn_is_accepted(simulate):
    rig = simulate(one_chain())
    rig.send(sacn_draft(1, A, 1), wait=0.02)
    rig.send(sacn_draft(1, B, 2), wait=0.02)
    assert rig.looks() == [A, B]


def test_only_start_code_zero_and_live_data_are_levels(simulate):
    rig = simulate(one_chain())
    for n in range(0, 40, 4):
        rig.send(sacn(1, A, n), sacn(1, [100] * 512, n + 1, start_code=0xDD), sacn(1, B, n + 2, start_code=0x17))
        rig.send(sacn(1, C, n, cid=2, priority=200, options=PREVIEW), sacn(1, C, n + 3, options=PREVIEW), wait=0.025)
    assert rig.looks() == [A]
    assert rig.logged == []


def test_artnzs_is_never_levels(simulate):
    rig = simulate(one_chain("artnet"))
    rig.send(art_dmx(1, A).replace(b"\x00\x50", b"\x00\x51"), wait=0.1)
    assert rig.looks() == []


@pytest.mark.parametrize(
    ("last", "new", "shown"),
    [(10, 10, False), (10, 9, False), (30, 11, False), (30, 10, True), (255, 1, True), (250, 5, True), (5, 250, False)],
)
@pytest.mark.parametrize("make", [art_dmx, sacn])
def test_a_packet_up_to_nineteen_behind_is_dropped(simulate, make, last, new, shown):
    rig = simulate(one_chain("sacn" if make is sacn else "artnet"))
    rig.send(make(1, A, last), wait=0.02)
    rig.send(make(1, B, new), wait=0.02)
    assert rig.shown() == (B if shown else A)


def test_artnet_sequence_zero_is_always_accepted(simulate):
    rig = simulate(one_chain("artnet"))
    for levels, sequence in ((A, 5), (B, 0), (C, 0), (A, 250)):
        rig.send(art_dmx(1, levels, sequence), wait=0.02)
    assert rig.looks() == [A, B, C, A]


def test_counters_that_drift_apart_lose_nothing(simulate):
    rig = simulate(one_chain(pixels=340))
    for n in range(300):
        rig.send(sacn(1, [n % 255 + 1] * 510, n), sacn(2, [n % 255 + 1] * 510, n + 245), wait=0.025)
    assert rig.looks() == [bytes([n % 255 + 1] * 1020) for n in range(300)]


@pytest.mark.parametrize("step", [2, 100, 240, 250])
def test_one_counter_shared_by_many_universes_is_followed(simulate, step):
    rig = simulate(one_chain("artnet"))
    for n in range(1, 100):
        rig.send(art_dmx(1, [n] * 3, n * step % 256), wait=0.025)
    assert rig.looks()[-60:] == [bytes([n] * 3) for n in range(40, 100)]


def test_a_sender_whose_sequence_is_stuck_is_followed_and_logged_once(simulate):
    rig = simulate(one_chain())
    for n in range(1, 200):
        rig.send(sacn(1, [n] * 3, 0), wait=0.025)
    assert rig.looks()[-160:] == [bytes([n] * 3) for n in range(40, 200)]
    assert [finding.kind for finding in rig.logged] == ["bad_sequence"]


def test_lost_packets_are_counted_and_a_wrap_that_skips_zero_is_not(simulate):
    rig = simulate(one_chain())
    for sequence in (253, 254, 255, 1, 2, 5, 6):
        rig.send(sacn(1, A, sequence), wait=0.02)
    rig.wait(1)
    assert [sender.losses.lost for sender in rig.engine.sacn.senders.values()] == [2]


@pytest.mark.parametrize("kind", [0x00, 0x01, 0x0B, 0x1A, 0x1B, 0xFF])
@pytest.mark.parametrize("timecode", [False, True])
def test_ddp_is_bytes_whatever_its_type_says(simulate, kind, timecode):
    rig = simulate(one_chain("ddp", pixels=2, chip="ws2814"))
    for seed in (1, 2):
        rig.send(ddp(0, ramp(8, seed), kind=kind, timecode=timecode), wait=0.02)
    assert rig.looks() == [ramp(8, 1), ramp(8, 2)]


@pytest.mark.parametrize("push", [False, True])
def test_ddp_blocks_may_come_in_any_order_and_cut_pixels(simulate, push):
    rig = simulate(one_chain("ddp", pixels=4))
    for seed in (1, 2, 3):
        levels = ramp(12, seed)
        rig.send(ddp(7, levels[7:], push=False, sequence=seed), wait=0.001)
        rig.send(ddp(0, levels[:7], push=push, sequence=seed))
        assert rig.shown() == levels
        rig.wait(0.02)
    assert len(rig.looks()) == 3


def test_ddp_keeps_what_a_frame_does_not_send(simulate):
    rig = simulate(one_chain("ddp", pixels=2, source={"protocol": "ddp", "channel": 9001}))
    rig.send(ddp(9000, A + B), wait=0.02)
    rig.send(ddp(9003, C, push=False), XLIGHTS_PUSH, wait=0.02)
    assert rig.looks() == [A + B, A + C]


@pytest.mark.parametrize(
    ("protocol", "packet", "reason"),
    [
        ("artnet", b"", "too_short"), ("artnet", art_dmx(1, A)[:15], "too_short"),
        ("artnet", sacn(1, A), "wrong_protocol"), ("artnet", art_dmx(0x8001, A), "bad_universe"),
        ("artnet", art_dmx(1, A).replace(b"\x00\x0e", b"\x00\x0d"), "wrong_version"),
        ("sacn", sacn(1, A)[:100], "too_short"), ("sacn", sacn(1, A)[:-1], "bad_length"),
        ("sacn", sacn(1, bytes(513)), "bad_length"), ("sacn", sacn(0, A), "bad_universe"),
        ("sacn", sacn(1, A).replace(b"\x02\xa1", b"\x02\xa2"), "bad_vector"), ("sacn", bytes(638), "wrong_protocol"),
        ("ddp", b"\x41", "too_short"), ("ddp", ddp(0, A)[:-1], "bad_length"), ("ddp", bytes(20), "wrong_version"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)  # fmt: skip
def test_a_malformed_packet_is_counted_dropped_and_logged_once(simulate, protocol, packet, reason):
    rig = simulate(one_chain(protocol))
    good = {"artnet": art_dmx(1, B), "sacn": sacn(1, B, 200), "ddp": ddp(0, B)}[protocol]
    rig.deliver(protocol, [good, packet, packet])
    rig.wait(0.2)
    assert rig.engine.receivers[protocol].malformed == {reason: 2}
    assert rig.looks() == [B]
    assert [finding.kind for finding in rig.logged] == ["malformed"]
