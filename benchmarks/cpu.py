"""The bridge's CPU, as a multiple of the floor's."""

from dataclasses import replace
from typing import Any, NamedTuple

from benchmarks.harness import Json, Load, bridge, floor, rig
from benchmarks.measuring import Options, Results, load_for, verdict


class Case(NamedTuple):
    name: str
    limit: float | None  # x the floor
    load: Load
    patch: Json


def case(
    name: str, limit: float | None, protocol: str = "sacn", universes: int = 512, chains: int = 8, **load: Any
) -> Case:
    return Case(name, limit, replace(load_for(protocol, universes, chains), **load), rig(protocol, universes, chains))


# Half of what the pattern would draw, so that every frame of every chain is limited.
COLOUR = {"white_balance": [1, 0.9, 0.8], "order": "GRB", "reverse": True, "max_amps": 6}
CASES = [
    case("in order", 2.0),
    case("shuffled", 2.0, traffic="shuffled"),
    case("with sync", 2.0, traffic="synced"),
    case("with a backup", 2.0, traffic="backup"),
    case("two sources merged", 2.0, traffic="merged"),
    case("to 128 outputs", 2.4, chains=1),
    case("colour and power", 3.5, gamma=0)._replace(patch=rig("sacn", 512, 8, **COLOUR)),
    case("24 universes, 3 outputs", 4.5, universes=24, chains=2),
    *(
        case(f"{protocol}{name}", None, protocol, **size)
        for protocol in ("artnet", "ddp")
        for name, size in (
            ("", {}),
            (", to 128 outputs", {"chains": 1}),
            (", 24 universes", {"universes": 24, "chains": 2}),
        )
    ),
]


def cpu(options: Options) -> None:
    results, cases = Results(), [case for case in CASES if options.wants(case.name)]
    for _ in range(options.rounds):  # in turns, so that a noisy minute hits all alike
        for name, _, load, patch in cases:
            results.run(f"{name} floor", floor(load.protocol), replace(load, outputs=0))
            results.run(name, bridge(patch), load)
    for name, limit, _, _ in cases:
        us, least, core = (
            results.median(name, "us"),
            results.median(f"{name} floor", "us"),
            results.median(name, "core"),
        )
        against = f" (at most {limit}: {verdict(us <= limit * least)})" if limit else ""
        print(f"  {name}: {us:.1f} us, floor {least:.1f}, {us / least:.2f} x floor{against}; {core:.1%} of a core")
        print(f"    {results.delivery(name)}; at most {max(r['megabytes'] for r in results[name]):.0f} MB")
