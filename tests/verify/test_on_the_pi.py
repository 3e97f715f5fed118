"""`verify` with no capture: the real drivers, down to their system calls."""

import os
import struct
import subprocess
import sys
import threading

import numpy as np
import pytest

from tests.support.analyser import frames
from tests.support.fake_pi import DPI_CMDLINE, DPI_CONFIG, PI4, PI5
from tests.support.live import wait_for
from tests.support.simulation import as_text, one_chain
from tests.support.spi_bus import SpiBus

BUFSIZ = "sys/module/spidev/parameters/bufsiz"


def on(backend, pixels=20, chip="ws2812d", **settings):
    return one_chain("ddp", pixels, {"outputs": {"out": {"backend": backend, **settings}}}, chip=chip)


class Pi5:
    """Its ws2812-pio driver makes the pulses of what was last written, and a jumper takes them to GPIO 9."""

    def __init__(self, monkeypatch, fake_pi):
        fake_pi.boot(PI5, "dtparam=spi=on\n")
        self.written, self.spoil, self.files, real_open, real_write = [], lambda line: line, fake_pi, os.open, os.write
        self._leds = threading.local()

        def fake_open(path, flags, *more):
            self._leds.is_open = path == "/dev/leds0"
            return real_open(os.devnull if self._leds.is_open else path, flags, *more)

        def fake_write(fd, data):
            if not getattr(self._leds, "is_open", False):
                return real_write(fd, data)
            self.written.append(b"".join(bytes([g, r, b]) for r, g, b, _ in struct.iter_unpack("4B", data)))
            return len(data)

        monkeypatch.setattr(os, "open", fake_open)
        monkeypatch.setattr(os, "write", fake_write)
        self.bus = SpiBus(monkeypatch, mhz=200)
        self.bus.miso = self._pin

    def _pin(self, sent, times):
        if times[1] - times[0] > 50 or len(sent) < 100:  # it is timing itself
            return bytes(len(sent))
        levels, lengths = zip(*self.spoil(frames(wait_for(lambda: self.written)[-1], 1, 375, 875)[1:]), strict=True)
        ends = np.cumsum(lengths)
        return np.packbits(np.array(levels)[np.searchsorted(ends, times % ends[-1], "right")]).tobytes()


@pytest.fixture
def pi5(monkeypatch, fake_pi):
    return Pi5(monkeypatch, fake_pi)


def test_a_jumper_gives_the_pulses_after_the_wiring_is_explained_and_leaves_the_pixels_dark(verify, pi5):
    pi5.files.write(BUFSIZ, "65536")
    found = verify(None, patch=on("pi5", 300, gpio=13))
    assert (found["status"], found["pixels"], found["sample_ns"]) == (0, 300, 40)
    assert (found["t0h"], found["t1h"], found["bit"]) == pytest.approx((375, 875, 1250), abs=4)
    assert found["stderr"].startswith("5 V must never reach") and "GPIO 13 to GPIO 9 (pin 21)" in found["stderr"]
    assert max(pi5.written[0]) <= 3 and not any(pi5.written[-1]) and PI5 in found["report"][1]


def test_a_short_look_says_what_it_cannot_count(verify, pi5):
    found = verify(None, patch=on("pi5", 300))
    assert (found["status"], found["pixels"]) == (0, None)
    assert all(words in " ".join(found["notes"]) for words in ("not counted", "spidev.bufsiz=65536", "level shifter"))


def test_a_pause_inside_the_frame_is_found(verify, pi5):
    pi5.spoil = lambda line: [*line[:301], (False, 20_000), *line[302:]]
    found = verify(None, patch=on("pi5"))
    assert found["status"] == 1 and "rests for only 20 us" in found["summary"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"miso": lambda sent, times: bytes(len(sent))}, "check the jumper"),
        ({"miso": lambda sent, times: b"\xff" * len(sent)}, "check the jumper"),
        ({"slowness": 2.5}, "samples at 10.0 MHz in place of 25"),
        ({"clocks_a_byte": 9}, "samples at 22.2 MHz"),
    ],
)
def test_a_sampler_that_cannot_be_trusted_gives_no_verdict(verify, pi5, fault, words):
    vars(pi5.bus).update(fault)
    found = verify(None, patch=on("pi5"))
    assert found["status"] == 2 and words in found["summary"]


def test_a_look_that_was_held_up_is_thrown_away(verify, pi5):
    pi5.bus.delay = lambda: 0.002 * (len(pi5.bus.transfers) % 2)
    pi5.spoil = lambda line: [(level, ns / 2) for level, ns in line] if pi5.bus.stall else line
    assert verify(None, patch=on("pi5"))["status"] == 0


@pytest.fixture
def looped(monkeypatch, fake_pi):
    fake_pi.boot(PI4, "dtparam=spi=on\ncore_freq=500\ncore_freq_min=500\n")
    bus = SpiBus(monkeypatch)
    bus.miso = lambda sent, times: sent
    return bus


def test_spi_is_judged_by_its_loopback_and_its_time(verify, looped):
    found = verify(None, patch=on("spi", chip="ws2811"))
    assert (found["status"], found["t0h"], found["t1h"], found["bit"], found["pixels"]) == (0, 316, 948, 1264, 20)
    assert "GPIO 10 (pin 19) to GPIO 9" in found["stderr"] and "No single one was timed" in found["notes"][0]


@pytest.mark.parametrize(
    ("chip", "fault", "status", "words"),
    [
        ("ws2811", {"miso": lambda sent, times: bytes(len(sent))}, 2, "check the jumper"),
        ("ws2811", {"miso": lambda sent, times: sent[1:] + b"\0"}, 1, "differ"),
        ("ws2811", {"slowness": 2.5}, 1, "OUTSIDE"),
        ("ws2811", {"clocks_a_byte": 9}, 1, "T1L"),
        ("ws2808f", {"clocks_a_byte": 9}, 0, "INSIDE"),
    ],
)
def test_what_a_loopback_alone_would_miss_is_found(verify, looped, chip, fault, status, words):
    vars(looped).update(fault)
    found = verify(None, patch=on("spi", chip=chip))
    assert found["status"] == status and words in found["summary"]
    assert bool(looped.frames()) != ("slowness" in fault)


def test_dpi_has_its_refresh_measured_and_is_told_what_its_pulses_need(fake_pi, tmp_path):
    fake_pi.write("sys/class/drm/card1-DPI-1/status", "connected")
    fake_pi.write("proc/cmdline", DPI_CMDLINE)
    (fake_pi.boot(PI4, DPI_CONFIG).root / "scans").mkdir()
    (tmp_path / "p.yaml").write_text(as_text(patch := on("dpi", hat="pihat")))
    for slowness, status, words in (("1", 2, "refresh is as planned"), ("2", 1, "in place of 199.90")):
        fake_pi.write("slowness", slowness)
        command = [
            sys.executable,
            "-m",
            "tests.support.fake_drm",
            "verify",
            tmp_path / "p.yaml",
            patch["chains"][0]["name"],
        ]
        done = subprocess.run(command, env=os.environ | {"PI_ROOT": str(fake_pi.root)}, capture_output=True, text=True)
        assert done.returncode == status and words in done.stdout, done


def test_what_cannot_be_measured_here_is_refused_with_the_reason(verify, start_bridge, fake_pi):
    assert "has no wire" in verify(None)["stderr"]
    assert "clock line" in verify(None, patch=on("spi", chip="apa102"))["stderr"]
    assert "dtparam=spi=on" in verify(None, patch=on("pi5"))["stderr"]
    bridge = start_bridge(one_chain("ddp"))
    patch = on("pi5") | {"inputs": {"ddp": {"bind": "127.0.0.1", "port": bridge.ports["ddp"]}}}
    assert "stop it first" in verify(None, patch=patch)["stderr"]
