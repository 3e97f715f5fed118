import pytest

from tests.support.packets import PREVIEW, art_dmx, ddp, frame, ramp, sacn
from tests.support.simulation import Simulation, as_text, one_chain


def after(patch, packets, seconds=5.0, interval=0.05):
    rig = Simulation(patch)
    for n in range(1, round(seconds / interval)):
        for packet in packets(n):
            rig.send(packet)
        rig.wait(interval)
    return rig


def line_of(rig, kind):
    document = rig.engine.plan.patch.document
    return document.text.split("\n")[document.line(rig.findings[kind].place) - 1].strip(" ,")


@pytest.mark.parametrize(("first", "fix"), [(0, "set `universe: 0`"), (2, "set `universe: 2`")])
def test_off_by_one(first, fix):
    rig = after(one_chain("artnet", 340), lambda n: frame("artnet", ramp(1020), n, first))
    assert fix in rig.findings["off_by_one"].fix
    assert line_of(rig, "off_by_one") == '"universe": 1'


def test_an_unpatched_universe():
    rig = after(one_chain(), lambda n: [sacn(40, b"abc", n), sacn(41, b"abc", n)])
    assert "10.0.0.1 sends sACN universes 40-41, unpatched" in rig.findings["unpatched_universe"].message


def test_an_unpatched_protocol():
    rig = after(one_chain(), lambda n: [art_dmx(0, b"abc")])
    assert "set `protocol: artnet`" in rig.findings["unpatched_protocol"].fix
    assert line_of(rig, "unpatched_protocol") == '"protocol": "sacn"'


def padded(levels, n):
    return [sacn(u + 1, levels[510 * u : 510 * u + 510].ljust(512, b"\0"), n) for u in range(2)]


@pytest.mark.parametrize(
    ("patched", "packets", "sent"),
    [
        (510, lambda n: frame("sacn", ramp(900), n, size=512), 512),
        (512, lambda n: frame("sacn", ramp(900), n, size=510), 510),
        (512, lambda n: padded(ramp(900), n), 510),
    ],
)
def test_510_against_512(patched, packets, sent):
    rig = after(one_chain(pixels=300, source={"protocol": "sacn", "universe": 1, "universe_size": patched}), packets)
    assert f"set `universe_size: {sent}`" in rig.findings["universe_size"].fix
    assert line_of(rig, "universe_size") == f'"universe_size": {patched}'


@pytest.mark.parametrize("pixel", [b"\xff\0\0", b"\0\xff\0", b"\0\0\xff", b"\0\0\0", b"\1\2\3"])
@pytest.mark.parametrize("size", [510, 512])
def test_plain_colours_are_not_taken_for_a_packing_mistake(pixel, size):
    patch = one_chain(pixels=600, source={"protocol": "sacn", "universe": 1, "universe_size": size})
    assert after(patch, lambda n: frame("sacn", pixel * 600, n, size=size)).logged == []


def test_keep_channel_numbers():
    rig = after(one_chain("ddp", 100), lambda n: [ddp(9000, ramp(300))])
    assert "channels 9001-9300, beyond the patch" in rig.findings["ddp_offset"].message
    assert "set `channel: 9001` here, or turn Keep Channel Numbers off" in rig.findings["ddp_offset"].fix


def test_two_senders_fight_only_if_they_light_the_same_channels():
    def two(second):
        return after(
            one_chain(), lambda n: [sacn(1, b"\x10\0\0", n, name="desk"), sacn(1, second, n, cid=2, name="xLights")]
        )

    assert "'desk' at 10.0.0.1 and 'xLights' at 10.0.0.1" in two(b"\x20\0\0").findings["senders_fighting"].message
    assert two(b"\0\x20\0").findings == {}


@pytest.mark.parametrize(("main", "is_fault"), [(b"\0\0\0", True), (b"\1\1\1", False)])
def test_an_outranked_sender_is_logged_and_is_a_finding_if_the_pixels_are_dark(main, is_fault):
    rig = after(one_chain(), lambda n: [sacn(1, main, n, priority=150), sacn(1, b"abc", n, cid=2)])
    assert [finding.kind for finding in rig.logged] == ["outranked"]
    assert ("outranked" in rig.findings) == is_fault


def test_a_universe_that_never_arrives_until_it_does():
    rig = after(one_chain(pixels=510), lambda n: [sacn(1, ramp(510), n), sacn(3, ramp(510), n)])
    assert rig.findings["never_arrives"].message == "sACN data for universe 2 has never arrived"
    for n in range(100, 140):
        rig.send(*frame("sacn", ramp(1530), n), wait=0.05)
    assert rig.findings == {} and len(rig.logged) == 1


def test_a_reload_logs_a_finding_again_only_if_it_has_changed():
    rig = Simulation(one_chain())
    for universe in (1, 1, 5):
        rig.load(one_chain(source={"protocol": "sacn", "universe": universe}))
        assert rig.findings == {}
        rig.wait(4)
        assert "never_arrives" in rig.findings
    assert [finding.message.split()[4] for finding in rig.logged] == ["1", "5"]


def test_too_few_channels():
    assert (
        "only the first 12"
        in after(one_chain("artnet", 10), lambda n: [art_dmx(1, ramp(12))]).findings["short_data"].message
    )


def test_preview_alone():
    assert "blind" in after(one_chain(), lambda n: [sacn(1, b"abc", n, options=PREVIEW)]).findings["preview_only"].fix


def test_input_faster_than_the_wire():
    rig = after(one_chain(pixels=1020), lambda n: frame("sacn", ramp(3060), n), interval=0.02)
    assert (
        "50 frames/s arrive for the output 'out', but its wire carries 32.4" in rig.findings["input_too_fast"].message
    )


def test_kernel_drops():
    rig = after(one_chain(), lambda n: [sacn(1, b"abc", n)], seconds=1)
    rig.kernel_drops["sacn"] = 17
    rig.wait(1)
    assert "net.core.rmem_max" in rig.findings["kernel_drops"].fix


def test_floods_leave_every_table_and_the_log_bounded():
    rig = Simulation(as_text(one_chain(source=[{"protocol": "sacn", "universe": 1}, {"protocol": "ddp"}])))
    for n in range(3000):
        address = f"10.1.{n >> 8}.{n & 255}"
        rig.send(sacn(1, b"abc", n, cid=n, sync=n + 1, priority=n % 200), sacn(n + 2, b"abc"), address=address)
        rig.send(ddp(n, b"abc", target=n % 256), address=address, wait=0.003)
    receiver = rig.engine.sacn
    assert len(list(receiver.table.rows())) <= 8 and len(receiver.unpatched) <= 256 and len(rig.engine.ddp.senders) <= 4
    assert len(receiver.sync_addresses()) <= 64 and len(rig.logged) < 100


def test_ddp_that_never_arrives_is_named_from_its_lowest_channel():
    segments = [{"pixels": 100, "source": {"protocol": "ddp", "channel": channel}} for channel in (301, 1)]
    rig = after(one_chain(segments=segments), lambda n: [])
    assert rig.findings["never_arrives"].message == "DDP data for channels 1-600 has never arrived"


@pytest.mark.parametrize("make", [art_dmx, sacn])
@pytest.mark.parametrize(
    "length", [lambda n: 30 if n < 60 else 510, lambda n: 30 + n % 7], ids=["later full", "varying"]
)
def test_packets_that_end_at_the_last_channel_in_use_are_no_fault(make, length):
    patch = one_chain("sacn" if make is sacn else "artnet", 340)
    assert after(patch, lambda n: [make(u, ramp(length(n)), n) for u in (1, 2)], seconds=8).logged == []


@pytest.mark.parametrize(("universes", "kind"), [(2, "short_data"), (3, "universe_size")])
def test_a_small_universe_size_is_suggested_only_if_the_sender_needs_more_universes_for_it(universes, kind):
    rig = after(one_chain(pixels=300), lambda n: frame("sacn", ramp(300 * universes), n, size=300))
    assert rig.findings.keys() - {"unpatched_universe"} == {kind}
    assert ("universe_size: 300" in rig.findings[kind].fix) == (kind == "universe_size")


@pytest.mark.parametrize(
    ("patch", "packets"),
    [
        (one_chain(), lambda n: [sacn(1, b"abc", n), art_dmx(0, b"abc")]),
        (one_chain(pixels=510), lambda n: [sacn(u, ramp(510), n) for u in (1, 2, 40)]),
        (one_chain(source={"protocol": "ddp", "channel": 3001}), lambda n: frame("ddp", ramp(6000))),
    ],
    ids=["another protocol", "another universe", "a slice of a show"],
)
def test_no_finding_would_move_an_address_that_works(patch, packets):
    rig = after(patch, packets)
    assert any(rig.shown()) and rig.logged
    assert [finding.fix for finding in rig.logged if "set `" in finding.fix] == []


def test_two_senders_whose_frames_the_wire_can_each_carry_are_not_too_fast():
    rig = Simulation(one_chain(pixels=680))
    for n in range(200):
        for cid, pixel in ((1, b"\1\0\0"), (2, b"\0\1\0")):
            rig.send(*(sacn(u, pixel * 170, n, cid=cid) for u in range(1, 5)), wait=0.0125)
    assert rig.logged == []


def test_a_program_whose_levels_are_hidden_by_a_later_ones_black_is_fighting():
    rig = Simulation(one_chain("ddp", pixels=2))
    for _ in range(160):
        rig.send(ddp(0, b"abc\0\0\0"), port=1, wait=0.01)
        rig.send(ddp(0, b"\0\0\0def"), port=2, wait=0.015)
    assert "10.0.0.1 and 10.0.0.1 port 2" in rig.findings["senders_fighting"].message
