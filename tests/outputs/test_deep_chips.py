"""Five-channel and 16-bit chips on each backend that can carry them."""

import itertools
import os
import random
import struct

import pytest

from bridge.cli import main
from bridge.engine.plan import plan_from_text
from tests.outputs.test_spi import SOURCE_MHZ, line_of, spi_patch, transfers
from tests.support.live import wait_for
from tests.support.packets import ddp
from tests.support.pixel_chain import SECOND_HAND, latched, spi_line
from tests.support.simulation import Simulation, as_text, one_chain


def rendered(patch, levels):
    """The output, and the frame that it is given."""
    rig = Simulation(patch | {"outputs": {"out": {"backend": "virtual"}}})
    rig.send(ddp(0, levels), wait=0.1)
    return plan_from_text(as_text(patch)).outputs["out"], rig.shown()


def deep(patch, chip, pixels):
    sheet = SECOND_HAND[chip]
    patch["chains"][0]["source"]["bits"] = sheet.bits
    levels = random.Random(chip).randbytes(pixels * len(sheet.order) * sheet.bits // 8)
    return *rendered(patch, levels), levels


def written(monkeypatch, output, frame):
    calls = []
    with monkeypatch.context() as fakes:
        fakes.setattr(os, "open", lambda *_: 99)
        fakes.setattr(os, "write", lambda fd, data: calls.append(data) or len(data))
        fakes.setattr(os, "close", lambda fd: None)
        fakes.setattr("fcntl.ioctl", lambda *_: 0)
        output.open()
        output.write(frame)
    return next(data for data in calls if len(set(data)) > 1)


@pytest.mark.parametrize("board", SOURCE_MHZ)
@pytest.mark.parametrize("chip", SECOND_HAND)
def test_a_simulated_chain_on_spi_shows_every_bit(monkeypatch, chip, board):
    output, frame, levels = deep(spi_patch(chip, 151, board=board), chip, 151)
    line = spi_line(written(monkeypatch, output, frame), 1e9 / output.plan.encoder.slot + 1, SOURCE_MHZ[board])
    assert latched(chip, 151, line) == [levels]


@pytest.mark.parametrize("chip", SECOND_HAND)
def test_the_pi5_driver_is_given_the_same_bytes_in_its_own_words_and_time_for_the_filling(monkeypatch, chip):
    output, frame, _ = deep(one_chain("ddp", 151, {"outputs": {"out": {"backend": "pi5"}}}, chip=chip), chip, 151)
    words = written(monkeypatch, output, frame)
    wire = b"".join(bytes([g, r, b, w]) for r, g, b, w in struct.iter_unpack("4B", words))
    assert wire.rstrip(b"\0") == frame.rstrip(b"\0") and len(wire) - len(frame) < 4
    assert f"num_leds={len(words) // 4},brightness=0,rgbw" in next(output.notes())
    assert output.timing().period >= len(wire) * 10e-6 + 200e-6 + 300e-6 - 1e-12


@pytest.mark.parametrize(
    ("chip", "expected"),
    [
        ("hd108", bytes(16) + bytes.fromhex("ffff 1234 0001 ffff  ffff 0101 0000 0000")),
        ("apa102-hd", bytes(4) + bytes.fromhex("ff ff0012  e1 00001f")),
        ("mine", bytes(16) + bytes.fromhex("ffff ffff 0001 1234  ffff 0000 0000 0101")),
    ],
)
def test_clocked_chips_get_their_framing(monkeypatch, chip, expected):
    patch = spi_patch(chip, 2, {"chips": {"mine": {"clocked": "HD108", "order": "BGR"}}})
    patch["chains"][0]["source"]["bits"] = 16
    output, frame = rendered(patch, bytes.fromhex("1234 0001 ffff 0101 0000 0000"))
    assert written(monkeypatch, output, frame) == expected + bytes(5)


def test_a_running_bridge_dithers_on_spi_and_a_held_look_comes_to_rest(start_bridge, tmp_path):
    log, patch = tmp_path / "spi", spi_patch("ws2811", 16, {"on_stop": "hold"})
    patch["chains"][0] |= {"dither": True, "interpolate": True, "brightness": 1 / 16}
    bridge = start_bridge(patch, module="tests.support.fake_spidev", env={"SPI_LOG": str(log)})
    bridge.send("ddp", ddp(0, range(48)))
    wait_for(lambda: len(transfers(log)) >= 33)
    assert bridge.status()["outputs"][0]["skipped"] == 0 and bridge.stop() == 0
    *cycles, last = latched("ws2811", 16, line_of(transfers(log)[-33:], "pi4"))
    assert [sum(levels) for levels in zip(*cycles, strict=True)] == [2 * level for level in range(48)]
    assert list(last) == [(level + 8) // 16 for level in range(48)]


def test_waveform_takes_levels_as_deep_as_the_source_and_a_chip_of_the_patchs_own(tmp_path):
    sheet = SECOND_HAND["ucs8904"]
    chip = {key: getattr(sheet, key) for key in ("t0h", "t0l", "t1h", "t1l", "order", "bits")}
    patch = spi_patch("mine", 2, {"chips": {"mine": chip}})
    patch["chains"][0]["source"] |= {"bits": 16, "order": "DRGBW"}
    (tmp_path / "p.yaml").write_text(as_text(patch))
    pixels, vcd = "0001 8000 fffe 1234", tmp_path / "w.vcd"
    assert main(["waveform", str(tmp_path / "p.yaml"), "strip", "--pixels", pixels, "-o", str(vcd)]) == 0
    assert main(["waveform", str(tmp_path / "p.yaml"), "strip", "--pixels", "ff000000,00ff0000", "-o", str(vcd)]) == 2
    changes = [entry.split() for entry in vcd.read_text().split("#")[1:]]
    line = [(now[1] == "1!", int(then[0]) - int(now[0])) for now, then in itertools.pairwise(changes)]
    assert latched("ucs8904", 2, line) == [bytes.fromhex(pixels) + bytes(8)]
