"""Which device in Home Assistant a bridge is.

Its usual node follows from its name and the host's, which two Pis may share. So the first bridge to use that node
leaves a retained claim on the broker, and any other takes a node that also follows from its board and its patch file.
"""

import contextlib
import hashlib
import re
import socket
from pathlib import Path

from bridge.service.kept import Kept

_CLAIM = re.compile(rb"([0-9a-f]{12}) [0-9a-f]{12}")  # a board, and a bridge on it


def _digest(text: str, length: int) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:length]


def _read(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text(errors="replace").strip("\0\n ")
    return ""


def board_mark(root: Path = Path("/")) -> str:
    """What a cloned card does not take along, if there is such a thing: a serial number, or a built-in MAC address."""
    if serial := re.search(r"^Serial\s*:\s*0*([1-9a-f]\w*)", _read(root / "proc/cpuinfo"), re.M):
        return serial[1]
    built_in = [
        _read(device.parent / "address")
        for device in root.glob("sys/class/net/*/device")
        if "/usb" not in str(device.resolve()) and _read(device.parent / "addr_assign_type") == "0"
    ]
    return min(filter(None, built_in), default="") or _read(root / "etc/machine-id")


def is_claim(payload: object) -> bool:
    return isinstance(payload, bytes) and bool(_CLAIM.fullmatch(payload))


class Identity:
    def __init__(self, name: str, patch: Path, board: str, kept: Kept) -> None:
        words, called = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:40], f"{socket.gethostname()} {name}"
        self._kept, self._board = kept, _digest(f"pixelbridge {board}", 12)
        self._bridge = _digest(f"{called} {board} {patch}", 12)
        self.usual_node, self.own_node = f"{words}_{_digest(called, 6)}", f"{words}_{self._bridge}"
        self.claim = f"{self._board} {self._bridge}".encode()

    @property
    def node(self) -> str | None:
        """None until it is chosen. A choice that was made on another board came with a cloned card."""
        state = self._kept.state
        return state.mqtt_node if state.mqtt_chosen_by == self._bridge else None

    def choose(self, claim: object, is_online: bool) -> str:
        """From what the broker has retained of the usual node. A patch that has moved on its board keeps the node."""
        holder = _CLAIM.fullmatch(claim) if isinstance(claim, bytes) else None
        is_free = not holder or claim == self.claim or (holder[1].decode() == self._board and not is_online)
        return self._keep(self.usual_node if is_free else self.own_node)

    def give_way(self) -> None:
        self._keep(self.own_node)

    def _keep(self, node: str) -> str:
        self._kept.change(mqtt_node=node, mqtt_chosen_by=self._bridge)
        return node
