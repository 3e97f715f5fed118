"""DPI stays down until nothing else can reach its pins, and `doctor --fix` gets a stock Pi there."""

import pytest

from bridge.cli import main
from bridge.engine.plan import plan_from_text
from bridge.outputs import OutputError
from tests.support.fake_pi import CMDLINE, CONFIG, DPI_CMDLINE, DPI_CONFIG, PI2, PI3, PI4, PI5
from tests.support.simulation import as_text, one_chain

PATCH = as_text(one_chain(gpio=4, top={"outputs": {"out": {"backend": "dpi"}}}))
STOCK = "console=serial0,115200 console=tty1 root=PARTUUID=1-02 rootwait quiet splash"


def reboot(pi, model=PI4):
    pi.write("proc/cmdline", pi.read(CMDLINE))
    pi.write("sys/class/drm/card1-DPI-1/status", "connected")
    pi.boot(model)


def refusal():
    """With nothing else wrong, it is that there is no such device here."""
    with pytest.raises(OutputError) as error:
        plan_from_text(PATCH).outputs["out"].open()
    return str(error.value)


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    def missing(*_):
        raise FileNotFoundError

    monkeypatch.setattr("bridge.outputs.dpi.Display", missing)


@pytest.mark.parametrize(
    ("cmdline", "config", "words"),
    [
        (DPI_CMDLINE, DPI_CONFIG, "card1 does not exist"),
        (DPI_CMDLINE.replace("drm_kms", "drm-kms"), DPI_CONFIG + "dtparam=spi=on\ndtparam=spi=off", "card1 does not"),
        (STOCK, DPI_CONFIG, "the console or a splash screen or a desktop could reach"),
        (STOCK + " video=DPI-1:d", DPI_CONFIG, "the console"),
        (DPI_CMDLINE + " systemd.unit=graphical.target", DPI_CONFIG, "since a desktop could"),
        (DPI_CMDLINE + " quiet splash", DPI_CONFIG, "since a splash screen could"),
        (DPI_CMDLINE + " 5", DPI_CONFIG, "since a desktop could"),
        ("rootwait -- " + DPI_CMDLINE, DPI_CONFIG, "the console"),
        (DPI_CMDLINE + " video=DPI-1:d", DPI_CONFIG, "18 bits"),
        (DPI_CMDLINE, DPI_CONFIG + "dtparam=rgb565", "24 bits"),
        (DPI_CMDLINE, DPI_CONFIG + "dtoverlay=i2c-rtc,ds3231", "i2c-rtc has pins"),
        (DPI_CMDLINE, DPI_CONFIG.replace("rgb888,", ""), "24 bits"),
        (DPI_CMDLINE, DPI_CONFIG + "dtparam=audio=on,i2c_arm=on", "I2C has pins"),
        (DPI_CMDLINE, DPI_CONFIG + "[gpio4=1]\nenable_uart=1", "the UART has pins"),
        (DPI_CMDLINE, DPI_CONFIG + "dtoverlay=disable-bt", "the UART has pins"),
        (DPI_CMDLINE, DPI_CONFIG + "enable_dpi_lcd=1", "firmware's splash"),
        (DPI_CMDLINE, DPI_CONFIG + "dtoverlay=w1-gpio,gpiopin=4", "w1-gpio has pins"),
        (DPI_CMDLINE, DPI_CONFIG + "dtparam=i2c_vc=on", "EEPROM has pins"),
        (DPI_CMDLINE, DPI_CONFIG + "dtparam=i2c0", "EEPROM has pins"),
        (DPI_CMDLINE, DPI_CONFIG + "dtparam=uart1=on", "the UART has pins"),
        (DPI_CMDLINE, DPI_CONFIG + "dtparam=act_led_gpio=17", "act_led_gpio has pins"),
        (DPI_CMDLINE, DPI_CONFIG + "dtparam=audio=on,pwr_led_gpio=0", "pwr_led_gpio has pins"),
        (DPI_CMDLINE, DPI_CONFIG + "dtoverlay=act-led\ndtparam=gpio=17", "act-led has pins"),
        (DPI_CMDLINE, DPI_CONFIG + "dtparam=act_led_gpio=47", "card1 does not exist"),
        (DPI_CMDLINE, DPI_CONFIG + "dtparam=i2c=on\ndtparam=i2c_arm=off", "card1 does not exist"),
        (DPI_CMDLINE, DPI_CONFIG + "dtoverlay=\ndtparam=rgb565", "card1 does not exist"),
        (DPI_CMDLINE, "dtoverlay=vc4-kms-dpi-generic:rgb888=yes", "card1 does not exist"),
        (DPI_CMDLINE, "dtoverlay=vc4-kms-dpi-generic\ndtparam=hactive=1920, rgb888", "card1 does not exist"),
        (DPI_CMDLINE, "dtoverlay=vc4-kms-dpi-generic," + "hactive=1920," * 6 + "rgb888", "24 bits"),
    ],
)
def test_it_is_refused_unless_the_pins_are_secured(fake_pi, cmdline, config, words):
    fake_pi.write(CMDLINE, cmdline)
    fake_pi.write(CONFIG, config)
    reboot(fake_pi)
    assert words in refusal()


def test_a_console_that_is_there_all_the_same_and_an_older_pi_are_refused(fake_pi):
    fake_pi.write(CMDLINE, DPI_CMDLINE)
    fake_pi.write(CONFIG, DPI_CONFIG)
    fake_pi.write("sys/class/drm/card1/device/graphics/fb0/name", "vc4drmfb")
    reboot(fake_pi)
    assert "has put a console" in refusal()
    reboot(fake_pi, PI2)
    assert "is a pi2" in refusal()


@pytest.mark.parametrize(
    ("model", "config"),
    [
        (PI4, "dtparam=spi=on\r\ndtparam=i2c_arm=on\r\ndtoverlay=vc4-kms-v3d\r\n[cm4]\r\notg_mode=1\r\n"),
        (PI3, "dtoverlay=vc4-fkms-v3d\nenable_uart=1\ndtoverlay=disable-bt\n"),
        (PI5, "dtoverlay=vc4-kms-v3d\ndtoverlay=ws2812-pio,gpio=18\ndtoverlay=vc4-kms-dpi-generic,hactive=800\n"),
    ],
)
def test_doctor_sets_a_pi_up_in_one_reboot_and_nothing_is_sent_before_it(fake_pi, tmp_path, capsys, model, config):
    fake_pi.write(CMDLINE, STOCK + "\n")
    fake_pi.write("proc/cmdline", STOCK)
    fake_pi.boot(model, config)
    (patch := tmp_path / "patch.yaml").write_text(PATCH)
    main(["doctor", str(patch), "--fix"])
    assert "Now run: sudo reboot" in capsys.readouterr().out and refusal().endswith("reboot")
    files = fake_pi.read(CONFIG), fake_pi.read(CMDLINE)
    assert files[1].startswith(STOCK) and files[1].count("\n") == 1 and fake_pi.read(CONFIG + ".bak") == config
    assert max(map(len, files[0].splitlines())) <= 98  # the firmware ignores the rest
    main(["doctor", str(patch), "--fix"])
    assert (fake_pi.read(CONFIG), fake_pi.read(CMDLINE)) == files
    reboot(fake_pi, model)
    assert "card1 does not exist" in refusal()


def test_the_file_that_the_pi_reads_is_mended_and_the_next_boot_is_watched(fake_pi, tmp_path, capsys):
    fake_pi.write(CMDLINE, STOCK)
    fake_pi.write(own := "boot/firmware/own.txt", "splash")
    fake_pi.write("proc/cmdline", DPI_CMDLINE)
    fake_pi.boot(PI4, "cmdline=own.txt\ndtoverlay=mystery\n" + DPI_CONFIG)
    (patch := tmp_path / "patch.yaml").write_text(PATCH)
    main(["doctor", str(patch), "--fix"])
    said = capsys.readouterr().out
    assert "the next boot would" in said and "if the overlay mystery has pins" in said
    assert (fake_pi.read(CMDLINE), fake_pi.read(own)) == (STOCK, DPI_CMDLINE.replace("rootwait", "splash"))


def test_a_config_that_is_edited_after_the_boot_is_believed_if_the_device_tree_agrees(fake_pi):
    fake_pi.write(CMDLINE, DPI_CMDLINE)
    reboot(fake_pi)
    fake_pi.write(CONFIG, DPI_CONFIG)
    assert "has changed since" in refusal()
    fake_pi.write("proc/device-tree/panel/bus-format", "\0\0\x10\n")
    assert "card1 does not exist" in refusal()


@pytest.mark.parametrize(
    ("kernel", "words"),
    [
        ("6.12.47+rpt-rpi-v8", None),
        ("6.6.31+rpt-rpi-2712", None),
        ("6.12.1-v7l+", None),
        ("6.6.20+rpt-rpi-v8", "is older"),
        ("6.12.38+deb13-arm64", "seems to be another"),
        ("6.11.4-301.fc41.aarch64", "seems to be another"),
    ],
)
def test_a_kernel_that_is_not_raspberry_pis_own_and_recent_is_warned_of(fake_pi, kernel, words):
    fake_pi.write(CMDLINE, DPI_CMDLINE)
    fake_pi.write(CONFIG, DPI_CONFIG)
    fake_pi.write("proc/sys/kernel/osrelease", kernel + "\n")
    reboot(fake_pi)
    warnings = plan_from_text(PATCH).warnings_on(fake_pi.machine)
    assert [words in warning.message for warning in warnings] == [True] * bool(words)


@pytest.mark.parametrize("cmdline", [None, "\n" + STOCK])
def test_the_overlay_is_not_added_if_the_console_cannot_be_turned_off(fake_pi, tmp_path, capsys, cmdline):
    if cmdline:
        fake_pi.write(CMDLINE, cmdline)
    fake_pi.write("proc/cmdline", STOCK)
    fake_pi.boot(PI4, "dtoverlay=vc4-kms-v3d\n")
    (patch := tmp_path / "patch.yaml").write_text(PATCH)
    assert main(["doctor", str(patch), "--fix"]) == 1 and "dpi" not in fake_pi.read(CONFIG)
    advice = capsys.readouterr().out.partition("24 bits")[2]
    assert advice.index("fbdev_emulation=0") < advice.index("vc4-kms-dpi-generic")
