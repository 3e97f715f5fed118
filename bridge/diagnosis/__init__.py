"""Looks at the running bridge about once a second, and says why pixels are dark, shifted or slow."""

from collections.abc import Hashable, Iterator, Mapping

from bridge.diagnosis.addressing import Addressing
from bridge.diagnosis.packing import Packing
from bridge.diagnosis.rates import Rates
from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.inputs.sockets import buffer_fix
from bridge.merge.router import who
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.text import quoted

_LINGER = 1.5  # a little over the time between looks
_SKIPPED_SHARE = 0.1


class Diagnosis:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.rates = Rates()
        self._suspects: set[tuple[str, Hashable]] = set()
        self.replan()

    def replan(self) -> None:
        self._addressing, self._packing = Addressing(self._engine), Packing(self._engine)

    def look(self, kernel_drops: Mapping[str, int], now: float) -> None:
        engine = self._engine
        counts: dict[Hashable, int] = {("drops", protocol): count for protocol, count in kernel_drops.items()}
        for name, pipeline in engine.pipelines.items():
            counts["sent", name], counts["skipped", name] = pipeline.lane.pacer.sent, pipeline.skipped
        for router in engine.routers.values():
            counts.update({stream: stream.packets for feed in router.heard for stream in feed.streams.values()})
        self.rates.sample(counts, now)
        packing = self._packing.findings() if any(router.heard for router in engine.routers.values()) else ()
        for finding in (*self._addressing.findings(now), *packing, *self._sources()):
            engine.findings.report(finding, now, _LINGER)
        for finding in self._drops(kernel_drops):
            engine.findings.report(finding, now, linger=10)
        # A handover between senders, or one hiccup, looks like these for a moment: they must be seen twice.
        suspects = {(f.kind, f.subject): f for f in (*self._fights(), *self._overruns(now))}
        for key in self._suspects & suspects.keys():
            engine.findings.report(suspects[key], now, _LINGER)
        self._suspects = set(suspects)

    def _drops(self, kernel_drops: Mapping[str, int]) -> Iterator[Finding]:
        for protocol, total in kernel_drops.items():
            if self.rates["drops", protocol]:
                message = f"the kernel has dropped {total} {PROTOCOL_TITLES[protocol]} packets unread"
                fix = f"{buffer_fix()}; if it goes on, the machine is overloaded"
                yield Finding("kernel_drops", protocol, message, fix, ("inputs", protocol))

    def _overruns(self, now: float) -> Iterator[Finding]:
        for name, pipeline in self._engine.pipelines.items():
            sent, skipped = self.rates["sent", name], self.rates["skipped", name]
            timing, output = pipeline.timing, self._engine.plan.outputs[name]
            too_fast = skipped > _SKIPPED_SHARE * sent and sent + skipped > timing.max_fps
            if too_fast and pipeline.lane.state == "up" and not pipeline.picture.moving(now):
                message = f"{sent + skipped:.0f} frames/s arrive for the output {quoted(name)}, but its "
                message += f"{timing.limit} carries {timing.max_fps:.1f}, so frames are skipped"
                longest = max(output.chains, key=output.wire_time)
                change = "raise `baud`" if timing.limit == "link" else f"split the chain {quoted(longest.name)}"
                place = (*output.place, "baud") if timing.limit == "link" else (*longest.place, "pixels")
                fix = f"lower the sender's rate to {max(int(timing.max_fps), 1)} frames/s, or {change}"
                yield Finding("input_too_fast", name, message, fix, place)

    def _fights(self) -> Iterator[Finding]:
        for router in self._engine.routers.values():
            for feed in router.heard:
                if feed.sole is None and feed.merger.disputed_slots():
                    senders = tuple(map(who, feed.merger.winners))
                    message = f"{' and '.join(senders)} are fighting over {feed.key}: both send levels for "
                    message += f"the same channels, which are merged ({router.settings.merge.upper()})"
                    ranking = "give one a higher priority" if router.protocol == "sacn" else "move one elsewhere"
                    place = self._addressing.place_of(feed)
                    yield Finding("senders_fighting", senders, message, f"stop one of them, or {ranking}", place)

    def _sources(self) -> Iterator[Finding]:
        for router in self._engine.routers.values():
            for feed in router.heard:
                if feed.sole and len(feed.members) == 1 and not feed.sole.sequence.gave_up:
                    continue
                place, winners = self._addressing.place_of(feed), feed.merger.winners
                for stream in feed.members:
                    if stream.sequence.gave_up:
                        message = f"the sequence numbers of {who(stream)} do not count up; its data is shown anyway"
                        yield Finding("bad_sequence", stream.sender, message, remark=True)
                    if stream in winners or not any(stream.levels):
                        continue
                    # A backup behind a live main source is as it should be, unless the main one shows nothing.
                    dark = not any(feed.levels)
                    if winners:
                        message = f"{who(stream)} (priority {stream.priority}) is outranked on {feed.key} by "
                        message += f"{who(winners[0])} (priority {winners[0].priority})" + ", which sends black" * dark
                        fix = "to see it, stop the other sender or lower its priority"
                    else:
                        message = f"{who(stream)} gives every channel of {feed.key} the per-address priority 0"
                        fix = "patch those addresses on the console"
                    yield Finding("outranked", (stream.sender, dark), message, fix, place, remark=not dark)
