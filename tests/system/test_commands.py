import json
import os
import select
import subprocess
import sys

import jsonschema
import pytest
import yaml

from bridge.cli.doctor import examine
from bridge.engine.plan import plan_from_text
from bridge.outputs.machine import Machine
from bridge.outputs.schema import schema
from tests.support.live import DdpSink, free_port, pixelbridge, wait_for
from tests.support.pixel_chain import DATASHEETS
from tests.support.simulation import as_text, one_chain


@pytest.fixture
def check(tmp_path):
    def run(patch, *options):
        (tmp_path / "p.yaml").write_text(as_text(patch))
        return pixelbridge("check", tmp_path / "p.yaml", *options)

    return run


def test_check_prints_the_plan(check):
    text = check(one_chain(pixels=1024)).stdout
    # From the datasheet: 1024 x 30 us + 280 us, and 3 x 16.5 mA a pixel.
    for fact in (
        "universe 1 channel 1 to universe 7 channel 12",
        "30.72 ms",
        "32.3 frames/s, limited by the wire",
        "50.69 A",
    ):
        assert fact in text
    (chain,) = json.loads(check(one_chain(pixels=1024), "--json").stdout)["chains"]
    assert (chain["name"], chain["pixels"], chain["max_fps"]) == ("strip", 1024, pytest.approx(1e6 / 31_000, abs=0.001))


def test_strict_fails_on_a_pulse_outside_its_window(check):
    pwm = one_chain(top={"outputs": {"out": {"backend": "rpi_ws281x", "board": "pi3"}}})
    lenient = check(pwm)
    assert (
        lenient.returncode == 0
        and "T0H is 417 ns (window 220-380)" in lenient.stderr
        and "OUTSIDE by 37" in lenient.stdout
    )
    assert check(pwm, "--strict").returncode == 2
    assert check(one_chain(top={"outputs": {"out": {"backend": "spi", "board": "pi5"}}}), "--strict").returncode == 0


@pytest.mark.parametrize(
    "words",
    ["check none.yaml", "run none.yaml", "doctor none.yaml", "frob", "", "send 127.0.0.1 --protocol dmx",
     "send 127.0.0.1 --colour x",
     "send 127.0.0.1 --universe 0", "send 127.0.0.1 --fps nan", "import xlights none", "export qlcplus none.yaml -o x"],
)  # fmt: skip
def test_bad_arguments_exit_with_2_and_no_traceback(words):
    result = pixelbridge(*words.split())
    assert result.returncode == 2 and result.stderr and "Traceback" not in result.stderr


def test_monitor_without_a_bridge_says_so():
    result = pixelbridge("monitor", f"127.0.0.1:{free_port()}", "--once")
    assert result.returncode == 1 and "no bridge answers" in result.stderr


def test_init_writes_a_patch_that_checks_and_overwrites_nothing(tmp_path):
    assert pixelbridge("init", cwd=tmp_path).returncode == 0
    assert pixelbridge("check", "patch.yaml", "--strict", cwd=tmp_path).returncode == 0
    assert pixelbridge("init", cwd=tmp_path).returncode == 2


def test_the_chip_table_has_the_datasheets_figures():
    table = {chip["name"]: chip for chip in json.loads(pixelbridge("chips", "--json").stdout)}
    for name, sheet in DATASHEETS.items():
        chip = table[name]
        assert [tuple(chip["pulses"][pulse]) for pulse in ("t0h", "t0l", "t1h", "t1l")] == list(sheet[:4])
        assert (chip["reset_us"] * 1000, chip["order"], chip["second_hand"]) == (sheet.reset, sheet.order, False)
    assert "sk6812-rgbw *" in pixelbridge("chips").stdout


@pytest.mark.parametrize(
    "patch", [one_chain(pixles=1), one_chain(top={"outputs": {"out": {"backend": "spi", "gpio": 1}}})]
)
def test_the_schema_catches_a_wrong_key(patch):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(patch, schema())
    jsonschema.validate(yaml.safe_load(as_text(one_chain(top={"web": False}))), schema())


def test_the_demo_draws_pixels_in_a_terminal_and_restores_it():
    terminal, inside = os.openpty()
    environment = {key: value for key, value in os.environ.items() if key != "NO_COLOR"}
    demo = subprocess.Popen([sys.executable, "-m", "bridge", "demo"], stdout=inside, stderr=inside, env=environment)
    seen = bytearray()

    def read():
        while select.select([terminal], [], [], 0)[0]:
            seen.extend(os.read(terminal, 65536))

    try:
        wait_for(lambda: b"\x1b[38;2;255;160;30m" in seen and b"http://127.0.0.1:" in seen, doing=read)
    finally:
        demo.terminate()
        wait_for(lambda: demo.poll() is not None, doing=read)
    read()
    assert demo.returncode == 0 and seen.endswith(b"\x1b[?1049l")


def test_doctor_gives_the_command_for_each_finding(tmp_path):
    machine = {
        "proc/device-tree/model": "Raspberry Pi 4 Model B\0",
        "boot/firmware/config.txt": "dtparam=audio=on\n",
        "boot/firmware/cmdline.txt": "quiet spidev.bufsiz=8192 rootwait\n",
        "sys/module/spidev/parameters/bufsiz": "8192\n",
        "sys/module/snd_bcm2835/refcnt": "0",
        "proc/sys/net/core/rmem_max": "4000",
    }
    for name, text in machine.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    with DdpSink() as squatter:
        patch = one_chain(pixels=1024, output="o{n}", repeat=2)
        patch["outputs"] = {"o1": {"backend": "spi", "board": "pi4"}, "o2": {"backend": "rpi_ws281x", "board": "pi4"}}
        patch |= {"inputs": {"sacn": {"bind": "127.0.0.1", "port": squatter.output["port"]}}, "web": False}
        plan = plan_from_text(as_text(patch))
        fixes = [problem.fix for problem in examine(plan, Machine(tmp_path))]
    for words in (
        "dtparam=spi=on",
        "bufsiz=65536",
        "core_freq_min=500",
        "sudo pixelbridge",
        "blacklist snd_bcm2835",
        "ss -lunp",
        "rmem_max=",
    ):
        assert any(words in fix for fix in fixes), words
    for fix in fixes:  # the two that edit boot files must do what they say
        if "/boot/firmware" in fix:
            command = fix.split("`")[1].replace("sudo ", "").replace("/boot/firmware", f"{tmp_path}/boot/firmware")
            subprocess.run(command, shell=True, check=True, capture_output=True)
    assert (tmp_path / "boot/firmware/cmdline.txt").read_text() == "quiet rootwait spidev.bufsiz=65536\n"
    assert not any("core_freq" in problem.fix for problem in plan.inspect(Machine(tmp_path)))
