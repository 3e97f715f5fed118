"""The verdict on real captures, on each backend's line, and on lines with one fault."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from bridge.engine.plan import plan_from_text
from tests.support.analyser import exact_vcd, frames, logic_2_csv, sample, session
from tests.support.packets import ramp
from tests.support.pixel_chain import DATASHEETS, WS2812B, OutOfWindowError, latched
from tests.support.simulation import as_text, one_chain

REAL = Path(__file__).parents[3] / "shared/logic"
real_captures = pytest.mark.skipif(not REAL.exists(), reason="sigrok's captures are not beside the checkout")
SHEETS = DATASHEETS | WS2812B
BACKENDS = {
    "spi": {"backend": "spi", "board": "pi4"},
    "spi on a Pi 5": {"backend": "spi", "board": "pi5"},
    "dpi": {"backend": "dpi", "board": "pi4", "hat": "pihat"},
    "node": {"backend": "serial", "protocol": "node", "device": "/dev/ttyACM0"},
    "pi5": {"backend": "pi5"},
    "rpi_ws281x": {"backend": "rpi_ws281x", "board": "pi4"},
}


@real_captures
def test_a_real_ring_has_its_known_figures(verify):
    found = verify(REAL / "ws2812b_neopixel24_6mhz.sr", pixels=24)
    assert (found["t0h"], found["t1h"], found["bit"]) == pytest.approx((315, 814, 1250), abs=1)
    assert (found["status"], found["pixels"]) == (0, 24)


@real_captures
@pytest.mark.parametrize("chip", ["ws2812b", "ws2812d"])
@pytest.mark.parametrize("probe", ["UNI1", "uni3"])
def test_a_real_one_that_is_sampled_as_600_ns_is_still_a_one(verify, chip, probe):
    found = verify(REAL / "ws281x_4ch_5mhz_snippet.sr", "--probe", probe, chip=chip, pixels=255)
    assert (found["status"], found["frames"], found["pixels"]) == (0, 2, 255)
    assert found["t1h"] == pytest.approx(773, abs=2)


def line_of(patch):
    """Three frames, with the shortest reset that the backend allows itself."""
    output = plan_from_text(as_text(patch)).outputs["out"]
    (chain,), signal = output.chains, output.signal(output.chains[0])
    frame = list(output.line(chain, ramp(chain.size)))
    frame = frame[not frame[0][0] : -1]
    return [(False, signal.reset), *[*frame, (False, signal.reset + 1)] * 3]


def fits(chip, line):
    try:
        return len(latched(chip, 20, line)) == 3
    except OutOfWindowError:
        return False


@pytest.mark.parametrize("chip", SHEETS)
@pytest.mark.parametrize("backend", BACKENDS)
def test_each_backends_line_passes_if_the_datasheet_chain_takes_it_and_fails_with_one_fault(verify, backend, chip):
    patch = one_chain("ddp", 20, {"outputs": {"out": BACKENDS[backend]}}, chip=chip)
    line, sheet = line_of(patch), SHEETS[chip]
    assert fits(chip, line) or backend in ("pi5", "rpi_ws281x")  # whose fixed shapes suit only some chips
    found = verify(exact_vcd(line), patch=patch)
    assert (found["status"], found["frames"], found["pixels"]) == (1 - fits(chip, line), 3, 20)
    if found["status"] == 0:
        assert verify(session(sample(line, 24), 24), patch=patch)["status"] == 0
        zero = 1 + 960 + 2 * 24 * 7  # the first bit of the second frame's eighth pixel
        stretched = [*line[:zero], (True, sheet.t0h[1] + 25), *line[zero + 1 :]]
        found = verify(exact_vcd(stretched), patch=patch)
        assert found["status"] == 1 and "at pixel 8, bit 1 " in found["summary"]
        found = verify(exact_vcd([*line[:960], (False, sheet.reset - 1000), *line[961:]]), patch=patch)
        assert found["status"] == 1 and "after pixel 20, bit 24" in found["summary"]


@pytest.mark.parametrize(
    ("place", "ns", "words"),
    [
        (0, 470, "1 of "),
        (0, 150, "the worst 1"),
        (1, 1200, "T0L"),
        (1, 6000, "T0L"),
        (1, 60_000, "rests for only 60 us"),
    ],
)
def test_one_bad_pulse_is_found_among_thirty_thousand(verify, place, ns, words):
    line = frames(ramp(1200), 3)
    at = 1 + 19_200 + 2 * 24 * 256 + place  # of a level that is 0
    line[at] = (not place, ns)
    found = verify(logic_2_csv(sample(line, 24), 24), pixels=400)
    assert found["status"] == 1 and words in found["summary"] and "pixel 257, bit 1 " in found["summary"]


def test_a_mean_outside_its_window_fails_though_no_single_pulse_is_a_whole_sample_outside(verify):
    found = verify(session(sample(frames(ramp(600), 3, t0h=410, bit=1263), 8), 8), pixels=200)
    assert found["status"] == 1 and "T0H is 410 ns on average" in found["summary"]


@pytest.mark.parametrize("mhz", [4, 5, 6, 8, 12, 16, 24, 48])
@pytest.mark.parametrize("chip", SHEETS)
def test_a_good_line_passes_at_any_rate_that_tells_a_zero_from_a_one(verify, chip, mhz):
    line = line_of(patch := one_chain("ddp", 20, {"outputs": {"out": BACKENDS["spi"]}}, chip=chip))
    found = verify(logic_2_csv(sample(line, mhz), mhz), patch=patch)
    assert found["sample_ns"] == pytest.approx(1000 / mhz, abs=0.01)
    assert found["verdict"] == "inside" or (found["verdict"] == "cannot_tell" and mhz <= 5), found["summary"]


@pytest.mark.parametrize("mhz", [1, 2, 3])
def test_a_capture_that_is_too_coarse_says_so(verify, mhz):
    for capture in (session(sample(frames(ramp(60), 3), mhz), mhz), logic_2_csv(sample(frames(ramp(60), 3), mhz), mhz)):
        found = verify(capture)
        assert (found["status"], found["t0h"]) == (2, None) and "too coarse" in found["summary"]


def test_a_calculated_line_on_a_coarse_grid_is_not_taken_for_a_coarse_capture(verify):
    found = verify(exact_vcd(frames(ramp(60), 2, t0h=400, t1h=800, bit=1200)), chip="ws2812d")
    assert (found["status"], found["t0h"], found["t1h"], found["bit"]) == (0, 400, 800, 1200)
    assert verify(exact_vcd(frames(ramp(60), 2, t0h=400, t1h=800, bit=1200)))["status"] == 1


def test_a_mean_that_passes_only_by_the_allowance_says_so(verify):
    found = verify(session(sample(frames(ramp(60), 3, t0h=394), 24, ppm=0), 24))
    assert found["status"] == 0 and "only by the allowance" in found["summary"] and "T0H" in found["summary"]


def test_zeros_that_have_become_ones_and_one_very_long_pulse_are_named_as_such(verify):
    assert "stretched into ones" in verify(exact_vcd(frames(bytes(60), 2, t0h=800, bit=3125)))["notes"][0]
    line = frames(ramp(60), 2)
    line[49] = True, 500_000
    assert "the worst 500 us at pixel 2, bit 1" in verify(exact_vcd(line))["summary"]


def test_a_capture_that_begins_and_ends_inside_a_frame_has_no_fault_for_that(verify):
    samples = sample(frames(ramp(60), 3), 24)
    for cut in range(0, 30, 4):
        found = verify(session(samples[9000 + cut : -9000 - cut], 24))
        assert (found["status"], found["frames"], found["pixels"]) == (0, 1, 20)


def test_what_was_not_seen_is_said(verify):
    notes = " ".join(verify(exact_vcd(frames(bytes(40), 1)))["notes"])
    assert all(words in notes for words in ("No bit was a one", "No reset", "no whole number", "13 pixels"))
    assert "no pixel data" in verify(exact_vcd([(False, 1e6)]))["summary"]


def test_an_inverted_line_is_a_fault_unless_the_chip_or_a_buffer_explains_it(verify):
    plain = frames(bytes(8) + ramp(80), 3, t0h=360, bit=1300)
    inverted = [(not level, ns) for level, ns in plain]
    found = verify(exact_vcd(inverted))
    assert found["status"] == 1 and "rests high" in found["summary"]
    for line in (plain, inverted):
        found = verify(exact_vcd(line), chip="tm1814")
        assert (found["status"], found["t0h"], found["pixels"]) == (0, 360, 20)


def test_a_reset_that_is_missing_altogether_fails(verify):
    line = frames(ramp(60), 4)
    line[960] = line[958][0], 1250 - line[959][1]
    assert "no reset between them" in verify(exact_vcd(line))["summary"]


def test_a_line_that_sticks_high_fails(verify):
    assert verify(exact_vcd([*frames(ramp(60), 2), (True, 50_000)]), as_json=False)["status"] == 1


def test_the_text_ends_with_a_report_that_has_nothing_private_and_the_drawing_marks_the_fault(verify, tmp_path):
    outputs = {"out": {"backend": "ddp", "host": "private.example"}}
    patch = one_chain(
        "ddp", 20, {"outputs": outputs, "web": {"token": "hunter2hunter2hunter2"}}, name="<our> house", chip="ws2812b"
    )
    line = frames(ramp(60), 2)
    line[1] = True, 450
    text = verify(exact_vcd(line), "-o", tmp_path / "a.svg", patch=patch, as_json=False)["stdout"]
    table, report = text.split("For a bug report:")
    assert "250-380 ns" in table and all(word in report for word in ("pixelbridge 0.", "kernel", "board", "OUTSIDE"))
    assert not any(word in report for word in ("private", "hunter2", "house", str(tmp_path)))
    labels = [text.text for text in ElementTree.parse(tmp_path / "a.svg").iter("{http://www.w3.org/2000/svg}text")]
    assert labels[0].startswith("<our> house") and [t[:3] for t in labels if t.endswith(", OUTSIDE")] == ["T0H"]
