"""What a node's own counters say is wrong, while its output is up."""

from collections.abc import Hashable, Iterator

from bridge.diagnosis.rates import Rates
from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.text import plural, quoted

_FAULTS = {
    "underruns": (
        "node_underruns",
        "could not keep a line supplied ({}), so pixels showed wrong colours",
        "give it fewer chains, since each then gets more of its memory",
    ),
    "crashes": ("node_restarts", "was restarted by its watchdog ({})", "check its supply, then flash it again"),
    "brownouts": (
        "node_restarts",
        "restarted because its supply dipped ({})",
        "do not feed pixels through the board, and try a shorter USB cable",
    ),
}


def counts(engine: Engine) -> dict[Hashable, int]:
    found = ((name, pipeline.lane.output.counters()) for name, pipeline in engine.pipelines.items())
    return {(fault, name): counters[fault] for name, counters in found for fault in _FAULTS.keys() & counters.keys()}


def findings(engine: Engine, totals: dict[Hashable, int], rates: Rates) -> Iterator[Finding]:
    for name in engine.pipelines if totals else ():
        for fault, (kind, what, fix) in _FAULTS.items():
            if rates[fault, name]:
                message = f"the node of the output {quoted(name)} {what.format(plural(totals[fault, name], 'time'))}"
                yield Finding(kind, (fault, name), message, fix, ("outputs", name))
