import argparse
import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bridge.cli.week import Week, local_time
from bridge.engine import smoothness
from bridge.engine.plan import Plan, load_plan
from bridge.outputs.hooks import hooks_of
from bridge.outputs.machine import Machine
from bridge.patch import Chain, PatchError, Problem
from bridge.text import plural, printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("patch", type=Path)
    parser.add_argument("--json", action="store_true", help="print the plan as JSON")
    parser.add_argument("--strict", action="store_true", help="exit with status 2 on warnings too")
    parser.add_argument(
        "--at", type=local_time, metavar="TIME", help="show the schedule from then, as 2026-12-24T18:00"
    )


def run(args: argparse.Namespace) -> int:
    try:
        plan = load_plan(args.patch)
    except PatchError as error:
        if args.json:
            print(json.dumps({"chains": [], "errors": list(map(_problem, error.problems))}, indent=2))
        raise
    warnings = plan.warnings_on(Machine())
    chains = [_chain(plan, chain) for chain in plan.patch.chains]
    week = Week(plan, args.at or time.time())
    if args.json:
        print(json.dumps({"chains": chains, "warnings": list(map(_problem, warnings)), **week.as_json()}, indent=2))
    else:
        said: dict[str, list[str]] = {}  # an output's notes, once they have been printed with its first chain
        for chain in chains:
            notes = [note for note in chain["notes"] if note not in said.get(chain["output"], ())]
            print("\n".join(map(printable, _describe(chain | {"notes": notes}))), end="\n\n")
            said[chain["output"]] = list(plan.outputs[chain["output"]].notes())
        if lines := list(week.describe()):
            print("\n".join(map(printable, lines)), end="\n\n")
        totals = f"{plural(len(chains), 'chain')}, {plural(sum(c['pixels'] for c in chains), 'pixel')}"
        print(f"{printable(plan.file)}: {totals}, {plural(len(warnings), 'warning') if warnings else 'no problems'}")
    sys.stdout.flush()
    for warning in warnings:
        print(warning.describe(plan.file), file=sys.stderr)
    return 2 if warnings and args.strict else 0


def _problem(problem: Problem) -> dict[str, Any]:
    return {"line": problem.line, "key": problem.key, "message": problem.message, "fix": problem.fix}


def _chain(plan: Plan, chain: Chain) -> dict[str, Any]:
    output = plan.outputs[chain.output]
    hooks = hooks_of(output)
    timing, signal = plan.timings[chain.output], hooks.signal(chain)
    return {
        "name": chain.name,
        "pixels": chain.pixels,
        "max_fps": round(timing.max_fps, 3),
        "limit": timing.limit,
        "chip": chain.chip.name,
        "output": chain.output,
        "gpio": hooks.pin(chain),
        "backend": output.settings.backend,
        "wire_ms": round(hooks.wire_time(chain) * 1000, 4),
        "reset_us": chain.chip.reset_us,
        "full_white_amps": round(chain.full_white_amps, 3),
        "ma_per_channel": chain.channel_ma,
        "current_assumed": not (chain.ma_per_channel or chain.chip.ma_per_channel),
        "max_amps": chain.max_amps,
        "segments": [
            {"name": s.name, "first": s.start + 1, "pixels": s.pixels, "sources": list(map(str, s.sources))}
            for s in chain.segments
        ],
        "dimmer": chain.dimmer and str(chain.dimmer),
        "pulses": [
            {
                "pulse": check.pulse,
                "ns": round(check.ns, 1),
                "window": check.window,
                "margin_ns": round(check.margin, 1),
            }
            for check in (signal.checks(chain.chip) if signal else ())
        ],
        "dither_bits": smoothness.dither_bits(chain, timing),
        "notes": [*output.notes(), *smoothness.notes(chain, output, timing)],
    }


def _describe(chain: dict[str, Any]) -> Iterator[str]:
    yield "{name}: {count} of {chip} on {output} ({backend})".format(count=plural(chain["pixels"], "pixel"), **chain)
    if chain["gpio"] is not None:
        yield f"  pin         GPIO {chain['gpio']}"
    for segment in chain["segments"]:
        pixels = f"{segment['first']}-{segment['first'] + segment['pixels'] - 1}"
        name = f"  ({segment['name']})" if segment["name"] else ""
        yield f"  {pixels:<11} {', else '.join(segment['sources']) or 'skipped'}{name}"
    if chain["dimmer"]:
        yield f"  dimmer      {chain['dimmer']}"
    yield f"  wire time   {chain['wire_ms']:.2f} ms, then a reset of {chain['reset_us']:g} us"
    yield f"  frame rate  up to {chain['max_fps']:.1f} frames/s, limited by the {chain['limit']}"
    current = f"{chain['full_white_amps']:.2f} A at {chain['ma_per_channel']:g} mA a channel"
    current += " (assumed: the datasheet states none)" * chain["current_assumed"]
    yield f"  full white  {current}" + (f", held to {chain['max_amps']:g} A" if chain["max_amps"] else "")
    for pulse in chain["pulses"]:
        scale, unit = (1000, "us") if pulse["pulse"] == "reset" else (1, "ns")
        low, high = pulse["window"]
        window = f"{low / scale:g}-{high / scale:g}" if high else f"{low / scale:g} or more"
        margin = pulse["margin_ns"] / scale
        verdict = f"margin {margin:.0f}" if margin >= 0 else f"OUTSIDE by {-margin:.0f}"
        yield f"  {pulse['pulse']:<11} {pulse['ns'] / scale:>4.0f} {unit}   window {window:<13} {verdict}"
    for note in chain["notes"]:
        yield f"  note        {note}"
