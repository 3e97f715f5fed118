"""The ESP32-C3's registers by name, from labwired's maps. Nothing here comes from the firmware's constants."""

import importlib.util
from functools import cache
from pathlib import Path

import yaml

from tests.support import needs

PERIPHERALS = ("uart0", "gpio", "rtc_cntl", "efuse", "io_mux", "rmt", "timg0", "systimer", "usb_device", "system")
# These two are in no map. They are from ESP-IDF's soc/regi2c_defs.h.
ANALOGUE = [
    (0x6000E040, "analogue.CONF0", 0, {"STOP_FORCE_HIGH": (2, 2), "STOP_FORCE_LOW": (3, 3)}),
    (0x6000E044, "analogue.CONFIG", 0, {"OTHERS_OFF": (16, 8), "BBPLL_OFF": (17, 17)}),
]


@cache
def _described():
    if (spec := importlib.util.find_spec("labwired")) is None:
        needs.lacking("needs the Python package labwired")
    folder, loader = Path(spec.origin).parent / "configs", getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    chip = yaml.load((folder / "chips/esp32c3.yaml").read_text("utf-8"), loader)
    bases, found = {entry["id"]: entry["base_address"] for entry in chip["peripherals"]}, list(ANALOGUE)
    for name in PERIPHERALS:
        for entry in yaml.load((folder / f"peripherals/esp32c3/{name}.yaml").read_text("utf-8"), loader)["registers"]:
            fields = {field["name"]: tuple(field["bit_range"]) for field in entry["fields"]}
            found.append((bases[name] + entry["address_offset"], f"{name}.{entry['id']}", entry["reset_value"], fields))
    return bases, found


def base(peripheral):
    return _described()[0][peripheral]


class Register:
    """`on_read` and `on_write` give it behaviour; `locked` says whether its write protection is on."""

    on_read = on_write = locked = None

    def __init__(self, name, value, fields):
        self.name, self.value = name, value
        self._fields = {field: (low, (2 << high - low) - 1) for field, (high, low) in fields.items()}
        self.known_bits = value | sum(mask << low for low, mask in self._fields.values())

    def __getitem__(self, field):
        low, mask = self._fields[field]
        return self.value >> low & mask

    def __setitem__(self, field, number):
        low, mask = self._fields[field]
        self.value = self.value & ~(mask << low) | (number & mask) << low

    def take(self, field):
        """For a bit that clears itself."""
        was, self[field] = self[field], 0
        return was


class Registers(dict):
    """As they are at reset."""

    def __init__(self):
        self.by_address = {address: Register(*rest) for address, *rest in _described()[1]}
        super().__init__({register.name: register for register in self.by_address.values()})
