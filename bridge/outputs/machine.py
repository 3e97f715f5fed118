"""What can be learned about this machine by reading files."""

import getpass
import os
import re
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from bridge.patch.fields import spelled

Board = Literal["pi1", "pi2", "pi3", "pi4", "pi5", "zero", "zero2"]
BoardName = Annotated[Board, spelled(Board, pi400="pi4", cm4="pi4", cm5="pi5", pi500="pi5", cm3="pi3")]
ASSUMED_BOARD: Board = "pi4"

_MODELS: tuple[tuple[str, Board], ...] = (
    (r"Pi 5|Module 5", "pi5"),
    (r"Pi 4|Module 4", "pi4"),
    (r"Zero 2|Module 0", "zero2"),
    (r"Pi 3|Module 3", "pi3"),
    (r"Zero", "zero"),
    (r"Pi 2", "pi2"),
    (r"", "pi1"),
)


@dataclass(frozen=True)
class Machine:
    root: Path = Path("/")

    def path(self, name: str) -> Path:
        return self.root / name.lstrip("/")

    def read(self, name: str) -> str | None:
        try:
            return self.path(name).read_text("utf-8", "replace").strip("\0\n \ufeff")
        except OSError:
            return None

    def number(self, name: str) -> int | None:
        text = self.read(name)
        return int(text) if text and text.isdecimal() else None

    def field(self, name: str, key: str) -> str | None:
        """From a file of keys and values, such as /proc/cpuinfo."""
        found = re.search(rf"^{key}[\s:]+(.*)", self.read(name) or "", re.MULTILINE)
        return found[1].strip() if found else None

    @property
    def model(self) -> str | None:
        """Only of a Raspberry Pi."""
        # A container hides the device tree, but not cpuinfo.
        found = re.search(r"Raspberry Pi.*", self.read("/proc/device-tree/model") or self.read("/proc/cpuinfo") or "")
        return found[0] if found else None

    @property
    def board(self) -> Board | None:
        model = self.model
        return next(board for pattern, board in _MODELS if re.search(pattern, model)) if model else None

    @property
    def kernel(self) -> str:
        return self.read("/proc/sys/kernel/osrelease") or ""

    @property
    def kernel_version(self) -> tuple[int, ...]:
        """Empty if it is not known."""
        return tuple(map(int, re.findall("[0-9]+", self.kernel)[:3]))

    @property
    def booted_at(self) -> float | None:
        if since_epoch := self.field("/proc/stat", "btime"):
            return float(since_epoch)
        uptime = self.read("/proc/uptime")
        return time.time() - float(uptime.split()[0]) if uptime else None


def rights_fix(group: str) -> str:
    if sys.platform == "win32":
        return "close the program that has it open"
    if is_service():
        return f"run `sudo usermod -aG {group} {getpass.getuser()}` and `sudo systemctl restart pixelbridge`"
    return f"run `sudo usermod -aG {group} $USER` and log in again"


def is_service() -> bool:
    """Whether systemd itself started this process."""
    return os.environ.get("SYSTEMD_EXEC_PID") == str(os.getpid())
