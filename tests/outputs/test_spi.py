import itertools
import json
import os
import re
import shutil
import subprocess

import pytest

from bridge.chips import CHIPS
from bridge.engine.plan import plan_from_text
from bridge.outputs import OutputError
from bridge.outputs.machine import Machine
from bridge.patch import PatchError
from bridge.wire.spi_encoding import solve
from tests.support import needs
from tests.support.live import pixelbridge, wait_for
from tests.support.packets import ddp, ramp
from tests.support.pixel_chain import DATASHEETS, WS2812B, OutOfWindowError, latched, spi_line
from tests.support.simulation import as_text, one_chain

SOURCE_MHZ = {"pi3": 250, "pi4": 500, "pi5": 200}


def spi_patch(chip, pixels=8, top=None, **settings):
    output = {"backend": "spi", "device": "/dev/spidev0.0", "board": "pi4"} | settings
    return one_chain("ddp", pixels, {"outputs": {"out": output}, **(top or {})}, chip=chip)


def output_of(patch):
    return plan_from_text(as_text(patch)).outputs["out"]


def transfers(log):
    return [json.loads(line) for line in log.read_text().split("\n")[:-1]] if log.exists() else []


def line_of(made, board):
    """The worst case: no pause at all between one transfer and the next."""
    return [level for t in made for level in spi_line(bytes.fromhex(t["data"]), t["speed"], SOURCE_MHZ[board])]


@pytest.mark.parametrize("board", SOURCE_MHZ)
@pytest.mark.parametrize("chip", DATASHEETS | WS2812B)
def test_a_simulated_chain_shows_what_the_running_bridge_hands_to_spidev(start_bridge, tmp_path, chip, board):
    log, sent = tmp_path / "spi", [bytes(24)]
    bridge = start_bridge(spi_patch(chip, board=board), module="tests.support.fake_spidev", env={"SPI_LOG": str(log)})

    def send_more():
        for _ in range(20):
            sent.append(os.urandom(24))
            bridge.send("ddp", ddp(0, sent[-1]))

    wait_for(lambda: len(transfers(log)) >= 40, doing=send_more)
    wait_for(lambda: latched(chip, 8, line_of(transfers(log)[-1:], board)) == sent[-1:])
    assert bridge.stop() == 0
    assert {(t["mode"], t["bits"]) for t in transfers(log)} == {(0, 8)}
    shown = latched(chip, 8, line_of(transfers(log), board))
    assert len(shown) == len(transfers(log)) and shown[-2:] == [sent[-1], bytes(24)]
    order = [sent.index(frame) for frame in shown[:-1]]
    assert order == sorted(order)


@pytest.mark.parametrize("chip", ["ws2811", "ws2811f", "ws2811s", "ws2808f"])
def test_the_simulated_chain_rejects_the_usual_waveform(chip):
    line = [(False, 3e5), *[(True, 417), (False, 833), (True, 833), (False, 417)] * 12, (False, 3e5)]
    assert latched("ws2812d", 1, line) == [b"\x55" * 3]
    with pytest.raises(OutOfWindowError):
        latched(chip, 1, line)


@pytest.mark.parametrize("mhz", SOURCE_MHZ.values())
def test_every_chip_solves_and_the_core_ones_are_byte_aligned_where_they_can_be(mhz):
    found = {name: solve(chip.pulses, mhz, 800) for name, chip in CHIPS.items() if chip.pulses}
    assert all(encoding and encoding.bit >= 1250 for encoding in found.values())
    assert [name for name in DATASHEETS if found[name].slots not in (4, 8)] == ["ws2811f"]


def test_only_the_patch_can_ask_for_more_than_800_kbit():
    assert output_of(spi_patch("ws2811", 1024)).timing().max_fps == pytest.approx(31.1, abs=1.1)
    assert output_of(spi_patch("ws2811", 1024, max_kbps=1000)).timing().max_fps > 37


def test_a_patch_can_define_its_own_chip():
    own = {"t0h": [500, 600], "t0l": [1400, 1800], "t1h": [1500, 1700], "t1l": [500, 600], "reset_us": 900}
    output = output_of(spi_patch("mine", top={"chips": {"mine": own}}))
    signal = output.signal(output.chains[0])
    assert 500 <= signal.t0h <= 600 and 1500 <= signal.t1h <= 1700 and signal.reset > 900_000
    with pytest.raises(PatchError, match="no SPI clock"):
        output_of(spi_patch("mine", top={"chips": {"mine": own | {"t1l": [5000, 5001]}}}))


@pytest.fixture
def written(monkeypatch):
    """Sends one frame through an output, and returns what reaches the write call."""

    def send(patch, frame):
        output, calls = output_of(patch), []
        with monkeypatch.context() as fakes:
            fakes.setattr(os, "open", lambda *_: 99)
            fakes.setattr("fcntl.ioctl", lambda *_: 0)
            fakes.setattr(os, "write", lambda fd, data: calls.append(data) or len(data))
            output.open()
            output.write(frame)
        return [data for data in calls if len(set(data)) > 1]  # the others only time the clock

    return send


def test_clocked_chips_get_their_framing(written):
    assert written(spi_patch("apa102", 2), b"abcdef") == [bytes(4) + b"\xffabc\xffdef" + bytes(5)]
    assert written(spi_patch("ws2801", 2), b"abcdef") == [b"abcdef"]
    assert output_of(spi_patch("ws2801", 2)).timing().settle == 500e-6


def test_an_hd108_chain_ends_with_a_clock_for_each_pixel(written):
    (transfer,) = written(spi_patch("hd108", 400), b"\1" * 2400)
    assert 8 * (len(transfer) - 16 - 400 * 8) >= 400


def test_a_short_frame_is_padded_to_the_length_that_gets_dma(written):
    assert len(written(spi_patch("ws2812d", 1), b"abc")[0]) >= 96


def test_a_tm1814_gets_its_currents_first_on_an_inverted_line():
    patch = spi_patch("tm1814", 1, inverter=True)
    patch["chains"][0]["ma_per_channel"] = 10
    output = output_of(patch)
    line = list(output.line(output.chains[0], b"\x80\0\0\1"))
    bits = "".join("1" if ns >= 650 else "0" for high, ns in line if not high)
    assert line[0][0] and int(bits, 2).to_bytes(12) == bytes([7] * 4 + [248] * 4) + b"\x80\0\0\1"


def test_a_frame_beyond_bufsiz_is_refused_with_the_setting_and_never_split(start_bridge, tmp_path):
    env = {"SPI_LOG": str(tmp_path / "spi"), "SPI_BUFSIZ": "4096"}
    bridge = start_bridge(spi_patch("ws2811", 1024), module="tests.support.fake_spidev", env=env)
    assert "spidev.bufsiz=65536" in wait_for(lambda: bridge.findings().get("output_down"))["fix"]
    assert transfers(tmp_path / "spi") == []


def test_a_frame_beyond_one_dma_transfer_is_a_patch_error():
    with pytest.raises(PatchError, match="one transfer carries 65532"):
        output_of(spi_patch("ws2811", 6000))


@pytest.mark.parametrize("backend", ["spi", "serial", "pi5"])
def test_no_backend_writes_to_an_ordinary_file(tmp_path, backend):
    (tmp_path / "leds0").write_text("precious")
    output = output_of(one_chain(top={"outputs": {"out": {"backend": backend, "device": str(tmp_path / "leds0")}}}))
    with pytest.raises(OutputError, match="not a device"):
        output.open()
    assert (tmp_path / "leds0").read_text() == "precious"


@pytest.mark.parametrize(
    ("model", "board", "config", "warns"),
    [
        ("Raspberry Pi 4 Model B", "pi4", "", True),
        ("Raspberry Pi 4 Model B", "pi4", "core_freq=500", True),
        ("Raspberry Pi 4 Model B", "pi4", "[pi4]\ncore_freq=500\ncore_freq_min=500 # SPI", False),
        ("Raspberry Pi 4 Model B", "pi4", "[pi3]\ncore_freq=500\ncore_freq_min=500", True),
        ("Raspberry Pi 3 Model B", "pi3", "", True),
        ("Raspberry Pi 3 Model B", "pi3", "core_freq=250", False),
        ("Raspberry Pi 5 Model B", "pi5", "", False),
    ],
)
def test_an_unpinned_core_clock_is_warned_of(tmp_path, model, board, config, warns):
    for name, text in {"proc/device-tree/model": model + "\0", "boot/firmware/config.txt": config}.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    problems = output_of(spi_patch("ws2811", board=board)).inspect(Machine(tmp_path))
    assert any("core_freq_min=" in problem.fix for problem in problems) == warns


def waveform(tmp_path, patch, *arguments, name="line.vcd"):
    (tmp_path / "p.yaml").write_text(as_text(patch))
    result = pixelbridge("waveform", tmp_path / "p.yaml", "strip", *arguments, "-o", tmp_path / name)
    assert result.returncode == 0, result.stderr
    return tmp_path / name


@pytest.mark.parametrize(
    "output", [{}, {"backend": "serial", "device": "/dev/ttyUSB0", "protocol": "node"}], ids=["spi", "node"]
)
@pytest.mark.parametrize("chip", DATASHEETS)
def test_the_vcd_drives_a_simulated_chain(tmp_path, chip, output):
    patch = spi_patch(chip, 3) | ({"outputs": {"out": output}} if output else {})
    text = waveform(tmp_path, patch, "--pixels", ramp(6).hex(), "--frames", "3").read_text()
    assert "$timescale 1ns" in text and text.count("$var") == 1
    changes = re.findall(r"#(\d+)\n(?:([01])!)?", text)
    line = [(level == "1", int(end) - int(start)) for (start, level), (end, _) in itertools.pairwise(changes)]
    assert latched(chip, 3, line) == [ramp(6) + bytes(3)] * 3


def test_sigrok_decodes_the_vcd(tmp_path):
    needs.programs("sigrok-cli")
    path = waveform(tmp_path, spi_patch("ws2812d", 2), "--pixels", "112233ff0080")
    command = [
        shutil.which("sigrok-cli"),
        "-I",
        "vcd",
        "-i",
        path,
        "-P",
        "rgb_led_ws281x:din=data",
        "-A",
        "rgb_led_ws281x=rgb",
    ]
    assert re.findall("#(......)", subprocess.run(command, capture_output=True, text=True).stdout) == [
        "112233",
        "ff0080",
    ]


def test_the_svg_marks_a_pulse_outside_its_window_and_keeps_names_as_text(tmp_path):
    patch = one_chain(chip="<b>", top={"outputs": {"out": {"backend": "pi5"}}})
    patch["chips"] = {"<b>": {"t0h": [200, 300], "t0l": [800, 900], "t1h": [800, 900], "t1l": [300, 400]}}
    svg = waveform(tmp_path, patch, name="line.svg").read_text()
    assert "T0H 375 ns, window 200-300, OUTSIDE by 75" in svg and "&lt;b&gt;" in svg
