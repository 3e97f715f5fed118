"""What can be learned about this machine by reading files."""

import os
import re
import shlex
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from bridge.patch import Place, Problem
from bridge.patch.fields import spelled

Board = Literal["pi1", "pi2", "pi3", "pi4", "pi5", "zero", "zero2"]
BoardName = Annotated[Board, spelled(Board, pi400="pi4", cm4="pi4", cm5="pi5", pi500="pi5", cm3="pi3")]
ASSUMED_BOARD: Board = "pi4"

# The SPI clock is this, in MHz, divided by an even number. On Pi 0-4 it is the core clock, once pinned.
SOURCE_MHZ: dict[Board, int] = {
    "pi1": 250,
    "pi2": 250,
    "pi3": 250,
    "zero": 250,
    "zero2": 250,
    "pi4": 500,
    "pi5": 200,
}

_MODELS: tuple[tuple[str, Board], ...] = (
    (r"Pi 5|Module 5", "pi5"),
    (r"Pi 4|Module 4", "pi4"),
    (r"Zero 2", "zero2"),
    (r"Pi 3|Module 3", "pi3"),
    (r"Zero", "zero"),
    (r"Pi 2", "pi2"),
    (r"", "pi1"),
)
_SECTIONS = {"zero": ("pi0", "pi0w", "pi1"), "zero2": ("pi02", "pi0", "pi0w")}


@dataclass(frozen=True)
class Machine:
    root: Path = Path("/")

    def path(self, name: str) -> Path:
        return self.root / name.lstrip("/")

    def read(self, name: str) -> str | None:
        try:
            return self.path(name).read_text(errors="replace").strip("\0\n ")
        except OSError:
            return None

    def number(self, name: str) -> int | None:
        text = self.read(name)
        return int(text) if text and text.isdecimal() else None

    @property
    def board(self) -> Board | None:
        # A container hides the device tree, but not cpuinfo.
        text = self.read("/proc/device-tree/model") or self.read("/proc/cpuinfo") or ""
        model = re.search(r"Raspberry Pi.*", text)
        return next(board for pattern, board in _MODELS if re.search(pattern, model[0])) if model else None

    def boot_file(self, name: str) -> str:
        older = self.path(f"/boot/{name}").exists() and not self.path(f"/boot/firmware/{name}").exists()
        return f"/boot/{name}" if older else f"/boot/firmware/{name}"

    def boot_settings(self) -> list[tuple[str, str]] | None:
        """The lines of config.txt that apply to this board; None if it cannot be read."""
        text = self.read(self.boot_file("config.txt"))
        if text is None:
            return None
        board = self.board or ""
        settings, applies = [], True
        for line in text.splitlines():
            line = line.partition("#")[0].strip()
            if line.startswith("["):
                applies = line.strip("[]").lower() in ("all", *_SECTIONS.get(board, (board,)))
            elif applies and "=" in line:
                key, _, value = line.partition("=")
                settings.append((key.strip(), value.strip()))
        return settings

    def add_boot_lines(self, *lines: str) -> str:
        """The command that adds lines to config.txt."""
        text = "\\n".join(("", "[all]", *lines, ""))
        return f"run `printf '{text}' | sudo tee -a {self.boot_file('config.txt')}` and reboot"

    def device_problems(self, device: str, place: Place, if_missing: str, group: str) -> Iterator[Problem]:
        path, place = self.path(device), (*place, "device")
        try:
            mode = path.stat().st_mode
        except OSError:
            yield Problem(place, f"{device} does not exist", if_missing)
            return
        if not stat.S_ISCHR(mode):
            yield Problem(place, f"{device} is not a device", f"check it with `ls -l {shlex.quote(device)}`")
        elif not os.access(path, os.R_OK | os.W_OK):
            yield Problem(place, f"this user may not open {device}", rights_fix(group))


def rights_fix(group: str) -> str:
    return f"run `sudo usermod -aG {group} $USER` and log in again"
