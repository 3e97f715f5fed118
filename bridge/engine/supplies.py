"""Shares each named power supply among the outputs that it feeds."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field

from bridge.engine.pipeline import Pipeline
from bridge.mapping.power import supply_scale


@dataclass
class Supply:
    name: str
    max_amps: float
    rest: float
    room: float  # amps left for the picture
    pipelines: list[Pipeline] = field(default_factory=list)

    @property
    def amps(self) -> float:
        return self.rest + sum(p.renderer.draw.get(self.name, 0.0) for p in self.pipelines)


class Supplies:
    def __init__(self, supplies: Iterable[Supply] = (), pipelines: Iterable[Pipeline] = ()) -> None:
        self.by_name = {supply.name: supply for supply in supplies}
        self.users: dict[Pipeline, list[Supply]] = {}
        self.waiting = False  # an output is dimmer than its share until the others have latched
        for pipeline in pipelines:
            for name in pipeline.renderer.demand:
                self.by_name[name].pipelines.append(pipeline)
                self.users.setdefault(pipeline, []).append(self.by_name[name])

    def share(self, changed: Container[Pipeline], now: float) -> Iterator[Pipeline]:
        """Set each user's scales, and yield it if it has a new frame to send. Send it before going on."""
        self.waiting = False
        demand = {name: sum(p.renderer.demand[name] for p in s.pipelines) for name, s in self.by_name.items()}
        draws = {(p, s.name): p.lane.may_draw(s.name, now) for p, used in self.users.items() for s in used}
        draw = {name: sum(draws[p, name] for p in s.pipelines) for name, s in self.by_name.items()}
        for pipeline, supplies in self.users.items():
            scales, free = {}, {}
            for supply in supplies:
                name, own = supply.name, pipeline.renderer.demand[supply.name]
                others_draw = draw[name] - draws[pipeline, name]
                scales[name], short = supply_scale(supply.room, own, demand[name] - own, others_draw)
                free[name] = supply.room - others_draw
                self.waiting |= short
            has_sent = bool(pipeline.supply_scales)
            if pipeline in changed or (has_sent and scales != pipeline.supply_scales):
                pipeline.supply_scales, pipeline.supply_free = scales, free
                yield pipeline
                for name, amps in pipeline.peak_draw.items():
                    draw[name] += max(0.0, amps - draws[pipeline, name])
