"""Which pins of the header config.txt gives away. Of two drivers that want one pin, the second does not start."""

import re
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from bridge.outputs.boot import BootConfig, ChangedSinceBootError
from bridge.outputs.machine import Machine
from bridge.outputs.overlays import Overlay, Settings, is_on, overlays, parameters
from bridge.outputs.remedies import Remedy
from bridge.patch import Place, Problem

HEADER = range(28)
DPI_OVERLAYS = re.compile(r"dpi\d|vc4-kms-dpi-|vc4-kms-vga666|vga666")
SPI_PINS = {0: (9, 10, 11), 1: (19, 20, 21)}  # without the chip selects, which an overlay can move or drop

_I2C, _I2S, _UART = (2, 3), (18, 19, 20, 21), (14, 15)
_ALIASES = {"i2c": "i2c_arm", "i2c1": "i2c_arm", "i2c0": "i2c_vc"}
_BUS_PARAMETERS = {
    "spi": ("SPI", (7, 8, *SPI_PINS[0])),
    "i2c_arm": ("I2C", _I2C),
    "i2c_vc": ("the I2C bus of a hat's EEPROM", (0, 1)),
    "i2s": ("I2S", _I2S),
    **dict.fromkeys(("uart0", "uart1", "uart0_console"), ("the UART", _UART)),
}
_FIRMWARE_KEYS = {
    **dict.fromkeys(("enable_uart", "uart_2ndstage"), ("the UART", _UART)),
    "enable_dpi_lcd": ("the firmware's splash", tuple(HEADER)),
}
_PIN_PARAMETERS = re.compile(r"(act_led|pwr_led|cam[01]_reg)_gpio")
_OVERLAY_PIN_PARAMETERS = re.compile(r"gpio|gpiopin|pin2?|\w+_pin|\w+_gpio|i2c_gpio_s(da|cl)")
_HEADER_OVERLAYS = re.compile(
    r"spi\d|i2c[0-6-]|uart\d|w1-gpio|pwm|ws2812-pio|gpio-(ir|fan|key|led|poweroff|shutdown)|hifiberry|iqaudio|i2s"
    r"|audremap|pps-gpio|vc4-fkms-v3d"
)
# The pins that an overlay always has, and those that it has unless a parameter moves them.
_FIXED_PINS = {"spi0-": SPI_PINS[0], "spi1-": SPI_PINS[1], "hifiberry|iqaudio|i2s-dac": _I2S}
_DEFAULT_PINS = {
    "spi0-[12]cs": {"cs0_pin": 8},
    "spi0-2cs": {"cs1_pin": 7},
    "spi1-[123]cs": {"cs0_pin": 18},
    "spi1-[23]cs": {"cs1_pin": 17},
    "spi1-3cs": {"cs2_pin": 16},
    "w1-gpio.*": {"gpiopin": 4},
    "ws2812-pio": {"gpio": 4},
    "pwm|pwm-2chan": {"pin": 18},
    "pwm-2chan": {"pin2": 19},
    "gpio-ir|gpio-ir-tx|pwm-ir-tx": {"gpio_pin": 18},
    "gpio-fan": {"gpiopin": 12},
    "gpio-poweroff": {"gpiopin": 26},
    "gpio-shutdown": {"gpio_pin": 3},
    "gpio-key": {"gpio": 3},
    "pps-gpio": {"gpiopin": 18},
    "i2c-gpio": {"i2c_gpio_sda": 23, "i2c_gpio_scl": 24},
}


class Claim(NamedTuple):
    title: str
    pins: frozenset[int]  # those that are known; it may have more
    line: str
    off: str | None = None  # a line that undoes it, if there is one
    overlay: Overlay | None = None

    @property
    def takes_all(self) -> bool:
        return len(self.pins) == len(HEADER)


def _on_header(values: Collection[str]) -> frozenset[int]:
    return frozenset(int(value) for value in values if re.fullmatch("[0-9]{1,2}", value) and int(value) in HEADER)


def _overlay_pins(overlay: Overlay) -> frozenset[int]:
    if DPI_OVERLAYS.match(overlay.name):
        return frozenset(HEADER)
    defaults = (pins for names, pins in _DEFAULT_PINS.items() if re.fullmatch(names, overlay.name))
    given = {key: str(pin) for pins in defaults for key, pin in pins.items()} | overlay.parameters
    values = [v for k, v in given.items() if _OVERLAY_PIN_PARAMETERS.fullmatch(k) and not _PIN_PARAMETERS.fullmatch(k)]
    values += (pin for key in given if re.fullmatch(r"pins_\d+_\d+", key) for pin in key.split("_")[1:])
    return _on_header(values).union(*(pins for names, pins in _FIXED_PINS.items() if re.match(names, overlay.name)))


def claims(settings: Settings) -> list[Claim]:
    found: dict[str, Claim | None] = {}  # the last word on each matter
    for key, value in settings:
        if key in _FIRMWARE_KEYS:
            title, pins = _FIRMWARE_KEYS[key]
            found[key] = Claim(title, frozenset(pins), f"{key}={value}", f"{key}=0") if is_on(value) else None
        for name, state in parameters(value).items() if key == "dtparam" else ():
            matter, line = _ALIASES.get(name, name), f"dtparam={name}={state}"
            if matter in _BUS_PARAMETERS:
                title, pins = _BUS_PARAMETERS[matter]
                found[matter] = Claim(title, frozenset(pins), line, f"dtparam={name}=off") if is_on(state) else None
            elif _PIN_PARAMETERS.fullmatch(name):
                found[name] = Claim(f"the parameter {name}", _on_header([state]), line) if _on_header([state]) else None
    for overlay in overlays(settings):
        line = f"dtoverlay={overlay.text}"
        if _overlay_pins(overlay) or _HEADER_OVERLAYS.match(overlay.name):
            found[f"{line} {overlay.below}"] = Claim(
                f"the overlay {overlay.name}", _overlay_pins(overlay), line, overlay=overlay
            )
        if overlay.name.startswith("spi0-") and (bus := found.get("spi")):  # it decides the chip selects
            found["spi"] = bus._replace(pins=frozenset(SPI_PINS[0]))
        # These give the header the full UART, which is then on unless it is turned off.
        if re.fullmatch("(pi3-)?(disable|miniuart)-bt", overlay.name) and "enable_uart" not in found:
            found["enable_uart"] = Claim("the UART", frozenset(_UART), line, "enable_uart=0")
    return [claim for claim in found.values() if claim]


class Clashes:
    """What else has the pins of one output."""

    def __init__(self, machine: Machine, pins: Collection[int], is_own: Callable[[Claim], bool]) -> None:
        self._boot, self._pins = BootConfig(machine), frozenset(pins)

        def rivals(settings: Settings) -> list[Claim]:
            found = claims(settings) if machine.board else []
            return [claim for claim in found if (claim.takes_all or claim.pins & self._pins) and not is_own(claim)]

        self._coming = rivals(self._boot.next_boot(doubtful=True))
        try:
            self._running = rivals(self._boot.this_boot(doubtful=True))
        except ChangedSinceBootError:
            self._running = []

    def problems(self, place: Place) -> Iterator[Problem]:
        for claim in self._coming or self._running:
            yield self._ending(claim).of(place, f"{self._said(claim)}, which this output needs", warning=True)

    def explaining(self, missing: Remedy) -> Remedy:
        """For a device that is missing though its lines are written: a clash is then the cause."""
        if missing.apply and not missing.is_made:
            return missing
        for claim in self._coming or self._running:
            remedy = self._ending(claim)
            return remedy.saying(f"{self._said(claim)}, so the driver cannot start; {remedy.advice}")
        return missing

    def _said(self, claim: Claim) -> str:
        shared = " and ".join(map(str, sorted(claim.pins & self._pins)))
        return f"{claim.title} has {'the pins of the header' if claim.takes_all else f'GPIO {shared}'}"

    def _ending(self, claim: Claim) -> Remedy:
        boot = self._boot
        if not self._coming:
            return Remedy.awaiting_reboot(f"{boot.file} no longer has it")
        if any(block.owner == "dpi" and claim.line in block.lines for block in boot.own_blocks()):
            advice = "run `sudo pixelbridge doctor PATCH --fix`, which takes back the settings for `dpi`, and reboot"
            return Remedy(advice, lambda: boot.take_back("dpi"), then="reboot")
        other_pin = "use another pin, or " * (not claim.takes_all)
        return Remedy(f"{other_pin}remove {claim.line} from {boot.file} or the file that it includes, and reboot")
