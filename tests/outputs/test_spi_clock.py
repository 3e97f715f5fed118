"""The guard against a core clock that slows while the show runs."""

import contextlib
import itertools
import random
import subprocess
import sys
import time

import pytest

from bridge.outputs import OutputError
from bridge.outputs.spi.stopwatch import Stopwatch
from tests.outputs.test_spi import output_of, spi_patch, transfers
from tests.support.live import repeating, wait_for
from tests.support.packets import ddp, ramp
from tests.support.pixel_chain import DATASHEETS, WS2812B, OutOfWindowError, latched
from tests.support.spi_bus import SpiBus

RETRY = 0.5  # the lane's slowest


class Show:
    """Does what the output's lane does, on the bus's clock."""

    def __init__(self, monkeypatch, chip="ws2812b", pixels=30):
        self.bus, self.chip, self.pixels = SpiBus(monkeypatch), chip, pixels
        self.output, self.is_open, self.errors = output_of(spi_patch(chip, pixels)), False, []

    def play(self, seconds, fps=40):
        until = self.bus.now + seconds
        while (began := self.bus.now) < until:
            try:
                if not self.is_open:
                    self.output.open()
                self.is_open = True
                self.output.write(b"\x55" * 3 * self.pixels)
                self.bus.now = max(self.bus.now, began + 1 / fps)
            except OutputError as error:
                self.output.close()
                self.is_open, self.bus.now = False, self.bus.now + RETRY
                self.errors.append(str(error))

    def looks(self, since):
        """When each frame began, and its first level; None for one outside the chip's windows."""
        found = []
        for at, line in (frame for frame in self.bus.frames() if frame[0] >= since):
            try:
                found.append((at - since, latched(self.chip, self.pixels, line)[0][0]))
            except OutOfWindowError:
                found.append((at - since, None))
        return found


@pytest.mark.parametrize(
    ("chip", "pixels", "mhz", "fps"),
    [
        *((chip, 8, 200, 40) for chip in DATASHEETS | WS2812B),
        *(("ws2812b", pixels, mhz, 10) for pixels in (1, 300) for mhz in (100, 250, 333, 400)),
        ("ws2812b", 8, 400, 2),
    ],
)
def test_a_slow_clock_ends_in_black_within_a_second_and_the_show_is_back_within_five(
    monkeypatch, chip, pixels, mhz, fps
):
    show = Show(monkeypatch, chip, pixels)
    show.play(0.7, fps)
    slowed_at, show.bus.slowness = show.bus.now, 500 / mhz
    show.play(5, fps)
    looks = show.looks(slowed_at)
    assert [level for _, level in looks] == [None] * (len(looks) - 1) + [0] and looks[-1][0] < 1
    assert all("T0H would be" in error and "low voltage" in error for error in show.errors) and show.errors
    rate = show.output.rate()
    assert rate.measured_hz / rate.planned_hz == pytest.approx(mhz / 500, rel=0.02)
    recovered_at, show.bus.slowness = show.bus.now, 1
    show.play(0.2, fps)
    assert show.looks(recovered_at)[0][0] < 5 and {level for _, level in show.looks(recovered_at)} == {0x55}


@pytest.mark.parametrize("chip", ["ws2812b", "ws2812d", "ws2811f"])
def test_black_is_sent_however_slow_the_clock_is(monkeypatch, chip):
    show = Show(monkeypatch, chip, 1)
    for hundredths in range(130, 500, 7):
        show.bus.slowness = 1
        show.play(0.6)
        show.bus.slowness, show.bus.transfers = hundredths / 100, []
        show.play(1)
        _, line = show.bus.frames()[-1]
        highs = {sum(ns for _, ns in run) for level, run in itertools.groupby(line, lambda slot: slot[0]) if level}
        assert len(highs) == 1 and highs.pop() <= (DATASHEETS | WS2812B)[chip].t0h[1]


@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_clock_that_is_a_fifth_slow_is_noticed_though_the_witness_is_often_held_up(monkeypatch, from_the_start):
    show, dice = Show(monkeypatch), random.Random(3)
    show.bus.delay = lambda: dice.uniform(0, 0.0002)
    monkeypatch.setattr(Stopwatch, "time_with_stall", lambda watch, call: (watch.time(call), dice.uniform(0, 0.008)))
    show.play(0 if from_the_start else 1)
    show.bus.slowness = 1.25
    show.play(1)
    assert show.errors and bool(show.bus.frames()) != from_the_start


def test_a_clock_that_is_slow_from_the_start_gets_no_pulse(monkeypatch):
    show = Show(monkeypatch)
    show.bus.slowness = 2.5
    show.play(3)
    assert show.bus.frames() == [] and "runs at 2.5" in show.errors[-1]


def test_a_still_picture_is_never_repeated_on_a_slow_clock(monkeypatch):
    show = Show(monkeypatch)
    show.play(3, fps=1)
    slowed_at, show.bus.slowness = show.bus.now, 2.5
    show.play(3, fps=1)
    assert [level for _, level in show.looks(slowed_at)] == [0]


DELAYS = {
    "always late": lambda dice: 0.006,
    "a crowd": lambda dice: dice.expovariate(100),
    "pauses": lambda dice: dice.choice([0, 0.05, 2]),
}


@pytest.mark.parametrize("delay", DELAYS)
def test_a_busy_machine_is_no_slow_clock_nor_does_it_hide_the_end_of_one(monkeypatch, delay):
    show, dice = Show(monkeypatch), random.Random(1)
    show.bus.delay = lambda: DELAYS[delay](dice)
    show.play(300)
    assert show.errors == []
    show.bus.slowness, show.bus.delay = 2.5, lambda: 0
    show.play(2)
    sent, show.bus.delay = len(show.bus.transfers), lambda: DELAYS[delay](dice)
    show.play(60)
    assert not any(any(data) for _, data, _ in show.bus.transfers[sent:])
    show.bus.slowness = 1
    show.play(20)
    assert show.is_open


def test_a_rest_after_each_byte_is_no_slow_clock_and_shows_in_the_rate(monkeypatch):
    show = Show(monkeypatch, pixels=300)
    show.bus.clocks_a_byte = 9
    show.play(5)
    rate = show.output.rate()
    assert show.errors == [] and rate.planned_hz / rate.measured_hz == pytest.approx(9 / 8, abs=0.01)


def test_a_long_chain_is_timed_by_its_own_frames(monkeypatch):
    show = Show(monkeypatch, pixels=300)
    show.play(0.1)
    show.bus.transfers.clear()
    show.play(5)
    assert all(any(data) for _, data, _ in show.bus.transfers)


@pytest.fixture
def running(start_bridge, tmp_path):
    (slowness := tmp_path / "slowness").write_text("1")
    env = {"SPI_LOG": str(tmp_path / "spi"), "SPI_SLOWNESS": str(slowness)}
    bridge = start_bridge(spi_patch("ws2812b", 30), module="tests.support.fake_spidev", env=env)
    with repeating(lambda n: bridge.send("ddp", ddp(0, bytes([n % 256]) + ramp(89))), 0.025):
        wait_for(lambda: len(transfers(tmp_path / "spi")) > 3)
        yield bridge, slowness


def test_the_running_bridge_says_why_it_has_stopped_and_comes_back(running):
    bridge, slowness = running

    def output():
        return bridge.status()["outputs"][0]

    assert (output()["rate"]["of"], output()["rate"]["planned_hz"]) == ("clock", 6_250_000)
    slowness.write_text("2.5")
    assert "vcgencmd get_throttled" in wait_for(lambda: output()["error"])
    wait_for(lambda: output()["rate"]["measured_hz"] == pytest.approx(2_500_000, rel=0.1))
    slowness.write_text("0.625")  # a Pi 3 that has gone from 250 to 400 MHz
    assert "too short" in wait_for(lambda: bridge.findings().get("wrong_rate"))["message"]
    assert output()["state"] == "up"


def test_real_contention_and_pauses_do_not_trip_it(running):
    bridge, dice = running[0], random.Random(2)
    spin = "import time\nend = time.monotonic() + 20\nwhile time.monotonic() < end: pass"
    with contextlib.ExitStack() as stack:
        for _ in range(3):
            stack.callback(stack.enter_context(subprocess.Popen([sys.executable, "-c", spin])).kill)
        for running_for, paused_for in [(0.005, 0.045)] * 20 + [
            (dice.random() / 50, dice.random() / 10) for _ in range(30)
        ]:
            time.sleep(running_for)
            with bridge.paused():
                time.sleep(paused_for)
    (output,) = bridge.status()["outputs"]
    assert (output["state"], output["faults"]) == ("up", 0) and output["frames"] > 10
