"""Slow Python work on another thread, which gives way to the frame loop.

Otherwise that thread takes the interpreter at each of the loop's system calls, and keeps it for a switch interval:
a frame to 128 outputs would take 128 of those.
"""

import asyncio
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Background:
    def __init__(self) -> None:
        self.paused = threading.Lock()  # the frame loop holds it while it works
        self.jobs: list[object] = []  # while there is none, the loop need not take the lock

    async def run(self, work: Callable[[], T]) -> T:
        self.jobs.append(work)
        try:
            return await asyncio.to_thread(self._giving_way, work)
        finally:
            self.jobs.remove(work)

    def _giving_way(self, work: Callable[[], T]) -> T:
        paused, before = self.paused, sys.gettrace()

        def on_call(*_: Any) -> None:
            if paused.locked():
                with paused:
                    pass

        sys.settrace(on_call)
        try:
            return work()
        finally:
            sys.settrace(before)
