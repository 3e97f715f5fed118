import signal
import textwrap

import pytest

from bridge.engine.plan import plan_from_text
from bridge.patch import PatchError
from bridge.wire import stock
from tests.support import captures
from tests.support.live import DdpSink, SerialPort, free_port, on, wait_for
from tests.support.packets import ddp, frame, ramp
from tests.support.simulation import as_text, one_chain


def serial_output(pixels, **settings):
    patch = one_chain(
        pixels=pixels, top={"outputs": {"out": {"backend": "serial", "device": "/dev/ttyUSB0", **settings}}}
    )
    return plan_from_text(as_text(patch)).outputs["out"]


@pytest.mark.parametrize("capture", captures.CAPTURES, ids=lambda capture: capture.name)
def test_a_capture_replayed_into_a_running_bridge_reaches_a_pseudo_terminal(start_bridge, tmp_path, capture):
    with SerialPort(tmp_path / "tty") as port:
        bridge = start_bridge(on(port, one_chain(pixels=capture.pixels, source=capture.source, chip="ws2812b")))
        packets = [packet for _, packet in captures.read(capture.name)]
        for packet in packets[: len(packets) // 2]:  # some end in black, which would replace the look at once
            bridge.send(capture.protocol, packet)
        port.wait_for(capture.expected)
        bridge.send(capture.protocol, *packets[len(packets) // 2 :])
        wait_for(lambda: sum(i["packets"] for i in bridge.status()["inputs"]) >= len(packets))
        port.wait_for(bytes(3 * capture.pixels) if capture.name in ("ledfx-sacn", "ledfx-artnet") else capture.expected)
        wait_for(lambda: bridge.findings() == {})


def test_awa_matches_the_firmwares_test_vector():
    assert stock.awa(bytes.fromhex("ff0000102030")) == bytes.fromhex("41 77 61 00 01 54 FF 00 00 10 20 30 60 A0 6F")


@pytest.mark.parametrize("protocol", ["adalight", "awa", "tpm2"])
def test_stock_protocols_carry_rgb_unless_an_order_is_given(start_bridge, tmp_path, protocol):
    with SerialPort(tmp_path / "tty", protocol) as port:
        bridge = start_bridge(on(port, one_chain("ddp", 300, chip="ws2812b")))
        bridge.send("ddp", ddp(0, ramp(900)))
        port.wait_for(ramp(900))
        bridge.reload(on(port, one_chain("ddp", 1, chip="ws2812b", order="BGR")))
        port.wait_for(ramp(3)[::-1])


def test_the_link_is_named_when_it_is_the_limit():
    slow, fast = serial_output(96, baud=115200).timing(), serial_output(96, baud=2_000_000).timing()
    assert (slow.limit, slow.max_fps) == ("link", pytest.approx(11520 / (6 + 288)))
    assert (fast.limit, fast.period) == ("wire", pytest.approx(96 * 30e-6 + 280e-6))


def test_a_frame_too_long_for_its_protocol_is_a_patch_error():
    with pytest.raises(PatchError, match="at most 4096 pixels"):
        serial_output(4097, protocol="awa")


def with_a_second_output(port_output, sink):
    patch = one_chain("ddp", 1000, output="o{n}", repeat={"count": 2, "source": "same"})
    return patch | {"outputs": {"o1": port_output, "o2": sink.output}}


def test_a_missing_then_unplugged_device_is_reported_once_and_gets_the_current_frame(start_bridge, tmp_path):
    with DdpSink() as sink:
        bridge = start_bridge(
            with_a_second_output({"backend": "serial", "device": str(tmp_path / "tty"), "baud": 2_000_000}, sink)
        )
        for seed in (1, 2):
            bridge.send("ddp", *frame("ddp", ramp(3000, seed)))
            sink.wait_for(ramp(3000, seed))
            wait_for(lambda: "output_down" in bridge.findings())
            with SerialPort(tmp_path / "tty") as port:
                port.wait_for(ramp(3000, seed))
                wait_for(lambda: "output_down" not in bridge.findings())
                assert port.frames[0] == ramp(3000, seed)
            assert bridge.log.count(str(tmp_path / "tty")) <= seed


def test_a_stalled_device_is_reported_holds_up_no_other_and_resumes_with_whole_frames(start_bridge, tmp_path):
    with DdpSink() as sink, SerialPort(tmp_path / "tty") as port:
        bridge, seeds = start_bridge(with_a_second_output(port.output, sink)), iter(range(10**6))
        port.paused = True
        wait_for(
            lambda: "has stalled" in bridge.log,
            doing=lambda: bridge.send("ddp", *frame("ddp", ramp(3000, next(seeds)))),
        )
        bridge.send("ddp", *frame("ddp", b"\7" * 3000))
        sink.wait_for(b"\7" * 3000)
        port.paused = False
        port.wait_for(b"\7" * 3000)
    assert bridge.log.count("has stalled") == 1


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize(("on_stop", "last"), [("blackout", bytes(3)), ("hold", b"abc")])
def test_stopping_blanks_unless_the_patch_says_to_hold(start_bridge, how, on_stop, last):
    with DdpSink() as sink:
        bridge = start_bridge(on(sink, one_chain("ddp", top={"on_stop": on_stop})))
        bridge.send("ddp", ddp(0, b"abc"))
        sink.wait_for(b"abc")
        assert bridge.stop(how) == 0
        sink.wait_for(last)
        assert (bytes(3) in sink.frames) == (on_stop == "blackout")


@pytest.mark.parametrize("chains", [2, 40], ids=["on the loop", "on a thread"])
def test_ddp_carries_its_chains_back_to_back_with_push_on_the_last_packet(start_bridge, chains):
    size = chains * 2100
    with DdpSink() as sink:
        bridge = start_bridge(on(sink, one_chain("ddp", 700, chip="ws2812b", repeat=chains, top={"on_stop": "hold"})))
        bridge.send("ddp", *frame("ddp", ramp(size)))
        sink.wait_for(ramp(size))
    packets = sink.packets[-len(range(0, size, 1440)) :]
    assert [int.from_bytes(p[4:8]) for p in packets] == list(range(0, size, 1440))
    assert [p[0] for p in packets] == [0x40] * (len(packets) - 1) + [0x41]
    assert {p[2:4] for p in packets} == {b"\x0b\x01"}
    assert [p[1] for p in sink.packets] == [n % 15 + 1 for n in range(len(sink.packets))]


def test_a_ddp_receiver_that_starts_late_gets_the_current_frame(start_bridge):
    port = free_port()
    bridge = start_bridge(
        one_chain("ddp", top={"outputs": {"out": {"backend": "ddp", "host": "127.0.0.1", "port": port}}})
    )
    bridge.send("ddp", ddp(0, b"abc"))
    wait_for(lambda: bridge.status()["outputs"][0]["counters"]["refused"])
    assert f"UDP port {port} is unreachable" in wait_for(lambda: bridge.findings().get("output_down"))["message"]
    with DdpSink(port=port) as sink:
        sink.wait_for(b"abc")


def test_another_package_can_add_a_backend(start_bridge, tmp_path):
    (tmp_path / "lamp-1.dist-info").mkdir()
    (tmp_path / "lamp-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: lamp\nVersion: 1\n")
    (tmp_path / "lamp-1.dist-info/entry_points.txt").write_text(
        "[pixelbridge.outputs]\nlamp = lamp:Lamp\nbroken = nowhere:X\n"
    )
    (tmp_path / "lamp.py").write_text(textwrap.dedent("""
        from bridge.outputs import Output, OutputSettings

        class LampSettings(OutputSettings):
            greeting: str

        class Lamp(Output):
            Settings = LampSettings
            def open(self): pass
            def close(self): pass
            def write(self, frame):
                print(self.settings.greeting, frame.hex(), flush=True)
                if frame == b"bad":
                    raise ZeroDivisionError
    """))  # fmt: skip
    patch = one_chain("ddp", top={"outputs": {"out": {"backend": "lamp", "greeting": "hello"}}})
    bridge = start_bridge(patch, env={"PYTHONPATH": str(tmp_path)})
    bridge.send("ddp", ddp(0, b"bad"))
    bridge.wait_for_log("ZeroDivisionError")
    bridge.send("ddp", ddp(0, b"\1\2\3"))
    bridge.wait_for_log("hello 010203")


def test_a_reload_darkens_what_it_cuts_off_a_serial_chain_a_ddp_run_and_a_former_host(start_bridge, tmp_path):
    with SerialPort(tmp_path / "tty") as port, DdpSink() as sink, DdpSink() as other:

        def rig(pixels, far_end):
            patch = one_chain("ddp", pixels, repeat={"count": 2, "source": "same"})
            patch["chains"].append({"name": "usb", "output": "usb", "pixels": pixels, "source": {"protocol": "ddp"}})
            return patch | {"outputs": {"out": far_end.output, "usb": port.output}}

        bridge = start_bridge(rig(100, sink))
        bridge.send("ddp", ddp(0, b"\7" * 300))
        sink.wait_for(b"\7" * 600)
        port.wait_for(b"\7" * 300)
        bridge.reload(rig(60, sink))
        sink.wait_for(b"\7" * 360)
        port.wait_for(b"\7" * 180)
        assert b"\7" * 360 + bytes(240) in sink.frames and b"\7" * 180 + bytes(120) in port.frames
        bridge.reload(rig(60, other))
        other.wait_for(b"\7" * 360)
        sink.wait_for(bytes(360))
