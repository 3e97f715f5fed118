"""The bridge's CPU, as a multiple of the floor's: compiled, and interpreted."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from benchmarks.cases import CASES, Case
from benchmarks.forms import both_forms, copy_of
from benchmarks.harness import ROOT, floor
from benchmarks.measuring import Options, Results, VoidError, verdict

INTERPRETED_LIMIT = 1.3  # x the other release


def in_turns(cases: Sequence[Case], homes: Mapping[str, Path], rounds: int) -> dict[str, Results]:
    """For each case, the runs of the floor and of each form, so taken that a noisy minute hits all alike."""
    results = {case.name: Results() for case in cases}
    for _ in range(rounds):
        for case in cases:
            results[case.name].run("floor", floor(case.load.protocol), replace(case.load, outputs=0))
            for form, home in homes.items():
                results[case.name][form].append(case.run(home))
    return results


def faults(runs: Results) -> list[str]:
    return [f"{form}: {fault}" for form in runs if form != "floor" for run in runs[form] for fault in run["faults"]]


def judged(runs: Results, ratio: float, limit: float | None) -> str:
    if found := faults(runs):
        return f" (FAILED, {'; '.join(found)})"
    return f" (at most {limit}: {verdict(ratio <= limit)})" if limit else ""


def refuse_void(results: Mapping[str, Results]) -> None:
    if void := [name for name, runs in results.items() if faults(runs)]:
        raise VoidError("; ".join(void))


def delivery(case: Case, runs: Results, form: str) -> str:
    if case.is_dpi:
        return f"{runs.total(form, 'lost')} lost, {runs.median(form, 'fps'):.1f} frames/s"
    return runs.delivery(form)


def cpu(options: Options) -> None:
    twins = {case.twin for case in CASES if options.wants(case.name)}
    cases = [case for case in CASES if options.wants(case.name) or case.name in twins]
    results = in_turns(cases, {"bridge": ROOT}, options.rounds)
    for case in cases:
        runs = results[case.name]
        us, least, core = runs.median("bridge", "us"), runs.median("floor", "us"), runs.median("bridge", "core")
        ratio = f"{us / least:.2f} x floor{judged(runs, us / least, case.limit)}"
        print(f"  {case.name}: {us:.1f} us, floor {least:.1f}, {ratio}; {core:.1%} of a core")
        print(f"    {delivery(case, runs, 'bridge')}; at most {max(run['megabytes'] for run in runs['bridge']):.0f} MB")
        if case.twin:  # their frames have the same pixels
            share = runs.median("bridge", "us_a_frame") / results[case.twin].median("bridge", "us_a_frame")
            print(f"    {share:.2f} x sACN's CPU a pixel{judged(runs, share, 1)}")
    refuse_void(results)


def interpreted(options: Options) -> None:
    cases = [case for case in CASES if options.wants(case.name)]
    with both_forms() as homes, contextlib.ExitStack() as stack:
        if options.against:
            homes[str(options.against)] = stack.enter_context(copy_of(options.against))
        results = in_turns(cases, homes, options.rounds)
    for case in cases:
        runs = results[case.name]
        us = {form: runs.median(form, "us") for form in runs}
        other, limit = (str(options.against), INTERPRETED_LIMIT) if options.against else ("compiled", None)
        ratio = us["interpreted"] / us[other]
        print(f"  {case.name}: interpreted is {ratio:.2f} x {other}{judged(runs, ratio, limit)}")
        for form in homes:
            print(f"    {form}: {us[form]:.1f} us, {us[form] / us['floor']:.2f} x floor; {delivery(case, runs, form)}")
    refuse_void(results)
