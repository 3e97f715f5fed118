"""`make bench`: the bridge beside olad and a C floor, in one run. docs/performance.md has the method."""

import argparse
import os
import time
from collections.abc import Callable

from benchmarks import harness
from benchmarks.capacity import burst, saturation, scale
from benchmarks.cpu import cpu
from benchmarks.encoding import dpi
from benchmarks.features import player, smooth
from benchmarks.latency import latency
from benchmarks.measuring import (
    Options,
)
from benchmarks.page import extras, gaps

PARTS: dict[str, Callable[[Options], None]] = {
    f.__name__: f for f in (cpu, burst, latency, saturation, scale, gaps, smooth, dpi, player, extras)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--only", action="append", default=[], metavar="TEXT",
        help="only the cases with this in their name, in cpu, latency and scale; may be repeated",
    )  # fmt: skip
    args = parser.parse_args()
    if unknown := set(args.parts) - PARTS.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    harness.enter_private_network()
    for name in args.parts or PARTS:
        print(f"{name} (medians of {args.rounds})", flush=True)
        began, stolen_before = time.monotonic(), harness.stolen_seconds()
        PARTS[name](Options(args.rounds, args.only))
        stolen, available = harness.stolen_seconds() - stolen_before, (time.monotonic() - began) * (os.cpu_count() or 1)
        print(f"  steal time: {stolen:.2f} s, {stolen / available:.1%} of all cores", flush=True)


if __name__ == "__main__":
    main()
