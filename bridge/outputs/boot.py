"""A Raspberry Pi's config.txt: as it is now, and as it was when the Pi started."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath

from bridge.outputs import own_lines
from bridge.outputs.machine import Machine
from bridge.outputs.overlays import Settings as Settings
from bridge.outputs.own_lines import Block
from bridge.outputs.remedies import Remedy, as_text, backups, edit_file
from bridge.outputs.unmarked_lines import with_marks

SNAPSHOT = "/run/pixelbridge-boot"  # the installer has config.txt and cmdline.txt copied here at each boot
NOT_STARTED = "the driver did not start: `dmesg` may say why"
_BOOT_SLACK = 10  # seconds; a Pi has no clock, and starts from the time at which it stopped
_MAX_INCLUDES = 16
LONGEST_LINE = 98  # the firmware ignores the rest
_LONG_KEYS = {"device_tree_overlay": "dtoverlay", "device_tree_param": "dtparam"}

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


_Filters = dict[str, bool | None]


def _holding(doubtful: bool) -> Callable[[_Filters], bool]:
    return lambda filters: all(doubtful if holds is None else holds for holds in filters.values())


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
        return list(self._settings(self._machine.read, _holding(doubtful)))

    def this_boot(self, doubtful: bool = False) -> Settings:
        """Raises ChangedSinceBootError."""
        return list(self._settings(self._as_booted, _holding(doubtful)))

    def on_any_pi(self) -> Settings:
        """What the next boot could get, whichever Pi has the card."""
        return list(self._settings(self._machine.read, lambda filters: "none" not in filters))

    def users_for_every_pi(self) -> Settings:
        """The lines under no filter, without those that `doctor --fix` wrote."""
        text = own_lines.without(self.marked_text, lambda _: True)
        read = self._machine.read
        return list(self._settings(lambda name: text if name == self.file else read(name), lambda filters: not filters))

    @property
    def has_snapshot(self) -> bool:
        return self._machine.path(f"{SNAPSHOT}/config.txt").exists()

    def is_as_booted(self, name: str) -> bool:
        """Whether the Pi started with this file as it is now, so that a reboot would change nothing."""
        try:
            return self._as_booted(name) == self._machine.read(name)
        except ChangedSinceBootError:
            return False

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

    def _settings(
        self, read: Callable[[str], str | None], apply: Callable[[_Filters], bool]
    ) -> Iterator[tuple[str, str]]:
        lines, includes = (read(self.file) or "").splitlines()[::-1], 0
        filters: _Filters = {}  # one of a kind replaces the last; all kinds must hold
        while lines:
            line = lines.pop()[:LONGEST_LINE].partition("#")[0].strip()
            if line.startswith("["):
                name = line[1:].partition("]")[0].strip().lower()
                filters = {} if name == "all" else filters | dict([self._filter(name)])
            elif not apply(filters):
                continue
            elif (included := re.fullmatch(r"include\s+(\S+)", line, re.IGNORECASE)) and includes < _MAX_INCLUDES:
                lines += (read(f"{PurePosixPath(self.file).parent}/{included[1]}") or "").splitlines()[::-1]
                includes += 1
            elif "=" in line:
                key, _, value = line.partition("=")
                key = key.strip().lower()
                yield _LONG_KEYS.get(key, key), value.strip()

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
        return all(_has(self.next_boot(doubtful), lines) for doubtful in (False, True))

    def booted_with(self, *lines: str) -> bool:
        """False if that is not known."""
        try:
            return all(_has(self.this_boot(doubtful), lines) for doubtful in (False, True))
        except ChangedSinceBootError:
            return False

    def adding(
        self, *lines: str, owner: str | None = None, section: str = "all", if_booted: str = NOT_STARTED
    ) -> Remedy:
        """Lines with an `owner` are marked, and can be taken back."""
        said = " and ".join(lines)
        if self.has(*lines):
            if self.booted_with(*lines):
                return Remedy(f"the Pi started with {said}, but {if_booted}")
            return Remedy.awaiting_reboot(f"{self.file} has {said}")
        text = own_lines.addition(lines, owner, section)

        def is_replaced(block: Block) -> bool:
            return block.owner == owner and (owner == "clock" or set(block.lines) <= set(lines))

        def add(old: str) -> str:
            return old if self.has(*lines) else own_lines.without(old, is_replaced) + text

        return self.editing(self.appending_advice(text), add)

    def appending_advice(self, text: str) -> str:
        return "run `printf '{}' | sudo tee -a {}` and reboot".format(text.replace("\n", "\\n"), self.file)

    @property
    def marked_text(self) -> str:
        """config.txt, with marks also on what an earlier release wrote."""
        path = self._machine.path(self.file)
        return with_marks(as_text(path.read_bytes()), backups(path)) if self.is_readable else ""

    def own_blocks(self) -> list[Block]:
        return [block for block in own_lines.blocks(self.marked_text) if block.lines]

    def take_back(self, owner: str, is_unwanted: Callable[[Block], bool] = lambda _: True) -> str | None:
        def change(text: str) -> str:
            text = own_lines.without(text, lambda block: block.owner == owner and is_unwanted(block))
            return own_lines.put_back(text) if owner == "dpi" else text

        return self.edit(change)

    def edit(self, change: Callable[[str], str]) -> str | None:
        """`change` is given the marked text."""
        marked = self.marked_text
        new = change(marked)
        return None if new == marked else edit_file(self._machine.path(self.file), lambda _: new)

    def editing(self, advice: str, change: Callable[[str], str]) -> Remedy:
        return Remedy(advice, lambda: self.edit(change), then="reboot") if self.is_readable else Remedy(advice)


def _has(settings: Settings, lines: Sequence[str]) -> bool:
    def last_values(settings: Settings) -> dict[str, str]:
        values = {}
        for key, value in settings:
            for item in value.split(",") if key == "dtparam" else [value]:
                subject = item if key == "dtoverlay" else item.partition("=")[0].strip() * (key == "dtparam")
                values[f"{key} {subject}"] = item.strip()
        return values

    wanted = last_values([(key, value) for key, _, value in (line.partition("=") for line in lines)])
    return wanted.items() <= last_values(settings).items()
