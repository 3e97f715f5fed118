"""What an xLights user needs on Windows or macOS. Neither is here, so the Unix parts are taken out of Python."""

import socket
import subprocess
import sys

from tests.support.live import DdpSink, SerialPort
from tests.support.packets import art_poll, frame, ramp
from tests.support.simulation import as_text, one_chain

MODULE = "tests.support.not_unix"


def elsewhere(*arguments):
    result = subprocess.run([sys.executable, "-m", MODULE, *map(str, arguments)], capture_output=True, text=True)
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
    return result.stdout


def test_a_patch_for_a_pi_can_be_checked_exported_and_imported(tmp_path):
    outputs = [{"backend": name} for name in ("spi", "pi5", "rpi_ws281x")] + [{"backend": "serial", "device": "COM3"}]
    patch = one_chain("ddp", 50, output="o{n}", repeat=4) | {"outputs": {f"o{n}": o for n, o in enumerate(outputs, 1)}}
    (tmp_path / "p.yaml").write_text(as_text(patch))
    assert "4 chains, 200 pixels" in elsewhere("check", tmp_path / "p.yaml")
    elsewhere("export", "xlights", tmp_path / "p.yaml", "-o", tmp_path)
    assert "spidev0.0" in elsewhere("import", "xlights", tmp_path, "--controller", "pixelbridge", "--backend", "spi")


def test_the_demo_runs():
    assert "roof" in elsewhere("demo", "--seconds", 1.5)


def test_run_lights_network_and_serial_outputs_answers_saves_and_stops(start_bridge, tmp_path):
    with DdpSink() as sink, SerialPort(tmp_path / "tty") as port, socket.socket(type=socket.SOCK_DGRAM) as asker:
        patch = one_chain("artnet", 400, output="o{n}", repeat={"count": 3, "source": "same"})
        patch["outputs"] = {"o1": sink.output, "o2": port.output, "o3": {"backend": "spi"}}
        bridge = start_bridge(patch, module=MODULE)
        bridge.send("artnet", bytes(2000), *frame("artnet", ramp(1200)))
        sink.wait_for(ramp(1200))
        port.wait_for(ramp(1200))
        assert "SPI needs Linux" in bridge.findings()["output_down"]["message"]
        asker.settimeout(20)
        asker.sendto(art_poll(), ("127.0.0.1", bridge.ports["artnet"]))
        assert asker.recv(1000)[8:10] == b"\0\x21"
        assert bridge.request("PUT", "/api/patch", bridge.request("GET", "/api/patch")[1])[0] == 200
        assert bridge.stop() == 0
        sink.wait_for(bytes(1200))
