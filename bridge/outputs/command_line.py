"""The kernel's arguments: those in cmdline.txt, and those that it started with."""

import itertools
from collections.abc import Callable, Sequence
from pathlib import PurePosixPath

from bridge.outputs.boot import BootConfig
from bridge.outputs.machine import Machine
from bridge.outputs.remedies import Remedy, backups, edit_file


def _spelled(word: str) -> str:
    """The kernel takes dashes in a parameter's name for underscores."""
    key, equals, value = word.partition("=")
    return key.replace("-", "_") + equals + value


def arguments(text: str | None) -> list[str]:
    """The kernel's own, from the first line."""
    return [*map(_spelled, itertools.takewhile(lambda word: word != "--", (text or "").partition("\n")[0].split()))]


def named(keys: Sequence[str], words: Sequence[str]) -> list[str]:
    return [word for word in words if _spelled(word).partition("=")[0] in keys]


def replaced(text: str, keys: Sequence[str], new: Sequence[str]) -> str:
    """With `new` as the kernel's last arguments, in place of all that have these keys."""
    first, end, rest = text.partition("\n")
    words = first.split()
    count = len(arguments(first))
    return " ".join([*(word for word in words[:count] if not named(keys, [word])), *new, *words[count:]]) + end + rest


class CommandLine:
    def __init__(self, machine: Machine) -> None:
        self._machine, self._boot = machine, BootConfig(machine)
        keys = dict(self._boot.next_boot())
        name = keys.get("os_prefix", "") + keys.get("cmdline", "cmdline.txt")
        self.file = str(PurePosixPath(self._boot.file).parent / name)

    @property
    def running(self) -> list[str]:
        return arguments(self._machine.read("/proc/cmdline"))

    @property
    def coming(self) -> list[str]:
        return arguments(self._machine.read(self.file))

    @property
    def earlier(self) -> list[list[str]]:
        """Before each change that `doctor --fix` made, the latest first."""
        return [arguments(text) for text in reversed(backups(self._machine.path(self.file)))]

    def awaiting_reboot(self, why: str) -> Remedy:
        """For a file that is right, while the running kernel's arguments are not."""
        if self._boot.is_as_booted(self.file) and self._boot.is_as_booted(self._boot.file):
            advice = "compare it with `cat /proc/cmdline`, and see whether the Pi starts from another card or file"
            return Remedy(f"{self.file} {why} and has not changed since the Pi started: {advice}")
        return Remedy.awaiting_reboot(f"{self.file} {why}")

    def edit(self, change: Callable[[str], str]) -> str | None:
        return edit_file(self._machine.path(self.file), change, parts=str.split)

    def editing(self, advice: str, change: Callable[[str], str]) -> Remedy:
        if self._machine.read(self.file) is None:
            return Remedy(advice)
        return Remedy(advice, lambda: self.edit(change), then="reboot")
