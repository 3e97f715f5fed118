"""Times a blocking call, and tells a slow device from a process that was kept waiting."""

import threading
import time
from collections.abc import Callable
from itertools import pairwise

_TICK = 0.001


class Stopwatch:
    def now(self) -> float:
        return time.perf_counter()

    def time(self, call: Callable[[], object]) -> float:
        began = self.now()
        call()
        return self.now() - began

    def time_with_stall(self, call: Callable[[], object]) -> tuple[float, float]:
        """Also the longest that a second thread, which only sleeps, was late meanwhile."""
        ticks, done = [self.now()], threading.Event()

        def tick() -> None:
            while not done.wait(_TICK):
                ticks.append(self.now())

        witness = threading.Thread(target=tick, daemon=True)
        witness.start()
        try:
            took = self.time(call)
        finally:
            ended = self.now()
            done.set()
            witness.join()
        return took, max(0.0, *(later - earlier - _TICK for earlier, later in pairwise(sorted([*ticks, ended]))))
