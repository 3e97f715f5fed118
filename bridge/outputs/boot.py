"""A Raspberry Pi's config.txt: as it is now, and as it was when the Pi started."""

import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath

from bridge.outputs.machine import Machine
from bridge.outputs.remedies import Remedy, edit_file

Settings = list[tuple[str, str]]

SNAPSHOT = "/run/pixelbridge-boot"  # the installer has config.txt copied here at each boot
_BOOT_SLACK = 10  # seconds; a Pi has no clock, and starts from the time at which it stopped
_MAX_INCLUDES = 16

# The models that each of config.txt's filters stands for.
_MODEL_FILTERS = {
    "pi0": r"Zero|Module 0",
    "pi0w": r"Zero (2 )?W|Zero 2",
    "pi02": r"Zero 2|Module 0",
    "pi1": r"Pi Model|Module Rev|Module$|Zero(?! 2)",
    "pi2": r"Pi 2",
    "pi3": r"Pi 3|Module 3",
    "pi3+": r"Pi 3 Model . Plus",
    "pi4": r"Pi 4|Module 4",
    "pi400": r"Pi 400",
    "pi5": r"Pi 5|Module 5",
    "pi500": r"Pi 500",
    "cm0": r"Module 0",
    "cm1": r"Module Rev|Module$",
    "cm3": r"Module 3",
    "cm3+": r"Module 3 Plus",
    "cm4": r"Module 4(?!S)",
    "cm4s": r"Module 4S",
    "cm5": r"Module 5",
}

_seen_unchanged: dict[tuple[Path, str | None], str] = {}  # so that a later edit cannot take a running output down


class ChangedSinceBootError(Exception):
    """Nothing tells what the file said when the Pi started."""


class BootConfig:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self.file = self.beside("config.txt")

    def beside(self, name: str) -> str:
        machine = self._machine
        older = machine.path(f"/boot/{name}").exists() and not machine.path(f"/boot/firmware/{name}").exists()
        return f"/boot/{name}" if older else f"/boot/firmware/{name}"

    @property
    def is_readable(self) -> bool:
        return self._machine.read(self.file) is not None

    def next_boot(self, doubtful: bool = False) -> Settings:
        """`doubtful` includes the lines under a filter that only the firmware can decide, such as a monitor's."""
        return list(self._settings(self._machine.read, doubtful))

    def this_boot(self, doubtful: bool = False) -> Settings:
        """Raises ChangedSinceBootError."""
        return list(self._settings(self._as_booted, doubtful))

    def _as_booted(self, name: str) -> str | None:
        machine = self._machine
        if (snapshot := machine.read(f"{SNAPSHOT}/{PurePosixPath(name).name}")) is not None:
            return snapshot
        key = machine.path(name), machine.read("/proc/sys/kernel/random/boot_id")
        if key not in _seen_unchanged and (text := machine.read(name)) is not None:
            # A time in the future is that of another computer, which had the card before this boot.
            booted_at = machine.booted_at
            if booted_at and booted_at + _BOOT_SLACK < machine.path(name).stat().st_mtime < time.time() + _BOOT_SLACK:
                raise ChangedSinceBootError
            if key[1] is None:
                return text
            _seen_unchanged[key] = text
        return _seen_unchanged.get(key)

    def _settings(self, read: Callable[[str], str | None], doubtful: bool) -> Iterator[tuple[str, str]]:
        lines, includes = (read(self.file) or "").splitlines()[::-1], 0
        filters: dict[str, bool | None] = {}  # one of a kind replaces the last; all kinds must hold
        while lines:
            line = lines.pop().partition("#")[0].strip()
            if line.startswith("["):
                name = line[1:].partition("]")[0].strip().lower()
                filters = {} if name == "all" else filters | dict([self._filter(name)])
            elif not all(doubtful if holds is None else holds for holds in filters.values()):
                continue
            elif (included := re.fullmatch(r"include\s+(\S+)", line, re.IGNORECASE)) and includes < _MAX_INCLUDES:
                lines += (read(f"{PurePosixPath(self.file).parent}/{included[1]}") or "").splitlines()[::-1]
                includes += 1
            elif "=" in line:
                key, _, value = line.partition("=")
                yield key.strip().lower(), value.strip()

    def _filter(self, name: str) -> tuple[str, bool | None]:
        """Its kind, and whether it holds; None if that is not known."""
        machine = self._machine
        if name in _MODEL_FILTERS:
            return "model", bool(re.search(_MODEL_FILTERS[name], machine.model or ""))
        if re.fullmatch("0x[0-9a-f]+", name) and (serial := machine.field("/proc/cpuinfo", "Serial")):
            return "serial", serial.lower().endswith(name[2:].zfill(8)[-8:])
        wanted, revision = re.fullmatch("board-type=(0x[0-9a-f]+)", name), machine.field("/proc/cpuinfo", "Revision")
        if wanted and revision and re.fullmatch("[0-9a-f]{6,8}", revision):
            return "board-type", int(revision, 16) >> 4 & 0xFF == int(wanted[1], 16)
        return name.partition("=")[0], False if name in ("none", "tryboot") else None

    def has(self, *lines: str) -> bool:
        """Whether the next boot gets these lines, with nothing after them that undoes one."""

        def last_values(settings: Settings) -> dict[str, str]:
            values = {}
            for key, value in settings:
                for item in value.split(",") if key == "dtparam" else [value]:
                    subject = item if key == "dtoverlay" else item.partition("=")[0] * (key == "dtparam")
                    values[f"{key} {subject}"] = item
            return values

        wanted = last_values([(key, value) for key, _, value in (line.partition("=") for line in lines)])
        return all(wanted.items() <= last_values(self.next_boot(doubtful)).items() for doubtful in (False, True))

    def adding(self, *lines: str) -> Remedy:
        if self.has(*lines):
            return Remedy.awaiting_reboot(f"{self.file} has {' and '.join(lines)}")
        text = "\n".join(("", "[all]", *lines, ""))
        advice = "run `printf '{}' | sudo tee -a {}` and reboot".format(text.replace("\n", "\\n"), self.file)
        return self.editing(self.file, advice, lambda old: old if self.has(*lines) else old + text)

    def editing(self, name: str, advice: str, change: Callable[[str], str]) -> Remedy:
        if self._machine.read(name) is None:
            return Remedy(advice)
        return Remedy(advice, lambda: edit_file(self._machine.path(name), change), then="reboot")
