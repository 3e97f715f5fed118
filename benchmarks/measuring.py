"""What the parts of the benchmark share: a run under load, and the results of several."""

import contextlib
import json
import statistics
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks import harness
from benchmarks.harness import Json, Load, Program, rig

PROTOCOLS = ("sacn", "artnet", "ddp")
CHAINS_AN_OUTPUT = 8
WARM_UP, WINDOW = 2, 3  # seconds


@dataclass(frozen=True)
class Options:
    rounds: int
    only: Sequence[str] = ()
    against: Path | None = None  # a checkout of another release

    def wants(self, name: str) -> bool:
        return not self.only or any(text in name for text in self.only)


def load_for(protocol: str, universes: int = 512, chains_an_output: int = CHAINS_AN_OUTPUT, group: int = 16) -> Load:
    outputs, size = universes // 4 // chains_an_output, 2040 * chains_an_output
    return Load(protocol, universes, seconds=WARM_UP + WINDOW + 1, group=group, outputs=outputs, output_bytes=size)


def one_chain(protocol: str) -> Json:
    patch = rig(protocol, 4)
    patch["chains"][0] |= {"pixels": 1024, "chip": "ws2811", "gamma": 1}
    return patch


def measure(program: Program, load: Load, with_status: bool = False) -> Json:
    """The load's own account, with the program's CPU over a window in the middle of it."""
    drops, marks, statuses = harness.kernel_drops(), [], []
    with load.start() as process:
        assert process.stdout
        for line in process.stdout:  # one a second
            marks.append((json.loads(line), program.cpu()))
            if with_status and len(marks) in (WARM_UP - 1, WARM_UP + WINDOW):  # outside the window, as it costs CPU
                statuses.append(harness.status() | {"asked_at": time.monotonic()})
    (first, cpu_before), (last, cpu_after), result = marks[WARM_UP - 1], marks[WARM_UP + WINDOW - 1], marks[-1][0]
    cpu = cpu_after - cpu_before
    return result | {
        "us": cpu / (last["packets_sent"] - first["packets_sent"]) * 1e6,
        "us_a_frame": cpu / (last["frames_sent"] - first["frames_sent"]) * 1e6,
        "statuses": statuses,
        "core": cpu / (last["time"] - first["time"]),
        "longest_gap": max(report["longest_gap"] for report, _ in marks[1:]),  # not of the first second
        "torn": result["torn"] - marks[0][0]["torn"],  # once the sender is learnt
        "torn_from_start": result["torn"],
        "missing": max(0, result["frames_sent"] * load.outputs - result["frames"]),
        "lost": harness.kernel_drops() - drops,
        "shown": result["frames"] / (result["frames_sent"] * load.outputs or 1),
        "megabytes": program.megabytes("VmHWM"),
    }


class Results(defaultdict[str, list[Json]]):
    def __init__(self) -> None:
        super().__init__(list)

    def run(self, name: str, program: contextlib.AbstractContextManager[Program], load: Load) -> None:
        with program as running:
            self[name].append(measure(running, load))

    def median(self, name: str, key: str) -> float:
        return float(statistics.median(result[key] for result in self[name]))

    def total(self, name: str, key: str) -> int:
        return sum(result[key] for result in self[name])

    def delivery(self, name: str) -> str:
        shown = min(result["shown"] for result in self[name])
        return f"{self.total(name, 'lost')} lost, {self.total(name, 'torn')} torn, {shown:.1%} of frames shown"


class VoidError(Exception):
    """The bridge did not do the work that was to be measured."""


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
