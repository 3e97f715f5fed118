import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bridge.cli.arguments import between, chain_named
from bridge.cli.errors import CommandError
from bridge.cli.table import table
from bridge.engine.plan import Plan, load_plan
from bridge.inputs import sockets
from bridge.outputs import Output, OutputError
from bridge.outputs.dpi import DpiOutput
from bridge.outputs.machine import Machine
from bridge.outputs.spi import SpiOutput
from bridge.outputs.spi.stopwatch import Stopwatch
from bridge.patch import Chain
from bridge.text import plural, printable, quoted
from bridge.verify import drawing, on_machine
from bridge.verify.captures.base import CaptureError
from bridge.verify.from_capture import measure_capture
from bridge.verify.report import rate_text, report
from bridge.verify.result import Result, time_text, window_text
from bridge.verify.wiring import wiring

_STATUS = {"inside": 0, "outside": 1, "cannot_tell": 2}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("patch", type=Path)
    parser.add_argument("chain")
    parser.add_argument(
        "--capture", type=Path, metavar="FILE", help="a VCD, CSV or sigrok file; without it, measure on this Pi"
    )
    parser.add_argument("--probe", metavar="NAME", help="in the capture; default: the first that has pulses")
    parser.add_argument(
        "--rate", type=between(float, 0.001, 100_000), metavar="MHZ", help="of the capture, if it does not say"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="also draw the pulses, in FILE.svg")


def run(args: argparse.Namespace) -> int:
    try:
        return _verify(args)
    except CommandError as error:
        if args.json:
            print(json.dumps({"verdict": "cannot_tell", "summary": str(error)}, indent=2))
        raise


def _verify(args: argparse.Namespace) -> int:
    plan = load_plan(args.patch)
    chain = chain_named(plan.patch, args.chain)
    output = plan.outputs[chain.output]
    if not chain.chip.pulses:
        raise CommandError(f"{chain.chip.name} has a clock line, and so no pulse times to check")
    if args.output and args.output.suffix.lower() != ".svg":
        raise CommandError("the name after --output must end in .svg")
    if not args.capture and (args.probe or args.rate):
        raise CommandError("--probe and --rate need --capture")
    result = _from_capture(output, chain, args) if args.capture else _on_this_machine(plan, output, chain)
    lines = report(result, output, Machine())
    if args.output:
        try:
            args.output.write_text(drawing.svg(result), "utf-8")
        except OSError as error:
            raise CommandError(f"cannot write {args.output}: {error.strerror}") from None
    if args.json:
        print(json.dumps(result.as_json() | {"report": lines}, indent=2))
    else:
        print(
            "\n".join(map(printable, [*_describe(result), "", "For a bug report:", *(f"  {line}" for line in lines)]))
        )
    return _STATUS[result.verdict]


def _from_capture(output: Output[Any], chain: Chain, args: argparse.Namespace) -> Result:
    try:
        return measure_capture(output, chain, args.capture, args.probe, args.rate and 1000 / args.rate)
    except CaptureError as error:
        raise CommandError(f"{args.capture} {error}") from None
    except OSError as error:
        raise CommandError(f"{args.capture} cannot be read: {error.strerror or error}") from None


def _on_this_machine(plan: Plan, output: Output[Any], chain: Chain) -> Result:
    inputs = [getattr(plan.patch.settings.inputs, protocol) for protocol in plan.patch.universes]
    if output.settings.backend == "virtual":
        raise CommandError(f"the output {quoted(output.name)} has no wire; give a --capture to judge")
    if any(sockets.is_claimed(settings.bind, settings.port) for settings in inputs):
        raise CommandError(
            "a bridge is running, and has the output; stop it first, with `sudo systemctl stop pixelbridge`"
        )
    try:
        if isinstance(output, DpiOutput):
            return on_machine.by_refresh(output, chain)
        _explain(wiring(output, chain))
        if isinstance(output, SpiOutput):
            return on_machine.by_loopback(output, chain, Machine(), Stopwatch())
        return on_machine.by_jumper(output, chain, Machine(), Stopwatch())
    except (OutputError, CaptureError) as error:
        raise CommandError(f"nothing was measured: {'the line ' * isinstance(error, CaptureError)}{error}") from None


def _explain(lines: list[str]) -> None:
    print("\n".join([*lines, ""]), file=sys.stderr)
    if sys.stdin and sys.stdin.isatty():
        print("Press Enter when it is wired, or Ctrl+C to leave.", end=" ", file=sys.stderr, flush=True)
        try:
            is_ready = bool(sys.stdin.readline())
        except KeyboardInterrupt:
            is_ready = False
        if not is_ready:
            raise CommandError("nothing was measured")


def _describe(result: Result) -> Iterator[str]:
    chain, pulses = result.chain, result.judgement.pulses
    yield f"{chain.name}: {plural(chain.pixels, 'pixel')} of {chain.chip.name}, measured from {result.source}"
    rows = [
        (
            p.name, f"{p.count:,}", time_text(p.mean), time_text(p.lengths[0].ns),
            time_text(p.lengths[-1].ns) * (p.name != "reset"), window_text(p), "OUTSIDE" * p.is_outside,
        )
        for p in pulses.values()
    ]  # fmt: skip
    if rows:
        yield from (f"  {line}" for line in table([("", "count", "mean", "shortest", "longest", "window", ""), *rows]))
    if pulses and result.pixels is not None:
        yield f"  {plural(max(result.meter.frames.values()), 'whole frame')} of {plural(result.pixels, 'pixel')}"
    if rate := rate_text(result):
        yield f"  {rate}"
    if pulses and result.judgement.sample > 1:
        yield f"A single pulse may look one sample, {time_text(result.judgement.sample)}, longer or shorter than it is."
    yield from result.notes()
    yield ""
    yield result.summary()
