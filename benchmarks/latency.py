"""How soon an output's frame follows its own last packet, or the sync. load.c says what is timed."""

from dataclasses import replace

from benchmarks.harness import Load, bridge, floor, rig
from benchmarks.measuring import PROTOCOLS, Options, Results, load_for, one_chain, verdict

SECONDS = 12
# Name, universes, chains an output, what differs from the load of `cpu`, and the limit of p99 in ms.
RIGS = (
    ("24 universes to 3 outputs", 24, 2, {}, 1.0),
    ("512 universes to 16 outputs", 512, 8, {}, 1.5),
    ("24 universes to 3 outputs, from the sync", 24, 2, {"traffic": "synced"}, 2.0),
    ("512 universes to 16 outputs, from the sync", 512, 8, {"traffic": "synced"}, 2.0),
    ("120 universes to one output, as one burst", 120, 30, {"group": 0}, None),
    ("120 universes to one output, spread over the frame", 120, 30, {"group": 4}, None),
)


def percentiles(results: Results, name: str, limit: float | None = None) -> str:
    if not all(run["samples"] for run in results[name]):
        return f"a run had no frame to time ({verdict(False)})"
    p50, p99 = (results.median(name, f"latency_{share}") * 1e3 for share in ("p50", "p99"))
    against = f" (under {limit:g}: {verdict(p99 < limit)})" if limit else ""
    return f"p50 {p50:.2f} ms, p99 {p99:.2f} ms{against}"


def latency(options: Options) -> None:
    for protocol in PROTOCOLS:
        if not options.wants(name := f"{protocol}, one chain"):
            continue
        load = Load(protocol, universes=7, fps=25, seconds=SECONDS, group=0, outputs=1, output_bytes=3072, gamma=1)
        results = Results()
        for _ in range(options.rounds):
            results.run(name, bridge(one_chain(protocol)), load)
            results.run("floor", floor(protocol, 3072), load)
        print(f"  {name}: {percentiles(results, name, 1)}; the floor {percentiles(results, 'floor')}")
    for name, universes, chains, changes, limit in RIGS:
        if not options.wants(name):
            continue
        load, results = replace(load_for("sacn", universes, chains), seconds=SECONDS, **changes), Results()
        for _ in range(options.rounds):
            results.run(name, bridge(rig("sacn", universes, chains)), load)
        print(f"  {name}: {percentiles(results, name, limit)}")
        early = f", {results.total(name, 'before_sync')} came before their sync" if load.traffic == "synced" else ""
        print(f"    {results.total(name, 'samples')} frames timed{early}; {results.delivery(name)}")
