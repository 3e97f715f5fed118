"""The kernel's IPv4 neighbour table, which knows whether a host on the link answers ARP."""

import math
import threading
from pathlib import Path

_COMPLETE, _PERMANENT = 0x02, 0x04
_INTERVAL = 1.0


class Neighbours:
    def __init__(self, file: Path = Path("/proc/net/arp")) -> None:
        self._file = file
        self._answers: dict[str, bool] = {}
        self._read_at = -math.inf
        self._lock = threading.Lock()

    def answers(self, ip: str, now: float) -> bool | None:
        """None for a routed host, a fixed entry, or a system without the file. True can be a minute out of date."""
        if self._lock.acquire(blocking=False):
            try:
                if now >= self._read_at + _INTERVAL:
                    self._read_at, self._answers = now, self._read()
            finally:
                self._lock.release()
        return self._answers.get(ip)

    def _read(self) -> dict[str, bool]:
        answers: dict[str, bool] = {}
        try:
            for line in self._file.read_text("ascii", "replace").splitlines()[1:]:
                ip, _, flags, *_ = line.split()
                if not int(flags, 16) & _PERMANENT:  # a host has an entry for each interface that has tried it
                    answers[ip] = answers.get(ip, False) or bool(int(flags, 16) & _COMPLETE)
        except (OSError, ValueError):
            return {}
        return answers
