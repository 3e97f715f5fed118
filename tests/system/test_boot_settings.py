"""`doctor` in a Pi's second week: after reboots, changes of backend, and a move to another Pi.

The sections are from Raspberry Pi's config.txt reference, and the pins from its list of overlays.
"""

import itertools
import re
from pathlib import Path

import pytest

from bridge import files
from bridge.cli import main
from bridge.engine.plan import plan_from_text
from bridge.outputs import OutputError
from tests.support.fake_pi import CMDLINE, CONFIG, DPI_CMDLINE, PI3, PI4, PI5, ZERO2
from tests.support.simulation import as_text, one_chain

STOCK = "#dtparam=spi=on\ndtparam=audio=on\ndtoverlay=vc4-kms-v3d\n\n[cm5]\ndtoverlay=dwc2,dr_mode=host\n\n[all]\n"
ARGUMENTS = "console=tty1 root=PARTUUID=1-02 rootwait quiet splash\n"
GUARDED = ARGUMENTS.strip() + DPI_CMDLINE.removeprefix("rootwait") + "\n"
AUDIO = "etc/modprobe.d/pixelbridge-audio.conf"
# As the release without marks wrote them.
OLD_SPI, OLD_CLOCK = "\n[all]\ndtparam=spi=on\n", "\n[all]\ncore_freq=500\ncore_freq_min=500\n"
OLD_PI5 = "\n[all]\ndtoverlay=ws2812-pio,gpio=18,num_leds=600,brightness=0\n"
OLD_OFF = "\n[all]\ndtparam=spi=off\n\n[all]\nenable_uart=0\n"
OLD_DPI = (
    "\n[all]\ndtoverlay=vc4-kms-dpi-generic,rgb888,clock-frequency=38400000\n"
    "dtparam=hactive=1920,hfp=0,hsync=1,hbp=0\ndtparam=vactive=997,vfp=1,vsync=1,vbp=1\n"
)


def patch(backend, pixels=600, **keys):
    top = {"outputs": {"out": {"backend": backend, **keys}}, "web": False}
    top["inputs"] = {"sacn": {"bind": "127.0.0.1", "port": 9}}
    return as_text(one_chain(pixels=pixels, top=top, chip="ws2812d", **({"gpio": 4} if backend == "dpi" else {})))


class Pi:
    def __init__(self, fake, capsys):
        self.fake, self._capsys = fake, capsys

    def start(self, model=PI4, config=STOCK, arguments=ARGUMENTS, **options):
        self.fake.write(CONFIG, config)
        self.fake.write(CMDLINE, arguments)
        self.fake.reboot(model, **options)

    def doctor(self, backend, *options, **keys):
        self.fake.write("patch.yaml", patch(backend, **keys))
        self.status = main(["doctor", str(self.fake.root / "patch.yaml"), *options])
        return self._capsys.readouterr().out

    def fix(self, backend, **keys):
        return self.doctor(backend, "--fix", **keys)

    @property
    def config(self):
        return self.fake.read(CONFIG)

    @property
    def files(self):
        return self.config, self.fake.read(CMDLINE), (self.fake.root / AUDIO).exists()


@pytest.fixture
def pi(fake_pi, capsys, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)
    return Pi(fake_pi, capsys)


def settings(text):
    return [line for line in text.splitlines() if line and line[0] not in "#["]


@pytest.mark.parametrize("reboots", [True, False])
@pytest.mark.parametrize(
    ("first", "second"),
    [p for p in itertools.permutations(("dpi", "spi", "pi5", "rpi_ws281x"), 2) if set(p) != {"pi5", "rpi_ws281x"}],
)
def test_a_change_of_backend_ends_as_if_the_first_had_never_been(pi, first, second, reboots):
    def start(backend):
        names = {"spi": ["spidev0.0"], "pi5": ["leds0"]}.get(backend, [])
        pi.fake.reboot(devices=names)
        if (module := pi.fake.root / "sys/module/snd_bcm2835").exists():
            module.unlink()
        if backend != "rpi_ws281x":
            pi.fake.write("sys/module/snd_bcm2835", "")

    pi.start(PI5 if "pi5" in (first, second) else PI4)
    start(None)
    pi.fix(second)
    direct = pi.files
    pi.fix("virtual")
    assert pi.files == (STOCK, ARGUMENTS, False) != direct
    pi.fix(first)
    before = pi.files
    if reboots:
        start(first)
    assert "Now run: sudo reboot" in pi.fix(second) and pi.files == direct
    pi.fix(second)
    assert pi.files == direct
    pi.fix(first)  # with the first one's devices still there
    assert sorted(pi.config.splitlines()) == sorted(before[0].splitlines()) and pi.files[1:] == before[1:]


@pytest.mark.parametrize(
    "config",
    [
        "\ufeffdtoverlay=w1-gpio\r\ndtparam=i2c_arm=on,spi=on\r\n[cm4]\r\notg_mode=1\r\n",
        "dtoverlay=vc4-fkms-v3d\n  dtoverlay = gpio-fan,gpiopin=14 # the case\ndtparam=act_led_gpio=17\nenable_uart=1",
        "include extra.txt\n[gpio4=1]\ncore_freq_min=200",
        STOCK + "dtparam=spi=on\ncore_freq=500\ncore_freq_min=500\n",
        "",
    ],
)
def test_the_users_own_lines_come_back_byte_for_byte(pi, config):
    pi.fake.write("boot/firmware/extra.txt", "dtparam=i2s=on\n")
    arguments = "rootwait spidev.bufsiz=5000 systemd.unit=graphical.target\r\n"
    pi.start(PI4, config, arguments)
    for backend in ("dpi", "spi", "dpi", "virtual"):
        pi.fix(backend)
        assert pi.status == 0
        pi.fake.reboot()
    assert pi.config == config and sorted(pi.files[1].split(" ")) == sorted(arguments.split(" "))


def test_lines_that_the_user_adds_among_ours_stay_and_keep_their_section(pi):
    pi.start(PI4, "[cm5]\ndtoverlay=dwc2\n")
    pi.fix("spi")
    pi.fake.write(CONFIG, pi.config.replace("core_freq=500\n", "core_freq=500\narm_boost=1\n"))
    pi.fix("virtual")
    assert pi.config.split() == ["[cm5]", "dtoverlay=dwc2", "[all]", "[pi4]", "arm_boost=1", "[all]"]
    pi.start(PI4, "[cm5]\ndtoverlay=dwc2\n")
    pi.fix("spi")
    pi.fake.write(CONFIG, pi.config + "gpu_mem=64\n")
    pi.fix("virtual")
    assert pi.config.split() == ["[cm5]", "dtoverlay=dwc2", "[all]", "gpu_mem=64"]


def test_a_line_that_is_overruled_again_and_again_is_moved_and_not_repeated(pi):
    pi.start()
    for _ in range(2):
        pi.fix("spi")
        pi.fake.write(CONFIG, pi.config + "dtparam=spi=off\ncore_freq_min=200\n")
    assert [settings(pi.config).count(line) for line in ("dtparam=spi=on", "core_freq=500")] == [1, 1]


def test_only_the_pi5_overlay_of_the_output_that_is_gone_goes(pi):
    pi.start(PI5, STOCK + "dtoverlay=ws2812-pio,gpio=5,num_leds=9,brightness=0,dev_name=mine\n")
    pi.fix("pi5")
    assert re.findall(r"dev_name=(\w+)", pi.config) == ["mine", "leds0"]
    pi.fix("pi5", device="/dev/roof")
    assert re.findall(r"dev_name=(\w+)", pi.config) == ["mine", "roof"]


@pytest.mark.parametrize("user", ["", "[cm5]\ndtoverlay=dwc2", STOCK])
@pytest.mark.parametrize(
    "old",
    [OLD_SPI + OLD_CLOCK, OLD_PI5, OLD_SPI + OLD_OFF + OLD_DPI, OLD_DPI + OLD_SPI],
    ids=["spi", "pi5", "spi then dpi", "dpi then spi"],
)
def test_what_the_release_without_marks_wrote_is_taken_back(pi, user, old):
    pi.fake.write(f"{CONFIG}.bak", user)
    pi.start(PI4, user + old, GUARDED if "dpi" in old else ARGUMENTS)
    said = pi.fix("virtual")
    assert pi.files == (user, ARGUMENTS, False) and all(line in said for line in settings(old))


def test_an_overlay_that_it_commented_out_comes_back_unless_it_was_its_own(pi):
    user = "#dtoverlay=gpio-ir\ndtoverlay=w1-gpio\n" + STOCK
    pi.fake.write(f"{CONFIG}.bak", user)
    pi.fake.write(f"{CONFIG}.bak1", user + OLD_PI5)
    pi.start(PI5, re.sub("(?=dtoverlay=w)", "#", user + OLD_PI5) + OLD_DPI, GUARDED)
    pi.fix("virtual")
    assert pi.files == (user, ARGUMENTS, False)


@pytest.mark.parametrize(
    "config",
    [
        STOCK + "dtparam=spi=on\n",
        STOCK + OLD_SPI,
        STOCK + "enable_uart=0\n",
        STOCK + "core_freq=500\ncore_freq_min=500\n",
        STOCK + OLD_PI5.removeprefix("\n[all]\n"),
    ],
)
def test_the_same_lines_from_the_user_are_left(pi, config):
    pi.fake.write(f"{CONFIG}.bak", "gpu_mem=64\n")
    pi.start(PI4, config, arguments := "rootwait spidev.bufsiz=65536 systemd.unit=multi-user.target")
    assert "has what the patch needs" in pi.fix("virtual") and pi.files == (config, arguments, False)


def test_the_guards_go_only_after_the_overlay(pi, monkeypatch):
    def write_only_once(path, *arguments, **keys):
        if path.suffix == ".txt" and (written.append(path) or len(written) > 1):
            raise OSError(5, "Input/output error")
        real(path, *arguments, **keys)

    pi.start(PI4, STOCK + OLD_DPI, GUARDED)
    real, written = files.replace, []
    with monkeypatch.context() as failing:
        failing.setattr(files, "replace", write_only_once)
        pi.fix("virtual")
    assert pi.status == 1 and pi.files == (STOCK, GUARDED, False)
    pi.fix("virtual")
    assert pi.status == 0 and pi.files == (STOCK, ARGUMENTS, False)


@pytest.mark.parametrize("other", ["include dpi.txt\n", "[pi5]\ndtoverlay=vc4-kms-dpi-generic,rgb888\n[all]\n"])
def test_the_guards_stay_while_any_dpi_overlay_does(pi, other):
    pi.fake.write("boot/firmware/dpi.txt", OLD_DPI)
    pi.start(PI4, STOCK + other + OLD_DPI, GUARDED)
    assert "keeps the screen dark" in pi.fix("virtual") and pi.status == 1
    assert pi.files == (STOCK + other, GUARDED, False)


@pytest.mark.parametrize("served", [patch("dpi"), "chains: ["])
def test_trying_another_patch_leaves_the_services_settings_unless_the_two_clash(pi, served):
    unit = Path(__file__).parents[2] / "deploy/pixelbridge.service"
    pi.fake.write(f"etc/systemd/system/{unit.name}", unit.read_text())
    pi.fake.write("etc/pixelbridge/patch.yaml", served)
    pi.start(PI4, STOCK + OLD_DPI, GUARDED)
    pi.fix("virtual")
    assert pi.files == (STOCK + OLD_DPI, GUARDED, False)
    pi.fix("spi")
    assert "dpi" not in pi.config


@pytest.mark.parametrize(("model", "section", "mhz"), [(PI4, "pi4", 500), (PI3, "pi3", 250), (ZERO2, "pi02", 250)])
def test_clock_lines_are_for_one_board_and_are_replaced_on_another(pi, model, section, mhz):
    pi.start(PI3 if model == PI4 else PI4)
    pi.fix("spi")
    pi.fake.reboot(model)
    pi.fix("spi")
    assert f"\n[all]\n[{section}]\ncore_freq={mhz}\ncore_freq_min={mhz}\n[all]\n" in pi.config
    assert pi.config.count("core_freq=") == 1
    pi.fake.reboot(devices=["spidev0.0"])
    assert "has what the patch needs" in pi.doctor("spi")


@pytest.mark.parametrize(("model", "mhz"), [(ZERO2, ["250"]), (PI5, [])])
def test_old_clock_lines_that_followed_the_card_are_found(pi, model, mhz):
    pi.start(model, STOCK + OLD_SPI + OLD_CLOCK, devices=["spidev0.0"])
    assert "for another Pi" in pi.doctor("spi", pixels=9) and pi.status == 1
    pi.fix("spi", pixels=9)
    assert re.findall(r"core_freq=(\d+)", pi.config) == mhz
    pi.start(model, users := STOCK + "core_freq=500\ncore_freq_min=500\n")
    assert "pins the core clock of every Pi at 500" in pi.fix("virtual") and pi.config == users


def test_old_clock_lines_are_confined_to_their_board_before_the_card_moves(pi):
    pi.start(PI4, STOCK + OLD_SPI + OLD_CLOCK, devices=["spidev0.0"])
    assert "reboot" not in pi.fix("spi", pixels=9)
    assert "[pi4]\ncore_freq=500\ncore_freq_min=500\n[all]\n" in pi.config and pi.config.count("core_freq=") == 1
    assert "has what the patch needs" in pi.doctor("spi", pixels=9)


def test_what_dpi_costs_is_said_before_anything_is_written(pi):
    pi.start()
    pi.fix("spi")
    for said in (pi.doctor("dpi"), re.split("wrote|took", pi.fix("dpi"))[0]):
        for words in ("no console", "no desktop", "SSH", "I2C, SPI", "UART", "EEPROM, clock and display"):
            assert said.count(words) == 1, words
    assert "SSH" not in pi.doctor("dpi")


@pytest.mark.parametrize("snapshot", [True, False])
@pytest.mark.parametrize(("model", "backend"), [(PI4, "spi"), (PI5, "pi5"), (PI4, "dpi"), (PI4, "rpi_ws281x")])
def test_a_reboot_that_did_not_help_is_not_advised_again(pi, model, backend, snapshot):
    pi.fake.write("sys/module/snd_bcm2835/refcnt", "0")
    pi.fake.write("sys/module/spidev/parameters/bufsiz", "4096")
    pi.start(model, snapshot=snapshot)
    pi.fix(backend)
    said = pi.doctor(backend)
    assert ": reboot" in said and "dmesg" not in said
    pi.fake.reboot(snapshot=snapshot)
    said = pi.fix(backend).replace(str(pi.fake.root), "")
    assert pi.status == 1 and "reboot" not in said and "`dmesg`" in said
    assert ("rpi-eeprom-update -a" in said) == (backend == "pi5")


@pytest.mark.parametrize("backend", ["spi", "dpi"])
def test_arguments_that_the_kernel_did_not_get_need_no_second_reboot(pi, backend):
    pi.start()
    pi.fix(backend)
    pi.fake.reboot()
    pi.fake.write("proc/cmdline", ARGUMENTS)
    said = pi.doctor(backend).replace(str(pi.fake.root), "")
    assert "cat /proc/cmdline" in said and "reboot" not in said


def test_a_pi5_overlay_that_was_mended_still_needs_its_reboot(pi):
    pi.start(PI5, STOCK + OLD_PI5, devices=["leds0"])
    pi.fix("pi5", pixels=700)
    assert "has its overlay: reboot" in pi.doctor("pi5", pixels=700)


@pytest.mark.parametrize(
    ("model", "backend", "keys", "line", "words"),
    [
        (PI5, "pi5", {"gpio": 10}, "dtparam=spi=on", "SPI has GPIO 10"),
        (PI5, "pi5", {"gpio": 2}, "dtparam=i2c_arm=on", "I2C has GPIO 2"),
        (PI5, "pi5", {"gpio": 4}, "dtoverlay=w1-gpio-pi5", "w1-gpio-pi5 has GPIO 4"),
        (PI5, "pi5", {"gpio": 4}, "dtoverlay=w1-gpio-pi5\ndtparam=gpiopin=17", None),
        (PI5, "pi5", {"gpio": 7}, "dtparam=spi=on\ndtoverlay=spi0-1cs", None),
        (PI5, "pi5", {}, "dtparam=i2s=on", None),
        (PI4, "spi", {}, "dtoverlay=gpio-fan,gpiopin=10", "gpio-fan has GPIO 10"),
        (PI4, "spi", {}, "dtoverlay=vc4-kms-dpi-hyperpixel4", "hyperpixel4 has the pins"),
        (PI4, "spi", {}, "dtoverlay=spi0-0cs\ndtparam=act_led_gpio=8", None),
        (PI4, "rpi_ws281x", {}, "dtoverlay=gpio-ir", "gpio-ir has GPIO 18"),
    ],
)
def test_a_pin_that_config_txt_gives_to_something_else_is_named(pi, model, backend, keys, line, words):
    pi.start(model, f"{STOCK}{line}\n")
    before = pi.fix(backend, **keys)
    pi.fake.reboot()
    for said in (before, pi.doctor(backend, **keys)):
        assert said.count(words) == 1 if words else "has GPIO" not in said
    assert f"\n{line}\n" in pi.config


def test_the_service_names_the_dpi_overlay_as_the_reason_for_a_missing_device(pi, monkeypatch):
    def missing(*_):
        raise FileNotFoundError

    pi.start(PI5, STOCK + OLD_DPI + OLD_SPI + OLD_PI5, GUARDED)
    for output in (plan_from_text(patch(backend)).outputs["out"] for backend in ("spi", "pi5")):
        with monkeypatch.context() as fakes, pytest.raises(OutputError, match=r"dpi-generic has the pins.*--fix"):
            fakes.setattr("os.open", missing)
            output.open()


def test_a_pi5_output_on_a_pin_of_the_patchs_spi_output_is_warned_of():
    outputs = {"o1": {"backend": "spi", "board": "pi5"}, "o2": {"backend": "pi5", "gpio": 10}}
    (warning,) = plan_from_text(as_text(one_chain(output="o{n}", repeat=2) | {"outputs": outputs})).warnings
    assert "SPI0 has GPIO 7 to 11" in warning.message
