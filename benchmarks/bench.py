"""`make bench`: the bridge beside olad and a C floor, in one run. docs/performance.md has the method."""

import argparse
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks import harness
from benchmarks.capacity import burst, saturation, scale
from benchmarks.cpu import cpu, interpreted
from benchmarks.encoding import dpi
from benchmarks.features import player, smooth
from benchmarks.latency import latency
from benchmarks.measuring import (
    Options,
    VoidError,
)
from benchmarks.page import extras, gaps
from benchmarks.starved import starved

PARTS: dict[str, Callable[[Options], None]] = {
    f.__name__: f
    for f in (cpu, interpreted, burst, latency, saturation, scale, starved, gaps, smooth, dpi, player, extras)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--only", action="append", default=[], metavar="TEXT",
        help="only the cases with this in their name, in cpu, interpreted, latency, scale and starved; may be repeated",
    )  # fmt: skip
    parser.add_argument("--against", type=Path, metavar="FOLDER", help="a checkout to compare with, in interpreted")
    args = parser.parse_args()
    if unknown := set(args.parts) - PARTS.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    if args.against and not (args.against / "bridge").is_dir():
        parser.error(f"{args.against} has no folder named bridge")
    harness.enter_private_network()
    failures = []
    for name in args.parts or PARTS:
        print(f"{name} (medians of {args.rounds})", flush=True)
        began, stolen_before = time.monotonic(), harness.stolen_seconds()
        try:
            PARTS[name](Options(args.rounds, args.only, args.against))
        except VoidError as error:
            failures.append(f"FAILED in {name}: {error}")
        stolen, available = harness.stolen_seconds() - stolen_before, (time.monotonic() - began) * (os.cpu_count() or 1)
        print(f"  steal time: {stolen:.2f} s, {stolen / available:.1%} of all cores", flush=True)
    if failures:
        sys.exit("\n".join(failures))


if __name__ == "__main__":
    main()
