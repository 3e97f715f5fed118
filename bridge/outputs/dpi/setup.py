"""The boot settings that give DPI its pins, and keep every picture but ours off them. docs/dpi.md says why."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePosixPath

from bridge.outputs.boot import BootConfig, ChangedSinceBootError, Settings
from bridge.outputs.machine import Machine
from bridge.outputs.remedies import Remedy
from bridge.patch import Place, Problem

OVERLAY = (
    "dtoverlay=vc4-kms-dpi-generic,rgb888,clock-frequency=38400000",
    # On lines of their own, as the firmware reads only 98 characters of one.
    "dtparam=hactive=1920,hfp=0,hsync=1,hbp=0",
    "dtparam=vactive=997,vfp=1,vsync=1,vbp=1",
)
# The kernel arguments that are needed, and what each keeps off the pins.
GUARDS = {
    "drm_kms_helper.fbdev_emulation=0": "the console",
    "plymouth.enable=0": "a splash screen",
    "systemd.unit=multi-user.target": "a desktop",
}
_KMS = "dtoverlay=vc4-kms-v3d"
_BUS_PARAMETERS = {
    "spi": "SPI", "i2c_arm": "I2C", "i2c": "I2C", "i2c1": "I2C", "i2s": "I2S",
    "uart0": "the UART", "uart0_console": "the UART",
}  # fmt: skip
_FIRMWARE_KEYS = {"enable_uart": "the UART", "uart_2ndstage": "the UART", "enable_dpi_lcd": "the firmware's splash"}
_HEADER_OVERLAYS = re.compile(
    r"spi\d|i2c[0-6-]|uart\d|w1-gpio|pwm|ws2812-pio|dpi\d|gpio-(ir|fan|key|led|poweroff|shutdown)|hifiberry|iqaudio|i2s"
    r"|audremap|vc4-kms-dpi-(?!generic)|vc4-fkms-v3d"
)
_PINLESS_OVERLAYS = re.compile(
    r"vc4-kms-(v3d|dsi|dpi-generic)|dwc|(pi3-)?(disable|miniuart)-|nospi10|cma|pcie|imx\d|ov\d|arducam|ramoops|$"
)
_BUS_FORMATS = re.compile(r"(rgb|bgr)\d{3}|bus-format|rgb-order")
_RGB888 = (0x100A).to_bytes(4)  # as the device tree has it


def card_with(machine: Machine, connector: str) -> str | None:
    found = sorted(machine.path("/sys/class/drm").glob(f"card*-{connector}"))
    return f"/dev/dri/{found[0].name.partition('-')[0]}" if found else None


def _arguments(command_line: str | None) -> list[str]:
    """The kernel's own, from the first line. It takes dashes in a parameter's name for underscores."""
    words = itertools.takewhile(lambda word: word != "--", (command_line or "").partition("\n")[0].split())
    return [key.replace("-", "_") + equals + value for key, equals, value in (word.partition("=") for word in words)]


def _missing_guards(command_line: str | None) -> list[str]:
    """The last word on a matter counts: `splash` undoes the one guard, and a run level the other."""
    last = {}
    for word in _arguments(command_line):
        key = "plymouth.enable" if word.startswith("splash") else "systemd.unit" if word == "5" else None
        last[key or word.partition("=")[0]] = word
    return [guard for guard in GUARDS if last.get(guard.partition("=")[0]) != guard]


def _rivals(settings: Settings) -> dict[str, str]:
    """What else has pins of the header, by the line that would turn it off, or else by its own line."""
    found: dict[str, str] = {}
    for key, value in settings:
        if key == "dtoverlay" and _HEADER_OVERLAYS.match(value):
            found[f"#{value}"] = f"the overlay {value.partition(',')[0]}"
        items = [item.strip().partition("=") for item in value.split(",")] if key == "dtparam" else [(key, "=", value)]
        titles, off = (_BUS_PARAMETERS, "dtparam={}=off") if key == "dtparam" else (_FIRMWARE_KEYS, "{}=0")
        for name, _, state in (item for item in items if item[0] in titles):
            found.pop(off.format(name), None)
            if state.lower() not in ("0", "off", "no", "false"):
                found[off.format(name)] = titles[name]
    # These give the header the full UART, which is then on unless it is turned off.
    moves_uart = any(key == "dtoverlay" and re.match("(pi3-)?(disable|miniuart)-bt$", v) for key, v in settings)
    return found | ({"enable_uart=0": "the UART"} if moves_uart and "enable_uart" not in dict(settings) else {})


def _has_overlay(settings: Settings) -> bool:
    """With all 24 bits, which may be asked for on a line below it."""
    overlays = [""]
    for key, value in settings:
        if key == "dtoverlay":
            overlays.append(value)
        elif key == "dtparam":
            overlays[-1] += f",{value}"
    ours = [overlay.split(",") for overlay in overlays if overlay.startswith("vc4-kms-dpi-generic")]
    formats = [item.strip() for items in ours[-1:] for item in items if _BUS_FORMATS.match(item.strip())]
    return bool(formats) and set(formats) <= {"rgb888", "rgb888=on", "rgb888=1"}


class Setup:
    def __init__(self, machine: Machine, place: Place, connector: str) -> None:
        self._machine, self._place, self._connector = machine, place, connector
        self._boot = BootConfig(machine)
        keys = dict(self._boot.next_boot())
        name = keys.get("os_prefix", "") + keys.get("cmdline", "cmdline.txt")
        self._command_file = str(PurePosixPath(self._boot.file).parent / name)

    def problems(self) -> Iterator[Problem]:
        """While there is one, the output must stay down."""
        missing = _missing_guards(self._machine.read("/proc/cmdline"))
        card = card_with(self._machine, self._connector)
        if missing and (card or self._machine.board):  # a patch is often checked on another computer
            message = f"nothing is sent, since {' or '.join(GUARDS[guard] for guard in missing)} could reach the pins"
            yield self._guarding().of(self._place, message, warning=True)
        elif card and any(self._machine.path(f"/sys/class/drm/{card.rpartition('/')[2]}").glob("device/graphics/fb*")):
            message = "nothing is sent, since this kernel has put a console on the display all the same"
            yield Problem(self._place, message, "use a kernel that heeds drm_kms_helper.fbdev_emulation", warning=True)
        if any(
            word.startswith(f"video={self._connector}:") for word in _arguments(self._machine.read("/proc/cmdline"))
        ):
            fix = f"run `sudoedit {self._command_file}`, remove it and reboot"
            yield Problem(self._place, f"`video={self._connector}` can make the display send 18 bits", fix)
        found = list(self._config_problems()) if self._machine.board else []
        yield from found
        if not card and not found:
            fix = "see `dmesg`" if self._machine.board else "run this patch on the Pi, or use `backend: virtual` here"
            yield Problem(self._place, f"this machine has no display connector {self._connector}", fix)

    def doubts(self) -> Iterator[Problem]:
        """They keep nothing down."""
        coming = self._boot.next_boot(doubtful=True)
        is_guarded_now = not _missing_guards(self._machine.read("/proc/cmdline"))
        if is_guarded_now and _has_overlay(coming) and _missing_guards(self._machine.read(self._command_file)):
            message = "the next boot would put a console, a splash screen or a desktop on the pixels"
            yield self._guarding().of(self._place, message, warning=True)
        for name in (value.partition(",")[0] for key, value in coming if key == "dtoverlay"):
            if not (_HEADER_OVERLAYS.match(name) or _PINLESS_OVERLAYS.match(name)):
                message = f"if the overlay {name} has pins of the header, it or DPI will not start"
                yield Problem(self._place, message, f"then remove it from {self._boot.file}", warning=True)

    def _guarding(self) -> Remedy:
        file, words = self._command_file, " ".join(GUARDS)
        if not _missing_guards(text := self._machine.read(file)):
            return Remedy.awaiting_reboot(f"{file} keeps them off")
        earlier = " ?({})=\\S*".format("|".join(guard.partition("=")[0] for guard in GUARDS))

        def change(text: str) -> str:
            first, end, rest = text.partition("\n")
            return f"{re.sub(earlier, '', first).rstrip()} {words}{end}{rest}" if _missing_guards(first) else text

        if text is not None:
            first = self._machine.path(file).read_text("utf-8", "replace").partition("\n")[0]
            if not first.strip() or _missing_guards(change(first)):
                return Remedy(f"run `sudoedit {file}`, make it one line with {words} last, before any `--` and reboot")
        advice = f"run `sudo sed -i -E '1s/{earlier}//g;1s/\\r?$/ {words}/' {file}` and reboot"
        return self._boot.editing(file, advice, change)

    def _config_problems(self) -> Iterator[Problem]:
        boot, place = self._boot, self._place
        if not boot.is_readable:
            yield Problem(place, f"{boot.file} cannot be read", "in a container, mount its folder")
            return
        coming, awaiting = boot.next_boot(doubtful=True), Remedy.awaiting_reboot(f"{boot.file} has it right")
        try:
            running, has_overlay = boot.this_boot(doubtful=True), _has_overlay(boot.this_boot())
        except ChangedSinceBootError:
            panels = self._machine.path("/proc/device-tree").glob("panel*/bus-format")
            running, has_overlay = [], any(panel.read_bytes() == _RGB888 for panel in panels)
        for line, title in (_rivals(running) | _rivals(coming)).items():
            remedy = awaiting if line not in _rivals(coming) else self._turning_off(line)
            why = "cannot drive DPI this way" if "fkms" in line else "has pins of the header, and DPI needs them all"
            yield remedy.of(place, f"{title} {why}")
        if not _has_overlay(boot.next_boot()):
            yield self._adding_overlay(coming).of(place, "DPI is not turned on with 24 bits")
        elif not has_overlay:
            yield awaiting.of(place, f"{boot.file} has changed since the Pi started")

    def _turning_off(self, line: str) -> Remedy:
        boot = self._boot
        if not line.startswith("#"):
            return boot.adding(line)
        return self._commenting_out(re.escape(line[1:]), f"dtoverlay={line[1:]}")

    def _commenting_out(self, overlay: str, title: str) -> Remedy:
        boot, pattern = self._boot, re.compile(rf"^(?=[ \t]*dtoverlay\s*=\s*{overlay})", re.MULTILINE)
        advice = f"run `sudoedit {boot.file}`, remove {title} and reboot"
        if not pattern.search(self._machine.read(boot.file) or ""):
            return Remedy(f"remove {title} from the file that {boot.file} includes, and reboot")
        return boot.editing(boot.file, advice, lambda text: pattern.sub("#", text))

    def _adding_overlay(self, coming: Settings) -> Remedy:
        """Never before the guards, or the next boot would put its console on the pixels."""
        names = [value.partition(",")[0] for key, value in coming if key == "dtoverlay"]
        lines = [_KMS] * (not any(name.startswith("vc4-kms-v3d") for name in names)) + list(OVERLAY)
        steps = [self._guarding(), self._boot.adding(*lines)]
        if "vc4-kms-dpi-generic" in names:
            steps.insert(1, self._commenting_out("vc4-kms-dpi-generic", "its vc4-kms-dpi-generic line"))
        advice = ", then ".join(step.advice.removesuffix(" and reboot") for step in steps if not step.is_made)

        def apply() -> str:
            return "; ".join(filter(None, (step.apply() for step in steps if step.apply)))

        return replace(steps[-1], advice=f"{advice} and reboot", apply=apply if all(s.apply for s in steps) else None)
