"""The boot settings that give DPI its pins, and keep every picture but ours off them. docs/dpi.md says why."""

import re
from collections.abc import Iterator, Sequence

from bridge.outputs import own_lines
from bridge.outputs.boot import NOT_STARTED, BootConfig, ChangedSinceBootError
from bridge.outputs.command_line import CommandLine, arguments, replaced
from bridge.outputs.machine import Machine
from bridge.outputs.overlays import Settings, is_on, overlays
from bridge.outputs.pins import DPI_OVERLAYS, Claim, claims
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
GUARD_KEYS = [guard.partition("=")[0] for guard in GUARDS]
_GENERIC, _KMS = "vc4-kms-dpi-generic", "vc4-kms-v3d"
_SCREEN_COST = (
    "A screen on the Pi shows no console and no desktop. Make sure that you can log in over SSH: "
    "if the network fails, the only way in is to edit the card on another computer."
)
_HEADER_COST = (
    "DPI drives all of GPIO 0 to 27, even for one chain. I2C, SPI, I2S and the UART stop working, "
    "and so do a hat's EEPROM, clock and display. A hat that drives one of those pins itself can be harmed."
)
# As in 6.6.31+rpt-rpi-v8, 6.6.31-v7l+ and Ubuntu's 6.8.0-1010-raspi.
_PI_KERNELS = re.compile(r"rp[it]|raspi|-v[78]|2712")
_LAST_KERNEL_BEFORE_APRIL_2024 = (6, 6, 20)  # of Raspberry Pi OS
_PINLESS_OVERLAYS = re.compile(
    r"vc4-kms-(v3d|dsi|dpi-generic)|dwc|(pi3-)?(disable|miniuart)-|nospi10|cma|pcie|imx\d|ov\d|arducam|ramoops"
)
_BUS_FORMATS = re.compile(r"(rgb|bgr)\d{3}|bus-format|rgb-order")
_RGB888 = (0x100A).to_bytes(4)  # as the device tree has it


def card_with(machine: Machine, connector: str) -> str | None:
    found = sorted(machine.path("/sys/class/drm").glob(f"card*-{connector}"))
    return f"/dev/dri/{found[0].name.partition('-')[0]}" if found else None


def _missing_guards(words: Sequence[str]) -> list[str]:
    """The last word on a matter counts: `splash` undoes the one guard, and a run level the other."""
    last = {}
    for word in words:
        key = "plymouth.enable" if word.startswith("splash") else "systemd.unit" if word == "5" else None
        last[key or word.partition("=")[0]] = word
    return [guard for guard in GUARDS if last.get(guard.partition("=")[0]) != guard]


def _rivals(settings: Settings) -> dict[str, Claim]:
    """What else has pins of the header, by the line that would turn it off, or else by its own line."""
    others = (claim for claim in claims(settings) if not (claim.overlay and claim.overlay.name == _GENERIC))
    return {claim.off or claim.line: claim for claim in others}


def _has_overlay(settings: Settings) -> bool:
    """With all 24 bits, which may be asked for on a line below it."""
    given = [overlay.parameters for overlay in overlays(settings) if overlay.name == _GENERIC][-1:]
    return [key for each in given for key, value in each.items() if _BUS_FORMATS.match(key) and is_on(value)] == [
        "rgb888"
    ]


def _line_pattern(line: str) -> re.Pattern[str]:
    """Matches at the start of a line that has this setting and no other."""
    key, _, value = line.partition("=")
    return re.compile(rf"^(?=[ \t]*(?i:{key})[ \t]*=[ \t]*{re.escape(value)}[ \t]*(#|$))", re.MULTILINE)


class Setup:
    def __init__(self, machine: Machine, place: Place, connector: str) -> None:
        self._machine, self._place, self._connector = machine, place, connector
        self._boot, self._command_line = BootConfig(machine), CommandLine(machine)

    def problems(self) -> Iterator[Problem]:
        """While there is one, the output must stay down."""
        command_line = self._command_line
        missing = _missing_guards(command_line.running)
        card = card_with(self._machine, self._connector)
        if missing and (card or self._machine.board):  # a patch is often checked on another computer
            message = f"nothing is sent, since {' or '.join(GUARDS[guard] for guard in missing)} could reach the pins"
            yield self._guarding().of(self._place, message, warning=True)
        elif card and any(self._machine.path(f"/sys/class/drm/{card.rpartition('/')[2]}").glob("device/graphics/fb*")):
            message = "nothing is sent, since this kernel has put a console on the display all the same"
            yield Problem(self._place, message, "use a kernel that heeds drm_kms_helper.fbdev_emulation", warning=True)
        video = f"video={self._connector}"
        if any(word.startswith(f"{video}:") for word in command_line.running):
            remedy = Remedy(f"run `sudoedit {command_line.file}`, remove it and reboot")
            if command_line.coming and not any(word.startswith(f"{video}:") for word in command_line.coming):
                remedy = command_line.awaiting_reboot("does not have it")
            yield remedy.of(self._place, f"`{video}` can make the display send 18 bits")
        found = list(self._config_problems()) if self._machine.board else []
        yield from found
        if not card and not found:
            fix = f"the Pi started with its overlay, but {NOT_STARTED}"
            fix = fix if self._machine.board else "run this patch on the Pi, or use `backend: virtual` here"
            yield Problem(self._place, f"this machine has no display connector {self._connector}", fix)

    def doubts(self) -> Iterator[Problem]:
        """They keep nothing down."""
        coming = self._boot.next_boot(doubtful=True)
        is_guarded_now = not _missing_guards(self._command_line.running)
        if is_guarded_now and _has_overlay(coming) and _missing_guards(self._command_line.coming):
            message = "the next boot would put a console, a splash screen or a desktop on the pixels"
            yield self._guarding().of(self._place, message, warning=True)
        known = [claim.overlay for claim in claims(coming)]
        for overlay in overlays(coming):
            if overlay not in known and not _PINLESS_OVERLAYS.match(overlay.name):
                message = f"if the overlay {overlay.name} has pins of the header, it or DPI will not start"
                yield Problem(self._place, message, f"then remove it from {self._boot.file}", warning=True)
        yield from self._kernel_doubts()

    def _kernel_doubts(self) -> Iterator[Problem]:
        """Its name is all that there is to go by."""
        kernel, need = self._machine.kernel, "DPI needs Raspberry Pi's own kernel, from April 2024 or later"
        if kernel and not _PI_KERNELS.search(kernel):
            message = f"{need}, and {kernel} seems to be another: those send 18 bits, and no black after a crash"
            yield Problem(self._place, message, "use Raspberry Pi OS, or `backend: spi`", warning=True)
        elif kernel and self._machine.kernel_version <= _LAST_KERNEL_BEFORE_APRIL_2024:
            fix = "run `sudo apt update && sudo apt full-upgrade` and reboot"
            yield Problem(self._place, f"{need}, and {kernel} is older", fix, warning=True)

    def _guarding(self) -> Remedy:
        command_line, words = self._command_line, " ".join(GUARDS)
        file = command_line.file
        if not _missing_guards(command_line.coming):
            return command_line.awaiting_reboot("keeps them off")

        def change(text: str) -> str:
            return replaced(text, GUARD_KEYS, list(GUARDS)) if _missing_guards(arguments(text)) else text

        if self._machine.read(file) is not None:
            first = self._machine.path(file).read_text("utf-8-sig", "replace").partition("\n")[0].split()
            if not first or "--" in first:
                advice = f"run `sudoedit {file}`, make it one line with {words} last, before any `--` and reboot"
                return Remedy(advice).costing(_SCREEN_COST)
        earlier = " ?({})=\\S*".format("|".join(GUARD_KEYS))
        advice = f"run `sudo sed -i -E '1s/{earlier}//g;1s/\\r?$/ {words}/' {file}` and reboot"
        return command_line.editing(advice, change).costing(_SCREEN_COST)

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
        for line, claim in (_rivals(running) | _rivals(coming)).items():
            remedy = awaiting if line not in _rivals(coming) else self._turning_off(claim).costing(_HEADER_COST)
            why = "cannot drive DPI this way" if "fkms" in line else "has pins of the header, and DPI needs them all"
            yield remedy.of(place, f"{claim.title} {why}")
        if not _has_overlay(boot.next_boot()):
            yield self._adding_overlay(coming).of(place, "DPI is not turned on with 24 bits")
        elif not has_overlay:
            yield awaiting.of(place, f"{boot.file} has changed since the Pi started")

    def _turning_off(self, claim: Claim) -> Remedy:
        return self._boot.adding(claim.off, owner="dpi") if claim.off else self._commenting_out(claim.line)

    def _commenting_out(self, line: str) -> Remedy:
        boot, pattern = self._boot, _line_pattern(line)
        if not pattern.search(boot.marked_text):
            return Remedy(f"remove {line} from {boot.file} or the file that it includes, and reboot")
        # Another DPI overlay is never put back, as it would then be without the guards.
        prefix = "#" if DPI_OVERLAYS.match(line.partition("=")[2]) else own_lines.SET_ASIDE
        advice = f"run `sudoedit {boot.file}`, remove {line} and reboot"
        return boot.editing(advice, lambda text: pattern.sub(prefix, text))

    def _adding_overlay(self, coming: Settings) -> Remedy:
        """Never before the guards, or the next boot would put its console on the pixels."""
        boot, present = self._boot, overlays(coming)
        own = {line for block in boot.own_blocks() if OVERLAY[0] in block.lines for line in block.lines}
        users = [overlay for overlay in present if f"dtoverlay={overlay.text}" not in own]
        lines = [f"dtoverlay={_KMS}"] * (not any(overlay.name.startswith(_KMS) for overlay in users)) + list(OVERLAY)
        text = own_lines.addition(lines, "dpi")

        def add(old: str) -> str:
            is_done = _has_overlay(boot.next_boot())
            return old if is_done else own_lines.without(old, lambda block: OVERLAY[0] in block.lines) + text

        steps = [self._guarding()] if _missing_guards(self._command_line.coming) else []
        steps += (self._commenting_out(f"dtoverlay={overlay.text}") for overlay in users if overlay.name == _GENERIC)
        steps.append(boot.editing(boot.appending_advice(text), add))
        advice = ", then ".join(step.advice.removesuffix(" and reboot") for step in steps)

        def apply() -> str:
            return "; ".join(filter(None, (step.apply() for step in steps if step.apply)))

        remedy = Remedy(f"{advice} and reboot", apply if all(step.apply for step in steps) else None, then="reboot")
        return remedy.costing(_SCREEN_COST, _HEADER_COST)
