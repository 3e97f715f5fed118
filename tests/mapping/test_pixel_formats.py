"""Sources and chips other than 8-bit RGB(W), and the keys of a segment. Expected values are worked out in fractions."""

import random
import struct
from fractions import Fraction
from math import floor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.diagnosis.trace import trace
from bridge.engine.plan import plan_from_text
from bridge.mapping.display import displayed
from bridge.mapping.overlays import Test as Pattern
from bridge.patch import PatchError
from tests.support.packets import ddp, frame
from tests.support.simulation import Simulation, as_text, one_chain


def words(*levels):
    return struct.pack(f">{len(levels)}H", *levels)


def patch_of(pixels=1, source=None, **keys):
    patch = one_chain("ddp", pixels, **keys)
    if source:
        patch["chains"][0]["source"] |= source
    return patch


def shown(levels, *arguments, **keys):
    rig = Simulation(patch_of(*arguments, **keys))
    rig.send(*frame("ddp", bytes(levels)), wait=0.1)
    return rig.shown()


@pytest.mark.parametrize(
    ("source", "keys", "sent", "expected"),
    [
        ({"bits": 16}, {}, words(65535, 128, 129), [255, 0, 1]),
        ({"bits": 16, "order": "bgr"}, {"chip": "ucs8903"}, words(1, 0x1234, 65534), words(65534, 0x1234, 1)),
        ({}, {"chip": "ws2816"}, [1, 2, 255], words(514, 257, 65535)),
        ({"order": "DRGB"}, {}, [51, 255, 100, 3], [51, 20, 1]),
        ({"order": "RGBD"}, {"gamma": 2}, [255, 51, 0, 102], [102, 4, 0]),
        ({"order": "XRXGBX"}, {}, [9, 1, 9, 2, 3, 9], [1, 2, 3]),
        ({"order": "L"}, {}, [77], [77] * 3),
        ({"order": "L"}, {"chip": "ws2814"}, [77], [77] * 4),
        ({"order": "L"}, {"chip": "ws2814", "white": "extract"}, [77], [0, 0, 0, 77]),
        ({"order": "L", "tint": "#ff6600"}, {}, [100], [100, 40, 0]),
        ({"order": "DL", "tint": [0, 0, 51, 255]}, {"chip": "ws2814"}, [102, 250], [0, 0, 20, 100]),
        ({}, {"chip": "ws2805", "order": "GRBCW"}, [1, 2, 3, 4, 5], [2, 1, 3, 5, 4]),
        ({"order": "RGBWT"}, {"chip": "ws2805"}, [1, 2, 3, 200, 51], [1, 2, 3, 160, 40]),
        (
            {"order": "RGBW"},
            {"chip": "ws2805", "white_balance": [1, 1, 1, 1, 0.5]},
            [1, 2, 3, 200],
            [1, 2, 3, 200, 100],
        ),
        ({}, {"chip": "ws2805", "white": "extract"}, [50, 20, 30], [30, 0, 10, 20, 20]),
        ({"order": "L", "tint": [211, 247, 93]}, {"order": "WWW", "chip": "ucs8903"}, [255], words(*[47202] * 3)),
        ({}, {"order": "WWW"}, [9], [9, 9, 9]),
        ({}, {"order": "W", "pixels": 4}, [1, 2, 3, 4], [1, 2, 3, 4, 0, 0]),
        ({}, {"order": "CXW"}, [10, 20], [20, 0, 10]),
        ({"order": "WT"}, {"order": "WWC"}, [100, 255], [0, 0, 100]),
        ({"order": "TW", "bits": 16}, {"order": "WCX", "chip": "ucs8903"}, words(13107, 1000), words(800, 200, 0)),
        ({"bits": 16}, {"chip": "apa102-hd"}, words(65535, 0, 257), [31, 1, 0, 255]),
        ({"bits": 16}, {"chip": "sk9822-hd"}, words(257, 9, 0), [1, 0, 1, 31]),
    ],
)
def test_a_pixel_is_read_as_its_source_packs_it_and_sent_as_its_chip_takes_it(source, keys, sent, expected):
    assert shown(sent, source=source, **keys) == bytes(expected)


@pytest.mark.parametrize(("chip", "full"), [("ws2811", 255), ("ucs8903", 65535)])
def test_a_large_chain_is_rounded_once_from_16_bit_universes(chip, full):
    dice = random.Random(13)
    source = {"protocol": "sacn", "universe": 1, "bits": 16, "order": "DRGB"}
    dimmer = {"protocol": "sacn", "universe": 40, "bits": 16}
    keys = {"chip": chip, "gamma": 2, "brightness": 0.75, "white_balance": [1, 0.5, 0.25], "dimmer": dimmer}
    rig = Simulation(one_chain(pixels=700, source=source, **keys))
    for sequence in range(1, 30):
        levels, master = [dice.randrange(65536) for _ in range(2800)], dice.randrange(65536)
        packets = frame("sacn", words(*levels), sequence, size=512) + frame("sacn", words(master), sequence, first=40)
        rig.send(*packets, wait=0.05)
    exact = (
        Fraction(levels[at + 1 + c], 65535) ** 2
        * Fraction(levels[at], 65535)
        * Fraction(master, 65535)
        * Fraction(3, 4)
        / 2**c
        for at in range(0, 2800, 4)
        for c in range(3)
    )
    assert rig.shown() == b"".join(
        floor(level * full + Fraction(1, 2)).to_bytes(full.bit_length() // 8) for level in exact
    )
    assert rig.findings == {}


@given(st.lists(st.integers(0, 65535) | st.integers(0, 900), min_size=3, max_size=3))
def test_the_brightness_field_makes_dim_steps_31_times_finer(levels):
    gain, *bgr = shown(words(*levels), source={"bits": 16}, chip="apa102-hd")
    assert gain == max(1, -(-max(levels) * 31 // 65535))
    assert all(
        abs(Fraction(level * 31, 257 * gain) - code) <= Fraction(1, 2)
        for level, code in zip(levels, bgr[::-1], strict=True)
    )


def test_a_backup_of_another_format_takes_over_and_loss_looks_and_tests_fit_the_pixels():
    sources = [{"protocol": "sacn", "universe": 1, "bits": 16, "order": "DRGBWT"}, {"protocol": "ddp", "order": "L"}]
    rig = Simulation(one_chain(pixels=17, chip="ws2805", source=sources, on_loss=[1, 2, 3, 4], loss_timeout=1))
    rig.send(*frame("sacn", words(0, *[65535] * 5) * 16 + words(*[65535] * 6)), wait=0.1)
    assert rig.shown() == bytes(80) + bytes([255, 255, 255, 0, 255])
    for _ in range(20):
        rig.send(ddp(0, [7] * 17), wait=0.1)
    assert rig.shown() == bytes([7] * 85)
    rig.wait(2)
    assert rig.shown() == bytes([1, 2, 3, 4, 4] * 17)
    pipeline = rig.engine.pipelines["out"]
    pipeline.picture.tests[0] = Pattern("order", (), rig.now, rig.now + 1)
    rig.engine.dispatch.redraw(pipeline, rig.now)
    rig.wait(0.2)
    lit = ["RGBWC"[pixel.index(255)] if any(pixel) else "-" for pixel in struct.unpack("5s" * 17, rig.shown())]
    assert "".join(lit) == "RGGBBBWWWWCCCCC--"


def test_a_fade_on_loss_is_as_fine_as_the_chip():
    rig = Simulation(patch_of(chip="ucs8903", on_loss="fade", loss_timeout=0.5))
    rig.send(ddp(0, [2, 0, 0]), wait=2)
    reds = [int.from_bytes(look[:2]) for look in rig.looks()]
    assert len(reds) > 30 and reds == sorted(reds, reverse=True) and (reds[0], reds[-1]) == (514, 0)


def test_the_trace_and_the_preview_follow_a_deep_pixel():
    source = {"protocol": "sacn", "universe": 1, "bits": 16, "order": "GXRBD"}
    rig = Simulation(one_chain(pixels=60, chip="ws2816", source=source, brightness=0.5))
    rig.send(*frame("sacn", bytes(510) + words(514, 9, 65535, 100, 65535) + bytes(80)), wait=0.1)
    found = trace(rig.engine, "strip", 52)
    reads = [(c["colour"], c["universe"], c["channel"], c["fine"]) for c in found["channels"]]
    assert reads == [(c, 2, at + fine, fine) for c, at in zip("RGBD", (5, 1, 7, 9), strict=True) for fine in (0, 1)]
    assert (found["raw"], found["corrected"], found["rgb"]) == ([255, 2, 0.389], [32768, 257, 50], [128, 1, 0])
    assert bytes(found["wire"]) == words(257, 32768, 50) == rig.shown()[found["byte_offset"] :][:6]
    (tunable,) = plan_from_text(as_text(patch_of(2, order="WCX"))).patch.chains
    warm, cool = struct.unpack("3s3s", displayed(tunable, bytes([255, 0, 0, 0, 255, 0])))
    assert warm[0] > warm[2] > 0 and cool[2] > cool[0] > 0


@pytest.mark.parametrize("budget", [{}, {"max_amps": 90}])
def test_a_segments_brightness_multiplies_the_chains_and_its_gamma_replaces_it(budget):
    kinds = [{}, {"brightness": 0.5}, {"gamma": 1}, {"gamma": [1, 2, 3], "brightness": 0.25}]
    run = {"pixels": 50, "source": {"protocol": "ddp"}}
    segments = [item for kind in kinds * 3 for item in ({"skip": 1}, run | kind)]
    expected = [[33, 33, 33], [16, 16, 16], [82, 82, 82], [20, 8, 3]]  # 102 is 0.4 of full
    data = shown([102] * 150, segments=segments, brightness=0.8, gamma=2, **budget)
    assert data == b"".join(bytes(3) + bytes(pixel) * 50 for pixel in expected * 3)


def wiring(count, **keys):
    return list(shown(range(1, count + 1), source={"order": "L"}, **keys)[::3])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"pixels": 9, "zigzag": 3}, [1, 2, 3, 6, 5, 4, 7, 8, 9]),
        ({"pixels": 5, "zigzag": 3}, [1, 2, 3, 5, 4]),
        ({"pixels": 6, "zigzag": 3, "reverse": True}, [4, 5, 6, 3, 2, 1]),
        ({"pixels": 8, "zigzag": 4, "group": 2}, [1, 1, 2, 2, 4, 4, 3, 3]),
        ({"pixels": 3, "zigzag": 50}, [1, 2, 3]),
    ],
)
def test_zigzag_reverses_every_second_run(keys, expected):
    assert wiring(9, **keys) == expected


#  1  2  3 |  4  5  6
#  7  8  9 | 10 11 12
# ---------+---------
# 13 14 15 | 16 17 18
# 19 20 21 | 22 23 24
@pytest.mark.parametrize(
    ("panels", "expected"),
    [
        ({}, "1 2 3 9 8 7  4 5 6 12 11 10  13 14 15 21 20 19  16 17 18 24 23 22"),
        (
            {"serpentine": True, "rotate": [0, 0, 180, 180]},
            "1 2 3 9 8 7  4 5 6 12 11 10  24 23 22 16 17 18  21 20 19 13 14 15",
        ),
        (
            {"start": "bottom-right", "direction": "columns", "rotate": 90},
            "18 24 23 17 16 22  6 12 11 5 4 10  15 21 20 14 13 19  3 9 8 2 1 7",
        ),
        ({"order": [2, 3, 1, 4], "rotate": -90}, "10 4 5 11 12 6  19 13 14 20 21 15  7 1 2 8 9 3  22 16 17 23 24 18"),
    ],
)
def test_a_matrix_of_panels(panels, expected):
    matrix = {"width": 6, "height": 4, "serpentine": True, "panels": {"across": 2, "down": 2, **panels}}
    assert wiring(24, matrix=matrix) == [int(cell) for cell in expected.split()]


def panelled(**panels):
    return {"matrix": {"width": 8, "height": 8, "panels": panels}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"source": {"bits": 12}}, "use 8 or 16"),
        ({"source": {"order": "DDRGB"}}, "not a colour order"),
        ({"source": {"order": "LRGB"}}, "not a colour order"),
        ({"source": {"order": "RGBWT"}}, "use RGB or L"),
        ({"source": {"order": "DRGB"}, "chip": "ws2805"}, "white: extract"),
        ({"source": {"tint": "red"}}, "order: L"),
        ({"source": {"order": "L", "tint": None}}, "quote the colour"),
        ({"order": "RGBWW"}, "write RGBWC"),
        ({"bits": 16}, "move it into `source`"),
        ({"order": "DRGB"}, "not a colour order"),
        ({"order": "GRB", "chip": "ws2805"}, "write GRBWC"),
        ({"order": "W", "white": "extract"}, "only white"),
        ({"order": "WC", "gamma": [1, 2, 3]}, "give one or two"),
        ({"order": "W", "chip": "apa102-hd"}, "three colours"),
        ({"chip": "apa102-hd", "top": {"outputs": {"out": {"backend": "ddp", "host": "::1"}}}}, "brightness field"),
        ({"chip": "x", "top": {"chips": {"x": {"clocked": "hd108", "bits": 8}}}}, "three levels of 16 bits"),
        ({"chip": "x", "top": {"chips": {"x": {"clocked": "ws2801", "t0h": [200, 300]}}}}, "no pulse windows"),
        ({"chip": "x", "top": {"chips": {"x": {"bits": 16}}}}, "t0h: is missing"),
        ({"pixels": 300, "dither": True, "max_amps": 0.05}, "a level in hand"),
        ({"zigzag": 8, **panelled()}, "serpentine"),
        (panelled(across=3), "do not divide into 3 x 1"),
        (panelled(across=2, order=[1, 1]), "each of the 2 panels once"),
        (panelled(across=2, order=[2, 1], serpentine=True), "keep one"),
        (panelled(across=2, rotate=[0, 90, 0]), "one for each of the 2"),
        (panelled(rotate=45), "use 0, 90"),
    ],
)
def test_what_cannot_be_meant_is_named(keys, message):
    with pytest.raises(PatchError, match=message):
        plan_from_text(as_text(patch_of(**keys)))
