"""Nothing is sent on a clock that can stretch the pulses. The clocks are from Raspberry Pi's config.txt reference."""

import os
import time

import pytest

from bridge.engine.plan import plan_from_text
from bridge.outputs import OutputError
from tests.support.fake_pi import CM4, CONFIG, PI2, PI3, PI4, PI5, PI400, ZERO2
from tests.support.packets import ramp
from tests.support.pixel_chain import latched, spi_line
from tests.support.simulation import as_text, one_chain

PINNED = "core_freq=500\ncore_freq_min=500\n"


def plan(chip="ws2811", backend="spi", **keys):
    return plan_from_text(
        as_text(one_chain(pixels=4, chip=chip, top={"outputs": {"out": {"backend": backend, **keys}}}))
    )


@pytest.fixture
def send(monkeypatch):
    """Opens the output and writes a frame. Returns the transfer, and the speed that was asked for."""

    def send(chip="ws2811", **keys):
        output, calls = plan(chip, **keys).outputs["out"], []
        with monkeypatch.context() as fakes:
            fakes.setattr(os, "open", lambda *_: 99)
            fakes.setattr("fcntl.ioctl", lambda fd, request, value: calls.append(int.from_bytes(value, "little")))
            fakes.setattr(os, "write", lambda fd, data: calls.append(data) or len(data))
            output.open()
            output.write(ramp(12))
        return calls[-1], next(call for call in reversed(calls) if isinstance(call, int))

    return send


def test_a_stock_pi_4_sends_nothing_and_says_why(fake_pi, send):
    fake_pi.boot(PI4, "dtparam=spi=on\n")
    with pytest.raises(OutputError, match=r"200 and 500 MHz: T0H can be 790 ns .* full white; .*core_freq_min=500"):
        send()
    assert [problem.warning for problem in plan().warnings_on(fake_pi.machine)] == [True]
    assert send(trust_clock=True) and send("apa102") and not plan(trust_clock=True).warnings_on(fake_pi.machine)


@pytest.mark.parametrize(
    ("model", "config", "mhz"),
    [
        (PI4, PINNED, 500),
        (PI4, "\ufeffCORE_FREQ_MIN = 500 # for SPI\r\n", 500),
        (PI4, "core_freq_fixed=1", 500),
        (PI4, "force_turbo=1", 500),
        (PI4, "gpu_freq=600\ncore_freq_min=600", 600),
        (PI4, "core_freq=500\ngpu_freq=750\ncore_freq_min=500", 500),
        (PI4, "hdmi_enable_4kp60=1\ncore_freq_fixed=1", 550),
        (PI4, "include extra.txt", 500),
        (PI4, "[0x1234abcd]\n" + PINNED, 500),
        (PI4, "[board-type=0x11]\n" + PINNED, 500),
        (CM4, "[cm4]\n" + PINNED, 500),
        (CM4, "[pi3]\n[pi4]\n" + PINNED, 500),
        (PI400, "[pi400]\n" + PINNED, 500),
        (PI3, "core_freq=250", 250),
        (PI3, "gpu_freq=250", 250),
        (PI3, "core_freq_fixed=1", 400),
        (ZERO2, "[pi02]\ncore_freq=250", 250),
        (PI2, "", 250),
        (PI2, "core_freq=500\nforce_turbo=1", 500),
        (PI5, "core_freq=1000", 200),
    ],
)
def test_on_a_steady_clock_every_pulse_is_in_its_window(fake_pi, send, model, config, mhz):
    fake_pi.write("boot/firmware/extra.txt", PINNED)
    fake_pi.write("proc/cpuinfo", "Revision\t: c03111\nSerial\t\t: 100000001234abcd\n")
    fake_pi.boot(model, config)
    assert latched("ws2811", 4, spi_line(*send(), mhz)) == [ramp(12)]


@pytest.mark.parametrize(
    ("model", "config"),
    [
        (PI4, "core_freq=500"),
        (PI4, "#core_freq_min=500"),
        (PI4, "gpu_freq=750\ncore_freq_min=500"),
        (PI4, PINNED + "hdmi_enable_4kp60=1"),
        (PI4, "core_freq_fixed=1\ncore_freq_fixed=0"),
        (PI4, "[cm4]\n" + PINNED),
        (PI4, "[none]\n" + PINNED),
        (PI4, "[gpio4=1]\n[pi4]\n" + PINNED),
        (PI4, PINNED + "[EDID=DEL-DELL_U2415]\ncore_freq=750"),
        (PI4, "include config.txt"),
        (PI3, ""),
        (PI3, "[pi3+]\ncore_freq=250"),
        (ZERO2, ""),
        (PI2, "arm_freq=1000\ncore_freq=500"),
    ],
)
def test_a_clock_that_moves_is_refused_until_the_fix_is_rebooted_into(fake_pi, send, model, config):
    fake_pi.boot(model, config)
    with pytest.raises(OutputError, match="nothing is sent"):
        send()
    (problem,) = plan().warnings_on(fake_pi.machine)
    problem.remedy.apply()
    with pytest.raises(OutputError, match=r"since the Pi started: reboot$"):
        send()
    fake_pi.boot()
    mhz = 550 if "4kp60" in config else 500 if model == PI4 else 250
    assert latched("ws2811", 4, spi_line(*send(), mhz)) == [ramp(12)]


@pytest.mark.parametrize("snapshot", [False, True])
def test_only_what_the_pi_started_with_counts(fake_pi, send, snapshot):
    fake_pi.boot(PI4, "")
    if snapshot:
        fake_pi.write("run/pixelbridge-boot/config.txt", "")
    fake_pi.write(CONFIG, PINNED)
    with pytest.raises(OutputError, match=r"reboot$"):
        send()
    fake_pi.boot()
    if snapshot:
        fake_pi.write("run/pixelbridge-boot/config.txt", PINNED)
    else:
        send()
    fake_pi.write(CONFIG, "# nothing\n")
    assert send()


def test_a_card_that_was_edited_in_a_later_time_zone_counts(fake_pi, send):
    fake_pi.boot(PI4, PINNED)
    os.utime(fake_pi.root / CONFIG, (time.time() + 7200,) * 2)
    assert send()


def test_the_advice_fits_the_cause(fake_pi, send):
    fake_pi.boot(PI4)
    with pytest.raises(OutputError, match=r"in a container mount it.*trust_clock: true"):
        send()
    fake_pi.boot(PI4, "core_freq=137\ncore_freq_min=137")
    with pytest.raises(OutputError, match="set `core_mhz: 137`"):
        send("ws2811f", core_mhz=500)


@pytest.mark.parametrize(
    "keys",
    [
        *({"board": board} for board in ("pi3", "pi4", "pi5")),
        {"backend": "serial", "device": "/dev/ttyUSB0", "protocol": "node"},
        {"backend": "pi5"},
        *({"backend": "rpi_ws281x", "board": board, "max_kbps": 1000} for board in ("pi3", "pi4")),
    ],
    ids=str,
)
def test_the_highs_of_the_default_chip_suit_both_parts_that_sell_under_its_name(keys):
    made = plan("ws2812b", **keys)
    signal = made.outputs["out"].signal(made.patch.chains[0])
    # The older part takes 250-550 and 650-950 ns; the V5, 220-380 and 580-1000.
    assert 250 <= signal.t0h <= 380 and 650 <= signal.t1h <= 950 and not made.warnings


def test_where_the_rated_speed_cannot_suit_both_the_warning_names_the_one_that_does():
    (warning,) = plan("ws2812b", "rpi_ws281x", board="pi4").warnings
    assert "T0H is 426 ns (window 250-380)" in warning.message and "`max_kbps: 1000`" in warning.fix


@pytest.mark.parametrize(
    ("board", "bus", "warns"), [("pi4", 0, False), ("pi4", 1, True), ("pi4", 4, True), ("pi5", 4, False)]
)
def test_a_bus_without_dma_is_warned_of(board, bus, warns):
    warnings = plan(board=board, device=f"/dev/spidev{bus}.0").warnings
    assert [f"SPI{bus} has no DMA" in warning.message for warning in warnings] == [True] * warns
