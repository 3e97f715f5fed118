"""Examines the running bridge about once a second, and says why pixels are dark, shifted or slow."""

import math
import time
from collections.abc import Hashable, Iterable, Iterator, Mapping

from bridge.diagnosis import clocks, hidden, nodes, overload, senders
from bridge.diagnosis.addressing import Addressing
from bridge.diagnosis.history import History
from bridge.diagnosis.packing import Packing
from bridge.diagnosis.rates import Rates
from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.merge.rows import Row
from bridge.text import quoted

_LINGER = 1.5  # a little over the time between examinations
_LONG_ENOUGH = 0.1  # seconds of packets that give a rate


class Diagnosis:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.rates, self.history = Rates(), History(engine)
        self._first_rates: dict[Row, float] = {}  # of rows that have come since the one before
        self._examined_at = -math.inf
        self._suspects: set[tuple[str, Hashable]] = set()
        self.replan()

    def replan(self) -> None:
        self._addressing, self._packing = Addressing(self._engine), Packing(self._engine)

    def examine(self, kernel_drops: Mapping[str, int], buffers: Mapping[str, int], now: float) -> None:
        engine = self._engine
        counts: dict[Hashable, float] = {("drops", protocol): count for protocol, count in kernel_drops.items()}
        for name, pipeline in engine.pipelines.items():
            counts["sent", name], counts["skipped", name] = pipeline.lane.pacer.sent, pipeline.skipped
        counts |= (node_counts := nodes.counts(engine))
        counts |= overload.counts(engine) | {"cpu": time.process_time()}
        rows = [row for receiver in engine.receivers.values() for row in receiver.table.rows()]
        self.rates.sample(counts | {row: row.packets for row in rows}, now)
        new = (row for row in rows if row.since > self._examined_at and row.heard_at > row.since + _LONG_ENOUGH)
        self._first_rates, self._examined_at = {r: (r.packets - 1) / (r.heard_at - r.since) for r in new}, now
        if engine.plan.patch.settings.web or engine.plan.patch.settings.mqtt:
            heard = (sender for receiver in engine.receivers.values() for sender in receiver.senders.values())
            fps = max((self.fps(sender.rows.values()) for sender in heard if sender.rows), default=0.0)
            self.history.sample(fps, sum(kernel_drops.values()), now)
        packing = self._packing.findings(now) if any(receiver.senders for receiver in engine.receivers.values()) else ()
        for finding in (
            *self._addressing.findings(now),
            *packing,
            *hidden.findings(engine, now),
            *senders.unheeded(engine, self._addressing.place_of),
        ):
            engine.findings.report(finding, now, _LINGER)
        is_slow = ("too_slow", "") in self._suspects
        for finding in overload.kernel_drops(kernel_drops, buffers, self.rates, is_slow):
            engine.findings.report(finding, now, linger=10)
        for finding in nodes.findings(engine, node_counts, self.rates):
            engine.findings.report(finding, now, linger=60)
        # A handover between senders, or one hiccup, looks like these for a moment: they must be seen twice.
        conflicts = senders.conflicts(engine, self._addressing.place_of, now)
        timing = (*senders.torn_frames(engine, now), *senders.clumps(engine, now), *self._overruns(now))
        slowness = (*overload.too_slow(engine, self.rates, self.load), *clocks.findings(engine))
        suspects = {(finding.kind, finding.subject): finding for finding in (*conflicts, *timing, *slowness)}
        for key in self._suspects & suspects.keys():
            engine.findings.report(suspects[key], now, _LINGER)
        self._suspects = set(suspects)

    @property
    def load(self) -> float:
        """The share of a core that the bridge has used since the examination before."""
        return self.rates["cpu"]

    def fps(self, rows: Iterable[Row]) -> float:
        """A sender's frame rate is that of its busiest universe."""
        return max((self._first_rates.get(row) or self.rates[row] for row in rows), default=0.0)

    def _overruns(self, now: float) -> Iterator[Finding]:
        for name, pipeline in self._engine.pipelines.items():
            sent, skipped = self.rates["sent", name], self.rates["skipped", name]
            if not overload.is_skipping(self.rates, name) or pipeline.lane.state != "up":
                continue
            # Two senders, or frames that come in clumps, also make an output skip; a lower rate would fix neither.
            timing, output, hooks = pipeline.timing, pipeline.output, pipeline.hooks
            fps = self.fps(
                row for layer in pipeline.picture.layers for u in layer.universes for row in u.merger.winners
            )
            if min(fps, sent + skipped) > timing.max_fps and not pipeline.picture.moving(now):
                message = f"{min(fps, sent + skipped):.0f} frames/s arrive for the output {quoted(name)}, but its "
                message += f"{timing.limit} carries {timing.max_fps:.1f}, so frames are skipped"
                longest = max(output.chains, key=hooks.wire_time)
                change = hooks.faster_link if timing.limit == "link" else f"split the chain {quoted(longest.name)}"
                place = (*output.place, "baud") if timing.limit == "link" else (*longest.place, "pixels")
                fix = f"lower the sender's rate to {max(int(timing.max_fps), 1)} frames/s, or {change}"
                yield Finding("input_too_fast", name, message, fix, place)
