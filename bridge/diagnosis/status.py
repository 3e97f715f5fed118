"""The state of a running bridge, as plain data. docs/web.md describes the fields."""

from collections.abc import Iterator, Mapping
from time import monotonic
from typing import Any, Protocol

from bridge import __version__
from bridge.diagnosis import Diagnosis
from bridge.engine.loop import Engine
from bridge.engine.pipeline import Pipeline
from bridge.inputs.endpoint import Endpoint
from bridge.mapping.power import estimate_amps
from bridge.merge.feed import Sender, Stream
from bridge.merge.router import extent
from bridge.patch import PatchError

MAX_SOURCES = 100

Json = dict[str, Any]


class Bridge(Protocol):
    """What a status is read from."""

    engine: Engine
    diagnosis: Diagnosis
    started_at: float
    refusal: PatchError | None
    reloads: dict[str, int]

    @property
    def endpoints(self) -> Mapping[str, Endpoint]: ...


def status(bridge: Bridge) -> Json:
    engine, now = bridge.engine, monotonic()
    chains = {chain["name"]: chain for p in engine.pipelines.values() for chain in _chains(p, now)}
    amps = dict.fromkeys(engine.pipelines, 0.0)
    for chain in chains.values():
        amps[chain["output"]] += chain["amps"]
    return {
        "name": bridge.engine.plan.patch.settings.name,
        "version": __version__,
        "uptime": round(now - bridge.started_at, 1),
        "patch": {"file": bridge.engine.plan.file, "reloads": dict(bridge.reloads)},
        "findings": list(_findings(bridge, now)),
        "inputs": list(_inputs(bridge)),
        "sources": _sources(bridge),
        "outputs": [_output(bridge, pipeline, amps[name]) for name, pipeline in engine.pipelines.items()],
        "chains": [chains[chain.name] for chain in bridge.engine.plan.patch.chains],
        "supplies": [
            {"name": supply.name, "amps": round(supply.amps, 3), "max_amps": supply.max_amps}
            for supply in engine.supplies.by_name.values()
        ],
    }


def _findings(bridge: Bridge, now: float) -> Iterator[Json]:
    for name, pipeline in bridge.engine.pipelines.items():
        if error := pipeline.lane.error:
            message, _, fix = error.partition("; ")
            line = bridge.engine.plan.patch.document.line(("outputs", name))
            yield {"kind": "output_down", "message": f"output '{name}': {message}", "fix": fix, "line": line}
    if bridge.refusal:
        first = bridge.refusal.problems[0]
        words = "the patch file was refused, and the one before it is running", first.key, first.message
        message = ": ".join(filter(None, words))
        yield {"kind": "patch_refused", "message": message, "fix": first.fix, "line": first.line or None}
    for finding in bridge.engine.findings.standing(now):
        yield {
            "kind": finding.kind,
            "message": finding.message,
            "fix": finding.fix,
            "line": bridge.engine.plan.line_of(finding.place),
        }


def _inputs(bridge: Bridge) -> Iterator[Json]:
    for protocol, endpoint in bridge.endpoints.items():
        router = bridge.engine.routers[protocol]
        yield {
            "protocol": protocol,
            "bind": endpoint.settings.bind,
            "port": endpoint.settings.port,
            "packets": router.packets,
            "malformed": dict(router.malformed),
            "discarded": dict(router.discarded),
            "kernel_drops": endpoint.kernel_drops,
            "unpatched": sorted(router.strays),
        }


def _sources(bridge: Bridge) -> list[Json]:
    by_sender: dict[Sender, list[Stream]] = {}
    for router in bridge.engine.routers.values():
        for stream in router.streams():
            by_sender.setdefault(stream.sender, []).append(stream)
    # Those that light something come first, so that a flood of names cannot push them off the list.
    ordered = sorted(by_sender.values(), key=lambda streams: not any(map(_wins, streams)))
    return [_source(bridge, streams) for streams in ordered[:MAX_SOURCES]]


def _wins(stream: Stream) -> bool:
    return stream in stream.feed.merger.winners


def _source(bridge: Bridge, streams: list[Stream]) -> Json:
    sender = streams[0].sender
    return {
        "protocol": sender.protocol,
        "name": streams[0].name,
        "address": sender.address,
        "priority": max(stream.priority for stream in streams) if sender.protocol == "sacn" else None,
        "sends": extent(sender.protocol, [stream.feed for stream in streams]),
        "fps": round(max(bridge.diagnosis.rates[stream] for stream in streams), 1),
        "lost": sum(stream.sequence.lost for stream in streams),
        "synced": any(stream.clock and stream.clock.active for stream in streams),
        "winning": any(map(_wins, streams)),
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
        "frames": lane.pacer.sent,
        "skipped": pipeline.skipped,
        "faults": lane.faults,
        "amps": round(amps, 3),
        "counters": dict(lane.output.counters()),
    }


def _chains(pipeline: Pipeline, now: float) -> Iterator[Json]:
    picture = pipeline.picture
    live = {run.chain.name for run in picture.runs if any(feed.members for o in run.options for feed in o.feeds)}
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
