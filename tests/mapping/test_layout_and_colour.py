import pytest

from bridge.mapping.overlays import Test as Pattern
from tests.support.packets import art_dmx, ddp, frame, ramp, sacn
from tests.support.simulation import Simulation, one_chain


def shown(levels, **keys):
    rig = Simulation(one_chain("ddp", **{"pixels": len(levels) // 3} | keys))
    rig.send(ddp(0, bytes(levels)), wait=0.05)
    return list(rig.shown())


def wired(count, **keys):
    """The number, from 1, of the source pixel that each physical pixel shows."""
    return shown([n for n in range(1, count + 1) for _ in "RGB"], **keys)[::3]


@pytest.mark.parametrize("size", [1, 100, 510, 512])
@pytest.mark.parametrize("protocol", ["sacn", "artnet"])
def test_a_source_runs_on_across_universes_of_any_size(simulate, protocol, size):
    skipped, levels = size - 1, ramp(60 if size == 1 else 900)
    source = {"protocol": protocol, "universe": 3, "channel": size, "universe_size": size}
    rig = simulate(one_chain(pixels=len(levels) // 3, source=source))
    rig.send(*frame(protocol, bytes(skipped) + levels, first=3, size=size))
    assert rig.shown() == levels


def test_rgbw_fills_512_channels_by_default(simulate):
    rig = simulate(one_chain(pixels=129, chip="SK6812_RGBW"))
    rig.send(sacn(1, bytes(512)), sacn(2, b"\1\2\3\4"))
    assert rig.shown()[-4:] == b"\2\1\3\4"


def test_segments_of_three_protocols_make_one_chain(simulate):
    segments = [
        {"pixels": 1, "source": {"protocol": "artnet", "universe": 0}},
        {"skip": 1},
        {"pixels": 3, "source": {"protocol": "ddp", "channel": 4}, "reverse": True, "group": 2},
        {"pixels": 1, "source": {"protocol": "sacn", "universe": 1, "order": "BGR"}, "order": "GRB"},
    ]
    rig = simulate(one_chain(segments=segments))
    for packet in (art_dmx(0, b"abc"), ddp(0, b"---defghi"), sacn(1, b"BGR")):
        rig.send(packet, wait=0.02)
    assert rig.shown() == b"abc\0\0\0ghidefdefGRB"


@pytest.mark.parametrize(
    ("keys", "order"),
    [
        ({}, [1, 2, 3, 4, 5, 6]),
        ({"serpentine": True}, [1, 2, 3, 6, 5, 4]),
        ({"start": "top-right"}, [3, 2, 1, 6, 5, 4]),
        ({"start": "bottom-left", "serpentine": True}, [4, 5, 6, 3, 2, 1]),
        ({"direction": "columns"}, [1, 4, 2, 5, 3, 6]),
        ({"direction": "columns", "start": "bottom_right", "serpentine": True}, [6, 3, 2, 5, 4, 1]),
    ],
)
def test_a_matrix_is_wired_from_its_corner(keys, order):
    assert wired(6, matrix={"width": 3, "height": 2, **keys}) == order


def test_an_index_map_may_repeat_and_leave_out():
    assert wired(3, map=[2, None, 0, 0]) == [3, 0, 1, 1]


def test_one_source_may_feed_several_chains():
    assert wired(2, repeat={"count": 2, "source": "same"}) == [1, 2, 1, 2]


def test_levels_pass_unchanged_by_default_in_the_chips_order():
    assert shown([*range(256), 0, 0]) == [*range(256), 0, 0]
    assert shown([1, 2, 3], chip="ws2812b") == [2, 1, 3]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"brightness": 0.25}, [64, 32, 16]),
        ({"gamma": 2}, [255, 64, 16]),  # 128^2 / 255 = 64.25
        ({"gamma": [1, 2, 0.5]}, [255, 64, 128]),
        ({"white_balance": [1, 0.5, 0.25], "order": "BGR"}, [16, 64, 255]),
    ],
)
def test_corrections(keys, expected):
    assert shown([255, 128, 64], **keys) == expected


def test_levels_are_rounded_once_at_the_end():
    # 26 through gamma 2 is 2.65; x 0.9 x 0.6 is 1.43. Rounding at each step would give 3, 3, 2.
    assert shown([26, 26, 26], gamma=2, brightness=0.9, white_balance=[0.6, 1, 1]) == [1, 2, 2]


@pytest.mark.parametrize(("white", "expected"), [("extract", [150, 0, 50, 50]), ("none", [200, 50, 100, 0])])
def test_an_rgbw_chain_can_read_rgb(white, expected):
    assert shown([200, 50, 100], chip="ws2814", white=white) == expected


def test_a_master_dimmer_scales_the_chain_and_is_full_until_heard(simulate):
    rig = simulate(one_chain(dimmer={"protocol": "artnet", "universe": 9, "channel": 512}))
    rig.send(sacn(1, [200, 100, 0]), wait=0.02)
    for level in (51, 0):
        rig.send(art_dmx(9, bytes(511) + bytes([level])), wait=0.02)
    assert rig.looks() == [bytes([200, 100, 0]), bytes([40, 20, 0]), bytes(3)]


def test_skipped_pixels_stay_black_in_a_test_pattern(simulate):
    rig = simulate(one_chain(segments=[{"skip": 1}, {"pixels": 1, "source": {"protocol": "ddp"}}]))
    rig.engine.pipelines["out"].picture.tests[0] = Pattern("solid", (1, 2, 3), rig.now, rig.now + 1)
    rig.engine.dispatch.redraw(rig.engine.pipelines["out"], rig.now)
    rig.engine.settle(rig.now)
    assert rig.shown() == b"\0\0\0\1\2\3"


def test_a_test_pattern_overrides_the_input_and_ends_by_itself(simulate):
    rig = simulate(one_chain(pixels=2, chip="ws2812b"))
    pipeline = rig.engine.pipelines["out"]
    pipeline.picture.tests[0] = Pattern("order", (), rig.now, rig.now + 1)
    rig.engine.dispatch.redraw(pipeline, rig.now)
    rig.send(sacn(1, b"\7" * 6), wait=1.2)
    assert rig.looks() == [bytes([0, 255, 0, 255, 0, 0]), b"\7" * 6]
