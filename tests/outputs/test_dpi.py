"""The running bridge's display buffers, scanned out into chains that are simulated from the datasheets."""

import ctypes
import itertools
import json
import subprocess

import numpy as np
import pytest

from bridge.chips import CHIPS
from bridge.cli import main
from bridge.engine.plan import plan_from_text
from bridge.outputs.dpi import drm
from bridge.outputs.pacer import Frame
from bridge.outputs.thread_lane import ThreadLane
from bridge.patch import PatchError
from tests.support import needs
from tests.support.fake_pi import DPI_CMDLINE, DPI_CONFIG, PI4
from tests.support.live import wait_for
from tests.support.packets import frame, ramp
from tests.support.pixel_chain import DATASHEETS, SECOND_HAND, WS2812B, dpi_line, latched
from tests.support.simulation import as_text

CORE = list(DATASHEETS)


def rig(chips, lengths, **settings):
    """The pins are out of order, and the chains' channels follow each other."""
    sizes = [pixels * len(CHIPS[chip].order) for chip, pixels in zip(chips, lengths, strict=True)]
    chains = [
        {"name": f"c{n}", "output": "hat", "gpio": 4 + n * 7 % 24, "chip": chip, "pixels": pixels,
         "source": {"protocol": "ddp", "channel": 1 + sum(sizes[:n])}}
        for n, (chip, pixels) in enumerate(zip(chips, lengths, strict=True))
    ]  # fmt: skip
    return {"outputs": {"hat": {"backend": "dpi", "board": "pi4", **settings}}, "chains": chains}


def planned(patch):
    return plan_from_text(as_text(patch)).outputs["hat"]


class Pi:
    def __init__(self, fake_pi, start_bridge):
        self.files, self._start = fake_pi, start_bridge
        fake_pi.write("sys/class/drm/card1-DPI-1/status", "connected")
        fake_pi.write("proc/cmdline", DPI_CMDLINE)
        fake_pi.boot(PI4, DPI_CONFIG)
        (fake_pi.root / "scans").mkdir()

    def start(self, patch):
        self.bridge = self._start(patch, module="tests.support.fake_drm", env={"PI_ROOT": str(self.files.root)})
        return self.bridge

    def scans(self):
        return sorted(self.files.root.glob("scans/*.json"))

    def show(self, levels):
        count = len(self.scans())
        wait_for(lambda: len(self.scans()) > count, doing=lambda: self.bridge.send("ddp", *frame("ddp", levels)))

    def lit(self, chain, scans):
        pictures = [np.load(scan.with_suffix(".npy")) for scan in scans]
        line = dpi_line(pictures, chain["gpio"], **json.loads(scans[0].read_text()))
        return latched(chain["chip"], chain["pixels"], line)


@pytest.fixture
def pi(fake_pi, start_bridge):
    return Pi(fake_pi, start_bridge)


@pytest.mark.parametrize(
    ("chips", "lengths", "width"),
    [
        ((CORE * 5)[:24], [750] * 24, 1886),
        (["ws2811", "ws2811s", "ws2812d", "ws2808f"] * 2, [1, 5, 333, 40, 170, 2, 99, 1658], 1920),
    ],
    ids=["24 of all five chips", "in FPP's mode"],
)
def test_every_lane_shows_its_colours_over_back_to_back_frames(pi, chips, lengths, width):
    patch = rig(chips, lengths) | {"frame_deadline": 1}  # a busy machine may hold up this test in mid-frame
    bridge, frames = pi.start(patch), [np.random.default_rng(seed).bytes(3 * sum(lengths)) for seed in (1, 2)]
    wait_for(lambda: len(pi.scans()) == 2)  # every pin low, and then black
    for levels in frames:
        pi.show(levels)
    assert bridge.stop() == 0
    first, _, *shown, _, last = pi.scans()
    assert [np.load(scan.with_suffix(".npy")).any() for scan in (first, last)] == [False, False]
    assert np.load(first.with_suffix(".npy")).shape[1] == width
    for chain in patch["chains"]:
        start = chain["source"]["channel"] - 1
        assert pi.lit(chain, shown) == [levels[start : start + 3 * chain["pixels"]] for levels in frames]


def test_a_sender_faster_than_the_display_tears_no_frame_and_its_last_is_shown(pi):
    patch = rig(["ws2811"], [400])
    bridge, (chain,), levels = pi.start(patch), patch["chains"], itertools.cycle(range(1, 255))

    def flood():
        for _ in range(5):
            bridge.send("ddp", *frame("ddp", bytes([next(levels)]) * 1200))

    wait_for(lambda: len(pi.scans()) > 12, doing=flood)
    bridge.send("ddp", *frame("ddp", b"\xff" * 1200))
    wait_for(lambda: pi.lit(chain, pi.scans()[-1:]) == [b"\xff" * 1200])
    assert {len(set(look)) for look in pi.lit(chain, pi.scans()[:13])} == {1}
    assert bridge.status()["outputs"][0]["skipped"] > 0


@pytest.mark.parametrize("pixels", [30, 300], ids=["in the same mode", "in another"])
def test_a_reload_darkens_the_pin_that_a_chain_leaves_and_then_rests_it(pi, pixels):
    patch = rig(["ws2811", "ws2811"], [20, 20])
    bridge, left = pi.start(patch), dict(patch["chains"][1])
    wait_for(lambda: len(pi.scans()) == 2)
    pi.show(ramp(120))
    moved = patch["chains"][1] = left | {"gpio": 27, "pixels": pixels}
    bridge.reload(patch)
    wait_for(
        lambda: pi.lit(moved, pi.scans()[-1:]) == [ramp(960)[60 : 60 + 3 * pixels]],
        doing=lambda: bridge.send("ddp", *frame("ddp", ramp(960))),
    )
    looks = [pi.lit(left, [scan]) for scan in pi.scans()]
    assert [look for look in looks if look][-1] == [bytes(60)] and looks[-1] == []


@pytest.mark.parametrize(
    ("fault", "words"),
    [("desktop", "another program controls"), ("forced-off", "video=DPI-1"), ("stuck", "stopped scanning")],
)
def test_a_display_that_is_not_to_be_had_is_named_and_taken_once_it_is(pi, fault, words):
    pi.files.write(fault, "")
    bridge = pi.start(rig(["ws2811"], [10]))
    bridge.wait_for_log(words)
    (pi.files.root / fault).unlink()
    wait_for(lambda: bridge.status()["outputs"][0]["state"] == "up")


def test_a_supply_is_not_free_until_the_darker_frame_has_been_scanned_out():
    lane = ThreadLane(output := planned(rig(["ws2811"], [750])))
    for amps in (9.0, 1.0):
        lane.pacer.writing = Frame(output, timing := output.timing(), b"", {"psu": amps})
        lane.pacer.wrote(100 - timing.period, 100, timing.period, timing.settle)
    assert [lane.may_draw("psu", 100 + seconds) for seconds in (0.022, 0.024)] == [9, 1]  # 22.5 ms on the wire


def test_24_chains_of_750_mixed_pixels_plan_at_35_frames_a_second_and_check_says_that_the_mode_is_untried():
    output = planned(rig((CORE * 5)[:24], [750] * 24))
    assert output.timing().max_fps >= 35 and "untried" in next(output.notes())
    assert "untried" not in next(planned(rig(["ws2811", "ws2812d", "ws2812b"], [750] * 3)).notes())


@pytest.mark.parametrize("chip", [name for name, chip in CHIPS.items() if chip.pulses])
def test_every_one_wire_chip_is_planned_inside_its_windows(chip):
    output = planned(rig([chip], [100]))
    assert min(check.margin for check in output.signal(output.chains[0]).checks(CHIPS[chip])) >= 0


@pytest.mark.parametrize("chip", [*CORE, *WS2812B, *SECOND_HAND])
def test_the_waveform_is_the_scanned_pin(chip):
    output = planned(rig([chip], [41]))
    (chain,), mode = output.chains, output.raster.mode
    output.raster.prepare(picture := np.ones((mode.height, mode.width), np.uint32))
    output.raster.draw(picture, [data := ramp(chain.size)])
    scanned = dpi_line([picture], 4, 38_400, mode.width + 1, mode.height + mode.blank_lines)
    assert len(latched(chip, 41, scanned)) == 1
    assert [ns for _, ns in output.line(chain, data)][:-1] == pytest.approx([ns for _, ns in scanned[1:-1]])


def scanned_pin(output, frames=1):
    (chain,), mode = output.chains, output.raster.mode
    output.raster.prepare(picture := np.ones((mode.height, mode.width), np.uint32))
    output.raster.draw(picture, [ramp(chain.size)])
    return picture, dpi_line([picture] * frames, 4, 38_400, mode.width + 1, mode.height + mode.blank_lines)


def test_the_picture_begins_with_black_lines_which_cost_no_frame_rate():
    picture, _ = scanned_pin(output := planned(rig(["ws2811"], [750])))
    assert [bool(line.any()) for line in picture[:3]] == [False, False, True]
    assert round(output.timing().max_fps, 1) == 43.6 and not any("proven" in note for note in output.notes())


@pytest.mark.parametrize("chip", [*CORE, *WS2812B])
def test_on_a_pi_4_no_pulse_leaves_its_window_when_each_edge_waits_for_the_crystal(chip):
    output, tick = planned(rig([chip], [200])), 1000 / 54
    levels, lengths = zip(*scanned_pin(output, frames=2)[1], strict=True)
    real = np.diff(np.ceil(np.cumsum([0, *lengths]) / tick) * tick)
    sheet, highs, lows = (DATASHEETS | WS2812B)[chip], real[1::2], real[2::2]
    is_one, is_bit = highs >= sheet.t1h[0], lows < sheet.reset
    seen = {
        "T0H": (highs[~is_one], sheet.t0h), "T1H": (highs[is_one], sheet.t1h),
        "T0L": (lows[~is_one & is_bit], sheet.t0l), "T1L": (lows[is_one & is_bit], sheet.t1l),
    }  # fmt: skip
    printed = {check.pulse: check.margin for check in output.signal(output.chains[0]).checks(CHIPS[chip])}
    for pulse, (ns, (least, most)) in seen.items():
        assert 0 <= printed[pulse] <= min(ns.min() - least, most - ns.max()) + 1e-3, pulse
    assert levels[0] == 0 and (chip != "ws2808f" or (highs + lows).min() >= 1250)


def test_the_margins_of_a_pi_4_are_smaller_and_a_chain_too_long_for_a_slower_bit_gets_a_warning():
    def margin(board):
        output = planned(rig(["ws2812b"], [10], board=board))
        return round(min(check.margin for check in output.signal(output.chains[0]).checks(CHIPS["ws2812b"])))

    assert (margin("pi3"), margin("pi5"), margin("pi4") < 41) == (41, 41, True)
    assert not plan_from_text(as_text(rig(["ws2808f"], [1000]))).warnings
    (warning,) = plan_from_text(as_text(rig(["ws2808f"], [1658]))).warnings
    assert "period is 1241 ns" in warning.message


@pytest.mark.parametrize(("pixels", "fps", "refresh"), [(750, 40, 40), (300, 40, 80), (300, 20, 100), (10, 30, 180)])
def test_the_refresh_is_a_whole_multiple_of_the_shows_rate(pixels, fps, refresh):
    output = planned(rig(["ws2811"], [pixels], fps=fps))
    _, line = scanned_pin(output, frames=2)
    assert len(latched("ws2811", pixels, line)) == 2
    assert refresh <= 2e9 / sum(ns for _, ns in line) < 1 / (1 / refresh - 51e-6)  # to within a line


def test_a_show_faster_than_the_chain_allows_gets_a_warning_and_the_fastest_refresh():
    plan = plan_from_text(as_text(rig(["ws2811"], [1000], fps=40)))
    assert "allows only 32.9" in plan.warnings[0].message and plan.outputs["hat"].timing().max_fps > 32


def test_a_display_that_keeps_another_time_is_a_finding_and_one_that_would_whiten_black_is_stopped(pi):
    bridge, levels = pi.start(rig(["ws2811"], [10])), itertools.cycle(range(256))

    def output():
        bridge.send("ddp", *frame("ddp", bytes([next(levels)]) * 30))
        return bridge.status()["outputs"][0]

    rate = wait_for(lambda: (rate := output()["rate"])["measured_hz"] and rate)
    assert rate == {"of": "refresh", "planned_hz": 199.896, "measured_hz": pytest.approx(199.896, rel=1e-3)}
    pi.files.write("slowness", "1.02")
    assert "in place of 199.90" in wait_for(lambda: bridge.findings().get("wrong_rate"), doing=output)["message"]
    assert output()["faults"] == 0
    pi.files.write("slowness", "2")
    assert "T0H would be" in wait_for(lambda: output()["error"])
    pi.files.write("slowness", "1")
    wait_for(lambda: output()["state"] == "up")


def test_a_hat_gives_its_ports_pins_in_order(tmp_path, capsys):
    patch = rig(["ws2811"] * 3, [1] * 3, hat="rPi-28D")
    for chain in patch["chains"][:2]:
        del chain["gpio"]
    (file := tmp_path / "patch.yaml").write_text(as_text(patch | {"chains": patch["chains"][:2]}))
    assert main(["check", str(file), "--json", "--strict"]) == 0
    assert [chain["gpio"] for chain in json.loads(capsys.readouterr().out)["chains"]] == [18, 19]
    with pytest.raises(PatchError, match="GPIO 18 is also the pin of 'c0'"):
        planned(patch)
    patch["chains"][1]["name"], patch["chains"][2]["gpio"] = "port-3", 12
    assert [warning.message for warning in plan_from_text(as_text(patch)).warnings] == [
        "it is on port 2 of the hat",
        "the hat rpi-28d has no port on GPIO 12",
    ]


@pytest.mark.parametrize(
    ("settings", "keys", "other", "words"),
    [
        ({}, {"gpio": 2}, None, "no data on GPIO 2"),
        ({}, {"gpio": None}, None, "has no pin"),
        ({}, {"gpio": 4}, None, "also the pin"),
        ({"hat": "rpi-mfc"}, {"gpio": None}, None, "only 1 port"),
        ({"board": "pi2"}, {}, None, "Pi 3, 4 or 5"),
        ({}, {"chip": "apa102"}, None, "needs a clock"),
        ({}, {"chip": "ws2811-400k"}, None, "share one bit time"),
        ({}, {"pixels": 1659}, None, "carries 1658"),
        ({}, {}, {"backend": "spi", "board": "pi4"}, r"SPI0 \(GPIO 7-11\)"),
        ({}, {}, {"backend": "rpi_ws281x", "board": "pi4"}, "takes them all"),
        ({}, {}, {"backend": "pi5"}, "takes them all"),
        ({}, {}, {"backend": "serial", "device": "/dev/serial0"}, "USB adapter"),
        ({}, {"gpio": 5}, {"backend": "dpi", "hat": "pihat"}, "same device"),
    ],
)
def test_what_cannot_work_is_an_error_in_the_patch(settings, keys, other, words):
    patch = rig(["ws2811"] * 2, [1] * 2, **settings)
    patch["chains"][1] |= keys
    if other:
        patch["outputs"]["other"] = other
        patch["chains"].append({"name": "x", "output": "other", "pixels": 1, "source": {"protocol": "ddp"}})
    with pytest.raises(PatchError, match=words):
        planned(patch)


REQUESTS = {
    drm.GetResources: ("card_res", "GETRESOURCES"), drm.SetCrtc: ("crtc", "SETCRTC"),
    drm.GetEncoder: ("get_encoder", "GETENCODER"), drm.GetConnector: ("get_connector", "GETCONNECTOR"),
    drm.AddFramebuffer: ("fb_cmd", "ADDFB"), drm.PageFlip: ("crtc_page_flip", "PAGE_FLIP"),
    drm.CreateDumb: ("create_dumb", "CREATE_DUMB"), drm.MapDumb: ("map_dumb", "MAP_DUMB"),
}  # fmt: skip


@pytest.mark.parametrize("target", ["arm-linux-gnueabihf", "aarch64-linux-gnu"])
def test_the_ioctls_are_laid_out_as_in_the_kernels_headers(target):
    needs.programs("clang")
    folder = f"/usr/{target}/include"
    needs.files(f"{folder}/linux/types.h", "/usr/include/libdrm/drm.h")
    assert set(REQUESTS) == set(drm.Request.__subclasses__())
    facts = {
        "DRM_IOCTL_SET_MASTER": drm.SET_MASTER, "DRM_IOCTL_DROP_MASTER": drm.DROP_MASTER,
        "DRM_MODE_PAGE_FLIP_EVENT": drm.FLIP_WITH_EVENT, "DRM_EVENT_FLIP_COMPLETE": drm.FLIP_COMPLETE,
        "(DRM_MODE_FLAG_PHSYNC | DRM_MODE_FLAG_PVSYNC)": drm.POSITIVE_SYNCS,
        **{f"DRM_MODE_CONNECTOR_{name.upper()}": number for name, number in drm.CONNECTOR_TYPES.items()},
        **{f"DRM_IOCTL_MODE_{name}": kind.code() for kind, (_, name) in REQUESTS.items()},
    }  # fmt: skip
    structs = {kind: f"mode_{name}" for kind, (name, _) in REQUESTS.items()}
    for kind, name in (structs | {drm.ModeInfo: "mode_modeinfo", drm.Event: "event_vblank"}).items():
        facts[f"sizeof(struct drm_{name})"] = ctypes.sizeof(kind)
        for field, _ in kind._fields_:
            member = f"base.{field}" if kind is drm.Event and field in ("type", "length") else field
            facts[f"__builtin_offsetof(struct drm_{name}, {member})"] = getattr(kind, field).offset
            facts[f"sizeof(((struct drm_{name} *)0)->{member})"] = getattr(kind, field).size
    source = "#include <drm.h>\n" + "".join(f'_Static_assert({fact} == {n}u, "");\n' for fact, n in facts.items())
    command = ["clang", f"--target={target}", "-nostdinc", f"-I{folder}", "-I/usr/include/libdrm", "-fsyntax-only"]
    result = subprocess.run([*command, "-xc", "-"], input=source, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
