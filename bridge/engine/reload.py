"""Puts a plan into an engine, which may be running another."""

from dataclasses import dataclass

from bridge.engine.loop import Engine
from bridge.engine.pipeline import Pipeline
from bridge.engine.plan import Plan
from bridge.engine.supplies import Supplies, Supply
from bridge.engine.trigger import TriggerLayer
from bridge.mapping.layer import Layer
from bridge.merge.rows import Universe, UniverseKey
from bridge.patch.show import UsedChannels


@dataclass(frozen=True)
class Prepared:
    plan: Plan
    pipelines: dict[str, Pipeline]
    universes: dict[UniverseKey, Universe]
    readers: dict[Universe, list[Layer]]
    played: UsedChannels | None
    trigger: TriggerLayer | None


def prepare(engine: Engine, plan: Plan, now: float) -> Prepared:
    """The slow half. Safe on another thread while frames flow."""
    engine.started_at = min(engine.started_at, now)
    keys = dict.fromkeys(UniverseKey.of(span) for source in plan.patch.received() for span in source.spans)
    universes = {key: engine.receivers[key.protocol].universe_for(key) for key in keys}
    pipelines, played = {}, UsedChannels(plan.patch) if plan.patch.settings.player else None
    readers: dict[Universe, list[Layer]] = {}
    for name, output in plan.outputs.items():
        pipeline = engine.pipelines.get(name)
        if not (pipeline and pipeline.does_the_same_as(output) and bool(pipeline.picture.player) == bool(played)):
            pipeline = Pipeline(output, universes.__getitem__, engine.started_at, bool(played))
        pipelines[name] = pipeline
        for layer in pipeline.picture.layers:
            for universe in layer.universes:
                readers.setdefault(universe, []).append(layer)
    trigger = None
    if source := plan.patch.trigger:
        universe = universes[UniverseKey.of(source.spans[0])]
        trigger = TriggerLayer(source, universe, is_shared=universe in readers)
        readers.setdefault(universe, []).append(trigger)
    return Prepared(plan, pipelines, universes, readers, played, trigger)


def is_between_frames(engine: Engine, prepared: Prepared) -> bool:
    """Whether `apply` would now drop no universe that an open frame has. It carries the others over."""
    frames = (frame for framer in engine.framers.values() for frame in framer.open)
    return all(universe in prepared.readers for frame in frames for universe in frame.layer.universes)


def apply(engine: Engine, prepared: Prepared, now: float) -> list[Pipeline]:
    """Switch to the plan; follow with `wake`. Returns the pipelines whose lanes the caller has to stop."""
    engine.settle(now)
    patch, old, pipelines = prepared.plan.patch, engine.pipelines, prepared.pipelines
    for layer in engine.player.layers():
        layer.forget_old_levels()
    engine.plan, engine.applied_at = prepared.plan, now
    engine.dispatch.replan(pipelines, now)
    engine.player.replan(prepared.played, bool(patch.settings.player and patch.settings.player.over_senders))
    engine.findings.withdraw(now)
    for protocol, receiver in engine.receivers.items():
        universes = {key: universe for key, universe in prepared.universes.items() if key.protocol == protocol}
        receiver.configure(getattr(patch.settings.inputs, protocol), universes, now)
    engine.intake.replan(prepared.readers, patch.settings.frame_deadline)
    engine.player.follow_trigger(prepared.trigger, now)
    spare = {pipeline.lane_key: pipeline for name, pipeline in old.items() if pipelines.get(name) is not pipeline}
    for name, pipeline in pipelines.items():
        if old.get(name) is not pipeline:
            _attach(engine, pipeline, spare.pop(pipeline.lane_key, None), now)
        elif pipeline.picture.player and pipeline.picture.review(now):  # `over_senders` may have changed
            engine.dispatch.redraw(pipeline, now)
    supplies = (Supply(n, amps, patch.supply_rest[n], patch.supply_room[n]) for n, amps in patch.supplies.items())
    engine.dispatch.supplies = Supplies(supplies, pipelines.values())
    engine.intake.expire(now, now, every_stream=True)
    return list(spare.values())


def _attach(engine: Engine, pipeline: Pipeline, before: Pipeline | None, now: float) -> None:
    if before:
        pipeline.lane, pipeline.superseded, pipeline.drawn = before.lane, before.superseded, before.drawn
        pipeline.lane.part_with(pipeline.output)
    else:
        pipeline.lane = engine.make_lane(pipeline.output)
        pipeline.lane.start()
    pipeline.lane.pacer.refresh = min(chain.chip.refresh_s for chain in pipeline.output.chains)
    if engine.master.level != 1:
        pipeline.renderer.set_master(engine.master.level)
    pipeline.start(now)
    # Pixels that the last run left holding are not blanked by this one.
    if before or engine.plan.patch.settings.on_stop != "hold" or not pipeline.picture.is_black(pipeline.raw):
        engine.dispatch.redraw(pipeline, now)
