import os
import shutil
import stat
from pathlib import Path

import pytest

from bridge.cli import main
from tests.support import needs
from tests.support.fake_pi import CMDLINE, CONFIG, PI4, PI5
from tests.support.live import pixelbridge
from tests.support.simulation import as_text, one_chain

TOP = Path(__file__).parents[2]
UNIT = "etc/systemd/system/pixelbridge.service"
LATE_RULES = "etc/udev/rules.d/61-pixelbridge-late.rules"


@pytest.fixture
def doctor(fake_pi, capsys):
    path = fake_pi.root / "etc/pixelbridge/patch.yaml"

    def run(patch, *options):
        if patch:
            fake_pi.write(path, as_text({"web": False, "inputs": {"sacn": {"bind": "127.0.0.1", "port": 9}}} | patch))
        return main(["doctor", str(path), *options]), capsys.readouterr().out

    return run


def with_outputs(*outputs, **keys):
    patch = one_chain(output="o{n}", repeat=len(outputs), **keys)
    return patch | {"outputs": {f"o{n}": output for n, output in enumerate(outputs, 1)}}


def test_fix_makes_a_stock_pi_4_ready_keeps_copies_and_changes_nothing_twice(fake_pi, doctor):
    config, cmdline = "dtparam=audio=on\r\n[cm5]\r\ndtoverlay=dwc2", "console=tty1 spidev.bufsiz=8192 rootwait\n"
    fake_pi.write(CMDLINE, cmdline)
    fake_pi.write(f"{CONFIG}.bak", "the user's own")
    fake_pi.write("proc/sys/net/core/rmem_max", "4000")
    fake_pi.boot(PI4, config)
    patch = with_outputs({"backend": "spi"}, pixels=1024)
    status, text = doctor(patch)
    assert status == 1 and text.endswith("--fix` mends 4\n") and fake_pi.read(CONFIG) == config
    status, text = doctor(None, "--fix")
    assert status == 0 and text.endswith("4 of 4 findings mended\nNow run: sudo reboot\n")
    added = (
        "\n# pixelbridge: for spi\n[all]\ndtparam=spi=on\n# pixelbridge: end\n"
        "\n# pixelbridge: for clock\n[all]\n[pi4]\ncore_freq=500\ncore_freq_min=500\n[all]\n# pixelbridge: end\n"
    ).replace("\n", "\r\n")
    wanted = {
        CONFIG: config + added,
        f"{CONFIG}.bak": "the user's own",
        f"{CONFIG}.bak1": config,
        CMDLINE: "console=tty1 rootwait spidev.bufsiz=65536\n",
        f"{CMDLINE}.bak": cmdline,
    }
    for _ in range(2):
        assert {str(p.relative_to(fake_pi.root)): fake_pi.read(p) for p in fake_pi.root.glob("boot/*/*")} == wanted
        assert doctor(None, "--fix")[0] == 0
    assert fake_pi.read("etc/sysctl.d/61-pixelbridge-buffer.conf") == "net.core.rmem_max = 4194304\n"
    status, text = doctor(None)
    assert status == 1 and text.count(": reboot\n") == 3 and "--fix" not in text


def test_fix_leaves_what_it_cannot_do_and_writes_no_boot_file_where_there_is_none(fake_pi, doctor):
    status, text = doctor(with_outputs({"backend": "spi"}), "--fix")
    assert status == 1 and "0 of 1 finding mended" in text and not (fake_pi.root / "boot").exists()


def test_each_pi5_output_gets_an_overlay_with_its_own_pin_and_name(fake_pi, doctor):
    fake_pi.boot(PI5, "dtoverlay=ws2812-pio,gpio=18,num_leds=60,dev_name=tree # the tree\n")
    outputs = [{"device": "/dev/tree"}, {"device": "/dev/leds0"}, {"device": "/dev/roof", "gpio": 13}]
    assert doctor(with_outputs(*({"backend": "pi5", **keys} for keys in outputs), pixels=50), "--fix")[0] == 0
    assert [line for line in fake_pi.read(CONFIG).splitlines() if "overlay" in line] == [
        "dtoverlay=ws2812-pio,gpio=18,num_leds=50,brightness=0,dev_name=tree # the tree",
        "dtoverlay=ws2812-pio,gpio=12,num_leds=50,brightness=0,dev_name=leds0",
        "dtoverlay=ws2812-pio,gpio=13,num_leds=50,brightness=0,dev_name=roof",
    ]


def test_the_pi5_advice_keeps_the_pin_that_is_wired(fake_pi, doctor):
    fake_pi.boot(PI5, "dtoverlay=ws2812-pio,gpio=5,num_leds=60\n")
    text = doctor(with_outputs({"backend": "pi5"}, pixels=50))[1]
    assert "ws2812-pio,gpio=5,num_leds=50,brightness=0 and" in text and "gpio=18" not in text


@pytest.fixture
def installed(fake_pi):
    fake_pi.write(UNIT, (TOP / "deploy/pixelbridge.service").read_text().replace("User=pixelbridge", "User=nobody"))
    return fake_pi


def test_a_patch_that_the_sandbox_hides_or_keeps_read_only_is_a_finding(installed, doctor):
    assert doctor(one_chain(top={"web": {"bind": "127.0.0.1", "port": 9999}}))[0] == 0
    patch = installed.root / "etc/pixelbridge/patch.yaml"
    for folder, words in (("home/pi", "hides (ProtectHome)"), ("tmp", "hides (PrivateTmp)"), ("srv", "cannot save")):
        installed.write(f"{folder}/show.yaml", patch.read_text())
        patch.unlink()
        patch.symlink_to(installed.root / folder / "show.yaml")
        status, text = doctor(None)
        assert status == 1 and words in text


def test_a_port_outside_device_allow_is_named_as_that_and_can_be_added(installed, doctor):
    needs.root()
    installed.write("proc/devices", "Character devices:\n188 ttyUSB\n237 ttySC\n\nBlock devices:\n237 other\n")
    (installed.root / "dev").mkdir()
    for name, major in (("ttyUSB0", 188), ("ttySC0", 237)):
        os.mknod(installed.root / "dev" / name, stat.S_IFCHR, os.makedev(major, 0))
        (installed.root / "dev" / name).chmod(0o660)
        shutil.chown(installed.root / "dev" / name, group="dialout")
    patch = with_outputs(*({"backend": "serial", "device": f"/dev/{name}"} for name in ("ttyUSB0", "ttySC0")))
    text = doctor(patch)[1]
    assert "sandbox does not allow /dev/ttySC0" in text and "ttyUSB" not in text and "usermod" not in text
    assert doctor(None, "--fix")[0] == 0 and doctor(None)[0] == 0
    assert installed.read(f"{UNIT}.d/devices.conf") == "[Service]\nDeviceAllow=char-ttySC rw\n"
    rules = installed.read(LATE_RULES)  # its driver is loaded while services start, as the Pi 5's is
    assert 'KERNEL=="ttySC0"' in rules and rules.count("\n") == 1
    shutil.chown(installed.root / "dev/ttyUSB0", group="cdrom")
    assert "usermod -aG cdrom nobody" in doctor(None)[1]


def test_an_older_install_gets_the_rule_that_lets_a_late_pi5_driver_in(installed, doctor):
    installed.boot(PI5, "")
    patch, rules = with_outputs({"backend": "pi5"}), (TOP / "deploy/60-pixelbridge.rules").read_text()
    assert "driver came late" in doctor(patch)[1]
    doctor(None, "--fix")
    assert "driver came late" not in doctor(None)[1] and installed.read(LATE_RULES) in rules
    (installed.root / LATE_RULES).unlink()
    installed.write("etc/udev/rules.d/60-pixelbridge.rules", rules)
    assert "driver came late" not in doctor(None)[1]


def test_sound_needs_mpv_and_an_older_install_gets_the_sound_cards(installed, doctor, monkeypatch, tmp_path):
    rules = (TOP / "deploy/60-pixelbridge.rules").read_text()
    monkeypatch.setenv("PATH", str(tmp_path))
    installed.write("etc/udev/rules.d/60-pixelbridge.rules", rules)
    assert doctor(one_chain(top={"player": True}))[0] == 0
    text = doctor(one_chain(top={"player": {"sound": True}}))[1]
    assert "apt install --no-install-recommends mpv" in text and "1 finding" in text
    (tmp_path / "mpv").touch(0o755)
    installed.write(UNIT, installed.read(UNIT).replace(" audio", "").replace("DeviceAllow=char-alsa rw", ""))
    installed.write("etc/udev/rules.d/60-pixelbridge.rules", "")
    text = doctor(None)[1]
    assert all(words in text for words in ("DeviceAllow=char-alsa rw", "not in the group audio", "came late"))
    assert doctor(None, "--fix")[0] == 0 and doctor(None)[0] == 0 and installed.read(LATE_RULES) in rules


def test_a_token_that_all_can_read_is_a_finding(fake_pi, doctor):
    status, text = doctor(one_chain(top={"web": {"token": "Hunter2-Hunter2", "port": 9999}}))
    assert status == 1 and "chmod 600" in text and "Hunter2" not in text
    assert doctor(None, "--fix")[0] == 0 and doctor(None)[0] == 0
    assert (fake_pi.root / "etc/pixelbridge/patch.yaml").stat().st_mode & 0o777 == 0o600


def test_making_roots_patch_private_leaves_it_readable_to_the_service(installed, doctor):
    needs.root()
    doctor(one_chain(top={"web": {"token": "Hunter2-Hunter2", "port": 9999}}))
    shutil.chown(installed.root / "etc/pixelbridge", "nobody")
    assert doctor(None, "--fix")[0] == 0 and doctor(None)[0] == 0


def test_pi5_parameters_on_lines_of_their_own_belong_to_the_overlay_above(fake_pi, doctor):
    config = "dtoverlay=ws2812-pio\ndtparam=gpio=12\ndtparam=num_leds=60\ndtparam=spi=on\n"
    fake_pi.boot(PI5, config)
    status, text = doctor(with_outputs({"backend": "pi5"}, pixels=100), "--fix")
    assert status == 1 and "gpio=12,num_leds=100" in text and fake_pi.read(CONFIG) == config


def test_a_controller_with_no_route_is_a_finding(network, tmp_path):
    (tmp_path / "p.yaml").write_text(as_text(with_outputs({"backend": "ddp", "host": "10.9.9.9"})))
    assert (
        "10.9.9.9 is unreachable" in pixelbridge("doctor", tmp_path / "p.yaml", prefix=network.host(None).prefix).stdout
    )
