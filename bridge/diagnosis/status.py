"""The state of a running bridge, as plain data. docs/web.md describes the fields."""

from collections.abc import Iterator, Mapping
from time import monotonic
from typing import Any, Protocol

from bridge import __version__
from bridge.diagnosis import Diagnosis
from bridge.diagnosis.compiling import HOW_TO_COMPILE
from bridge.engine.loop import Engine
from bridge.engine.pipeline import Pipeline
from bridge.findings import Finding
from bridge.inputs.endpoint import Endpoint
from bridge.kernels import IS_COMPILED
from bridge.mapping.power import estimate_amps
from bridge.merge.receiver import Unpatched, extent
from bridge.merge.sender import Sender
from bridge.patch import PatchError
from bridge.text import runs

MAX_SOURCES = 100

Json = dict[str, Any]


class Bridge(Protocol):
    """What a status is read from."""

    engine: Engine
    diagnosis: Diagnosis
    started_at: float
    refusal: PatchError | None
    reloads: dict[str, int]
    notices: dict[str, Finding]
    revision: str
    is_setting_up: bool

    @property
    def endpoints(self) -> Mapping[str, Endpoint]: ...

    def clock_status(self) -> Json: ...

    def player_status(self) -> Json | None: ...


def status(bridge: Bridge) -> Json:
    engine, now = bridge.engine, monotonic()
    chains = {chain["name"]: chain for p in engine.pipelines.values() for chain in _chains(p, now)}
    amps = dict.fromkeys(engine.pipelines, 0.0)
    for chain in chains.values():
        amps[chain["output"]] += chain["amps"]
    return {
        "name": bridge.engine.plan.patch.settings.name,
        "version": __version__,
        "compiled": IS_COMPILED,
        "how_to_compile": HOW_TO_COMPILE,
        "load": round(bridge.diagnosis.load, 3),
        "uptime": round(now - bridge.started_at, 1),
        "patch": {"file": bridge.engine.plan.file, "reloads": dict(bridge.reloads), "revision": bridge.revision},
        "setting_up": bridge.is_setting_up,
        "clock": bridge.clock_status(),
        "master": engine.master._asdict(),
        "player": bridge.player_status(),
        "findings": list(findings(bridge, now)),
        "inputs": list(_inputs(bridge)),
        "sources": sources(engine, bridge.diagnosis),
        "unpatched": list(_unpatched(engine))[:MAX_SOURCES],
        "outputs": [_output(bridge, pipeline, amps[name]) for name, pipeline in engine.pipelines.items()],
        "chains": [chains[chain.name] for chain in bridge.engine.plan.patch.chains],
        "supplies": [
            {"name": supply.name, "amps": round(supply.amps, 3), "max_amps": supply.max_amps}
            for supply in engine.dispatch.supplies.by_name.values()
        ],
    }


def findings(bridge: Bridge, now: float) -> Iterator[Json]:
    for name, pipeline in bridge.engine.pipelines.items():
        if error := pipeline.lane.error:
            message, _, fix = error.partition("; ")
            line = bridge.engine.plan.patch.document.line(("outputs", name))
            yield {
                "kind": "output_down",
                "message": f"output '{name}': {message}",
                "fix": fix,
                "line": line,
                "mend": None,
            }
    if bridge.refusal:
        first = bridge.refusal.problems[0]
        words = "the patch file was refused, and the one before it is running", first.key, first.message
        message = ": ".join(filter(None, words))
        yield {"kind": "patch_refused", "message": message, "fix": first.fix, "line": first.line or None, "mend": None}
    for finding in (*bridge.notices.values(), *bridge.engine.findings.standing(now)):
        yield {
            "kind": finding.kind,
            "message": finding.message,
            "fix": finding.fix,
            "line": bridge.engine.plan.line_of(finding.place),
            "mend": finding.mend and finding.mend.words,
        }


def _inputs(bridge: Bridge) -> Iterator[Json]:
    for protocol, endpoint in bridge.endpoints.items():
        receiver = bridge.engine.receivers[protocol]
        yield {
            "protocol": protocol,
            "bind": endpoint.settings.bind,
            "port": endpoint.settings.port,
            "packets": receiver.packets,
            "malformed": dict(receiver.malformed),
            "discarded": dict(receiver.discarded),
            "kernel_drops": endpoint.kernel_drops,
            "unpatched": sorted(receiver.unpatched),
        }


def _unpatched(engine: Engine) -> Iterator[Json]:
    """What arrives and is not read, in unbroken runs."""
    for protocol, receiver in engine.receivers.items():
        by_address: dict[str, list[Unpatched]] = {}
        for first in sorted(receiver.unpatched):
            by_address.setdefault(receiver.unpatched[first].sender.address, []).append(receiver.unpatched[first])
        for address, data in by_address.items():
            for low, high in [(data[0].first, data[-1].first)] if protocol == "ddp" else runs(d.first for d in data):
                run = [entry for entry in data if low <= entry.first <= high]
                yield {"protocol": protocol, "address": address, "sends": extent(protocol, run), "first": low}


def sources(engine: Engine, diagnosis: Diagnosis) -> list[Json]:
    senders = [(receiver.protocol, s) for receiver in engine.receivers.values() for s in receiver.senders.values()]
    senders = [(protocol, s) for protocol, s in senders if not all(row.is_copy for row in s.rows.values())]
    # Those that light something come first, so that a flood of names cannot push them off the list.
    senders.sort(key=lambda entry: not _wins(entry[1]))
    return [_source(diagnosis, protocol, sender) for protocol, sender in senders[:MAX_SOURCES]]


def _wins(sender: Sender) -> bool:
    return any(row in universe.merger.winners for universe, row in sender.rows.items())


def _source(diagnosis: Diagnosis, protocol: str, sender: Sender) -> Json:
    return {
        "protocol": protocol,
        "name": sender.name,
        "address": sender.address,
        "priority": max(row.priority for row in sender.rows.values()) if protocol == "sacn" else None,
        "sends": extent(protocol, sender.rows),
        "fps": round(diagnosis.fps(sender.rows.values()), 1),
        "lost": sender.losses.lost,
        "synced": any(stream.synced for stream in sender.streams.values()),
        "winning": _wins(sender),
        "first": min((universe.first for universe in sender.rows), default=0),
    }


def _output(bridge: Bridge, pipeline: Pipeline, amps: float) -> Json:
    lane, output = pipeline.lane, pipeline.output
    return {
        "name": output.name,
        "backend": output.settings.backend,
        "state": lane.state,
        "error": lane.error or None,
        "fps": round(bridge.diagnosis.rates["sent", output.name], 1),
        "max_fps": round(pipeline.timing.max_fps, 2),
        "limit": pipeline.timing.limit,
        "rate": (rate := pipeline.hooks.rate())
        and {
            "of": rate.of,
            "planned_hz": round(rate.planned_hz, 3),
            "measured_hz": rate.measured_hz and round(rate.measured_hz, 3),
        },
        "frames": lane.pacer.sent,
        "skipped": pipeline.skipped,
        "faults": lane.faults,
        "amps": round(amps, 3),
        "counters": dict(lane.output.counters()),
    }


def _chains(pipeline: Pipeline, now: float) -> Iterator[Json]:
    picture = pipeline.picture
    live = {lit.chain.name for lit in picture.segments if any(u.members for s in lit.signals for u in s.universes)}
    for number, chain in enumerate(pipeline.output.chains):
        test = picture.tests.get(number)
        yield {
            "name": chain.name,
            "output": chain.output,
            "chip": chain.chip.name,
            "pixels": chain.pixels,
            "signal": chain.name in live,
            "amps": round(estimate_amps(chain, pipeline.chain_pixels(number)), 3),
            "power_scale": round(pipeline.renderer.scales[number], 3),
            "test": test and {"pattern": test.pattern, "seconds_left": round(max(0, test.ends_at - now), 1)},
        }
