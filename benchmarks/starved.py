"""What the bridge shows with less CPU than its load needs."""

import time
from dataclasses import replace
from pathlib import Path

from benchmarks import harness
from benchmarks.forms import both_forms
from benchmarks.harness import Json, bridge, rig
from benchmarks.measuring import Options, Results, load_for, measure, verdict
from benchmarks.throttle import throttled

SHARE = 0.4  # of the CPU that it needs
MOST_LATENESS = 0.5  # seconds
SECONDS = 12  # long enough for a backlog to fill the receive buffer
LOAD, PATCH = load_for("sacn", 100, 5), rig("sacn", 100, 5)


def starve(home: Path) -> Json:
    with bridge(PATCH, home=home) as program:
        needed = measure(program, LOAD)["core"]
    with bridge(PATCH, home=home) as program:
        with throttled(program.process.pid, SHARE * needed) as means:
            began, cpu_before = time.monotonic(), program.cpu()
            result = measure(program, replace(LOAD, seconds=SECONDS))
            got = (program.cpu() - cpu_before) / (time.monotonic() - began)
        # Asked only now, as the answer would use up several periods' quota. A finding outlasts its cause.
        kinds = {finding["kind"] for finding in harness.status()["findings"]}
    return result | {"needed": needed, "got": got, "means": means, "kinds": kinds}


def starved(options: Options) -> None:
    results = Results()
    with both_forms() as homes:
        for _ in range(options.rounds):
            for form in filter(options.wants, homes):
                results[form].append(starve(homes[form]))
    for form, runs in results.items():
        needed, got = results.median(form, "needed"), results.median(form, "got")
        means = " or ".join(sorted({run["means"] for run in runs}))
        print(f"  {form}: needs {needed:.1%} of a core, and got {got:.1%}, by {means}")
        frames, torn = results.total(form, "frames"), results.total(form, "torn_from_start")
        shown = frames / (results.total(form, "frames_sent") * LOAD.outputs)
        print(f"    {frames} frames shown, {shown:.1%}; {torn} torn ({verdict(frames > 0 and torn == 0)})")
        late, gap = (max(run[key] for run in runs) for key in ("lateness", "longest_gap"))
        met = verdict(frames > 0 and late <= MOST_LATENESS)
        print(f"    greatest lateness {late:.2f} s (at most {MOST_LATENESS}: {met}); longest gap {gap:.2f} s")
        kinds = ", ".join(sorted({kind for run in runs for kind in run["kinds"]})) or "none"
        print(f"    findings: {kinds} (too_slow: {verdict(all('too_slow' in run['kinds'] for run in runs))})")
