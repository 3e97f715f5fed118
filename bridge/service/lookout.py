"""Looks on a thread for the files that the coming week needs, so that a missing one is known before the show."""

import asyncio
import math
import time

from bridge.findings import Finding
from bridge.player import outlook
from bridge.player.player import Player

_EVERY, _WHILE_FAULTY = 60.0, 5.0  # seconds; files can be copied in or deleted by hand


class Lookout:
    def __init__(self) -> None:
        self._found: list[Finding] = []
        self._looking: asyncio.Future[list[Finding]] | None = None
        self._due_at = -math.inf

    def look_again(self) -> None:
        self._found, self._looking, self._due_at = [], None, -math.inf

    def findings(self, player: Player, now: float) -> list[Finding]:
        """Those of the last look."""
        if self._looking and self._looking.done():
            looked, self._looking = self._looking, None
            before, self._found = self._found, looked.result()
            for name in {finding.subject for finding in before} - {finding.subject for finding in self._found}:
                player.follow_file(str(name), now)  # it has been copied in by hand
            self._due_at = now + (_WHILE_FAULTY if self._found else _EVERY)
        elif not self._looking and now >= self._due_at:
            faults = outlook.faults(player.timetable, player.folder, time.time())
            self._looking = asyncio.get_running_loop().run_in_executor(None, list, faults)
        return self._found
