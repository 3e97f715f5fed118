"""rpi_ws281x against its real compiled module, and the Pi 5 driver at its write call."""

import ctypes
import os
import threading

import pytest

from bridge.engine.plan import plan_from_text
from bridge.outputs import OutputError, ws281x_driver
from bridge.outputs.machine import Machine
from bridge.patch import PatchError
from tests.support import needs
from tests.support.live import DdpSink, wait_for
from tests.support.packets import ramp, sacn
from tests.support.simulation import as_text, one_chain


def pi_patch(*outputs, chip="ws2812d", pixels=2, backend="rpi_ws281x"):
    patch = one_chain(pixels=pixels, chip=chip, output="o{n}", repeat=len(outputs))
    return patch | {"outputs": {f"o{n}": {"backend": backend, **keys} for n, keys in enumerate(outputs, 1)}}


def plan(*outputs, **keys):
    return plan_from_text(as_text(pi_patch(*outputs, **keys)))


def test_a_failed_init_is_explained_once_and_crashes_nothing(start_bridge):
    needs.module("_rpi_ws281x")
    if Machine().board:
        pytest.skip("on a Pi, init would succeed and drive a pin")
    patch = pi_patch({"gpio": 18})
    with DdpSink() as sink:
        patch["outputs"]["o2"] = sink.output
        patch["chains"][0]["repeat"] = {"count": 2, "source": "same"}
        bridge = start_bridge(patch)
        bridge.wait_for_log("does not know this board")
        bridge.send("sacn", sacn(1, ramp(6)))
        sink.wait_for(ramp(6))
        wait_for(lambda: len(sink.frames) > 2, "a refresh, by when init has been tried several times")
        assert bridge.stop() == 0
    assert bridge.log.count("does not know this board") == 1


class Channel(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int) for name in ("gpio", "invert", "count", "strip_type")),
        ("leds", ctypes.c_void_p),
        *((name, ctypes.c_uint8) for name in ("brightness", "wshift", "rshift", "gshift", "bshift")),
        ("gamma", ctypes.c_void_p),
    )


class Strip(ctypes.Structure):
    _fields_ = (
        ("wait", ctypes.c_uint64), ("device", ctypes.c_void_p), ("board", ctypes.c_void_p),
        ("freq", ctypes.c_uint32), ("dma", ctypes.c_int), ("channels", Channel * 2),
    )  # fmt: skip


class Device(ctypes.Structure):
    _fields_ = (
        ("mode", ctypes.c_int),
        ("raw", ctypes.c_void_p),
        ("dma", ctypes.c_void_p),
        ("rest", ctypes.c_void_p * 16),
    )


class PiInMemory:
    """Stands in for init and fini, which need a Pi's registers. Wait and render are the library's own."""

    def __init__(self, library):
        self.ws2811_wait, self.ws2811_render = library.ws2811_wait, library.ws2811_render
        self.raw, self.registers = (ctypes.c_uint32 * 256)(), (ctypes.c_uint32 * 16)()
        self._gamma, self._leds = (ctypes.c_uint8 * 256)(*range(256)), [(ctypes.c_uint32 * 16)() for _ in range(2)]
        self._device = Device(1, ctypes.addressof(self.raw), ctypes.addressof(self.registers))

    def ws2811_init(self, pointer):
        self.strip = Strip.from_address(pointer.value)
        self.strip.device = ctypes.addressof(self._device)
        for channel, leds in zip(self.strip.channels, self._leds, strict=True):
            channel.leds, channel.gamma = ctypes.addressof(leds), ctypes.addressof(self._gamma)
            channel.wshift, channel.rshift, channel.gshift, channel.bshift = channel.strip_type.to_bytes(4)
        return 0

    def ws2811_fini(self, pointer):
        pass

    def finish_transfer(self):
        self.registers[0] = 0

    def wire(self, channel, size):
        slots = "".join(f"{word:032b}" for word in self.raw[channel::2])[: 24 * size]
        return int("".join({"100": "0", "110": "1"}[slots[at : at + 3]] for at in range(0, len(slots), 3)), 2).to_bytes(
            size
        )


@pytest.fixture
def pi(monkeypatch):
    needs.module("_rpi_ws281x")
    module, library = ws281x_driver.load()
    board = PiInMemory(library)
    monkeypatch.setattr(ws281x_driver, "load", lambda: (module, board))
    monkeypatch.setitem(ws281x_driver.DRIVERS, "PWM", ws281x_driver.Driver())
    return board


@pytest.mark.parametrize(("chip", "size"), [("ws2812d", 6), ("sk6812-rgbw", 8), ("ws2805", 10), ("ws2816", 12)])
def test_the_real_render_puts_both_channels_bytes_on_their_wires(pi, chip, size):
    outputs = plan({"gpio": 18, "board": "pi4"}, {"gpio": 13, "board": "pi4"}, chip=chip).outputs.values()
    for output in outputs:
        output.open()
    for seed, output in enumerate(outputs):
        output.write(ramp(size, seed))
        pi.finish_transfer()
    assert [pi.wire(0, size), pi.wire(1, size)] == [ramp(size, 0), ramp(size, 1)]
    assert ([c.gpio for c in pi.strip.channels], pi.strip.dma) == ([18, 13], 10)
    assert 54_000_000 // (3 * pi.strip.freq) * 3 / 54e6 >= 1250e-9


def test_a_frame_waits_for_the_running_transfer_without_the_gil_and_without_touching_it(pi):
    output = plan({"gpio": 18}).outputs["o1"]
    output.open()
    output.write(ramp(6, 1))
    entered, real_wait = threading.Event(), pi.ws2811_wait
    pi.ws2811_wait = lambda pointer: entered.set() or real_wait(pointer)
    writer = threading.Thread(target=output.write, args=(ramp(6, 2),), daemon=True)
    writer.start()
    assert entered.wait(20)
    writer.join(0.05)  # this thread could not run again if the library held the GIL
    assert writer.is_alive() and pi.wire(0, 6) == ramp(6, 1)
    pi.finish_transfer()
    writer.join(20)
    assert pi.wire(0, 6) == ramp(6, 2)


def test_missing_rights_are_explained(pi):
    pi.ws2811_init = lambda pointer: -5
    with pytest.raises(OutputError, match="needs root"):
        plan({"gpio": 18}).outputs["o1"].open()


def test_the_frame_rate_counts_the_four_colour_transfer():
    assert plan({"board": "pi3"}, pixels=1000).outputs["o1"].timing().max_fps == pytest.approx(25, abs=0.1)


@pytest.mark.parametrize(
    ("backend", "chip", "pulses"),
    [
        ("rpi_ws281x", "ws2812d", []), ("rpi_ws281x", "ws2811", ["T0H"]), ("rpi_ws281x", "ws2811f", ["T1L"]),
        ("rpi_ws281x", "ws2811s", ["T0H", "T1L"]), ("rpi_ws281x", "ws2808f", ["T0H", "T0L", "T1L"]),
        ("pi5", "ws2811", []), ("pi5", "ws2811s", ["T1L"]), ("pi5", "ws2808f", ["T0L", "T1H", "T1L"]),
    ],
)  # fmt: skip
def test_a_missed_window_is_named_with_the_backend_that_meets_it(backend, chip, pulses):
    warnings = plan({"board": "pi3"} if backend == "rpi_ws281x" else {}, chip=chip, backend=backend).warnings
    assert [name for name in ("T0H", "T0L", "T1H", "T1L") if any(name in w.message for w in warnings)] == pulses
    assert all("spi" in warning.fix for warning in warnings)


@pytest.mark.parametrize(
    ("outputs", "words"),
    [
        ([{"gpio": 4}], "neither PWM nor PCM"),
        ([{"gpio": 10}], "backend: spi"),
        ([{"dma": 5}], "SD cards"),
        ([{"board": "pi5"}], "backend: pi5"),
        ([{"gpio": 18}, {"gpio": 12}], "same device"),
        ([{"gpio": 18}, {"gpio": 21}], "both use DMA channel 10"),
        ([{"gpio": 18}, {"gpio": 13, "dma": 11}], "share one DMA channel"),
    ],
)
def test_conflicts_are_explained(outputs, words):
    with pytest.raises(PatchError, match=words):
        plan(*outputs)


@pytest.mark.parametrize(
    ("chip", "frame", "expected"), [("ws2811", b"abcdef", b"bac\0edf\0"), ("ws2814", b"abcdefgh", b"bacdfegh")]
)
def test_the_pi5_driver_gets_whole_frames_from_offset_zero_in_its_own_order(monkeypatch, chip, frame, expected):
    output, calls = plan({}, chip=chip, backend="pi5").outputs["o1"], []
    with monkeypatch.context() as fakes:
        fakes.setattr(os, "open", lambda path, flags: calls.append(path) or 99)
        fakes.setattr(os, "write", lambda fd, data: calls.append(data))
        fakes.setattr(os, "close", lambda fd: None)
        output.write(frame)
        output.write(frame)
    assert calls == ["/dev/leds0", expected] * 2
    assert output.timing().settle >= len(frame) * 10e-6 + 300e-6


@pytest.mark.parametrize(("gpio", "channels"), [(18, 2), (21, 1)])
def test_a_chain_beyond_one_dma_transfer_stays_down_and_the_other_channel_works(gpio, channels):
    def transfer(pixels):  # the library's buffer, whose length a lite DMA channel keeps in 16 bits
        return ((pixels * 96 + 132) // 64 * 8 + 8) * channels

    most = max(pixels for pixels in range(6000) if transfer(pixels) < 2**16)
    assert plan({"gpio": gpio}, pixels=most).warnings == ()
    patch = pi_patch({"gpio": gpio}, pixels=most + 1)
    patch["outputs"]["other"] = {"backend": "rpi_ws281x", "gpio": 13, "dma": 10 if gpio == 18 else 9}
    patch["chains"].append({"name": "other", "output": "other", "pixels": 100, "source": {"protocol": "ddp"}})
    outputs = plan_from_text(as_text(patch)).outputs
    with pytest.raises(OutputError, match=f"carries {most} pixels"):
        outputs["o1"].open()
    assert outputs["other"].timing().max_fps > 200


@pytest.mark.parametrize(("chip", "inverter"), [("ws2812d", True), ("tm1814", False)])
def test_pcm_stays_down_where_the_pin_would_have_to_rest_high(chip, inverter):
    def objects(**keys):
        return any("rests low" in warning.message for warning in plan(keys, chip=chip).warnings)

    assert objects(gpio=21, inverter=inverter)
    assert not objects(gpio=21, inverter=not inverter) and not objects(gpio=18, inverter=inverter)
    with pytest.raises(OutputError, match="PCM rests low"):
        plan({"gpio": 21, "inverter": inverter}, chip=chip).outputs["o1"].open()
