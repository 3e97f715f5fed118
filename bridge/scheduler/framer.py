"""Collects one stream's packets into frames, for each layer that reads them."""

import math
from collections.abc import Iterable, Mapping, Sequence

from bridge.mapping.layer import Layer
from bridge.merge.sender import Stream
from bridge.merge.table import Packet, Route, Table, Universe
from bridge.scheduler.habits import BURST
from bridge.scheduler.learner import DEADLINE, Learner

# A frame that is over: its layer, its packets, and whether it is worth showing.
Ended = tuple[Layer, Iterable[Packet], bool]

_MAX_PACKETS = 16_384  # in one frame; past this a sender is not making frames


class Frame:
    """The open frame of one stream on one layer. It is open while it has packets."""

    __slots__ = (
        "began_at", "has_rare_parts", "heard_at", "highest", "layer", "missing", "packets", "previous", "shortfalls",
        "size", "synced", "unmarked", "unsure", "widened",
    )  # fmt: skip

    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        self.packets: dict[int, Packet] = {}  # by part
        self.previous: dict[int, Packet] = {}
        self.size = self.missing = self.highest = 0  # by weight: what is awaited, and what is still to come
        self.synced = 0  # how many of its packets a sync has followed
        self.began_at = self.heard_at = -math.inf
        self.shortfalls = 1  # a bit for each of the last frames that lacked a part, the latest lowest
        self.unmarked = 0  # frames in a row that began without the sender's marker
        self.unsure = True  # it may have begun in the middle of the sender's
        self.has_rare_parts = False
        self.widened = 0  # 1 while it waits for more parts that, like one of its own, it did not expect


class Framer:
    """A frame ends when all that is awaited has come, when the next begins, on a sync, or after a silence.

    Counting parts keeps a boundary once it is known, whatever the jitter; the sender's marker is what finds it.
    """

    def __init__(
        self, stream: Stream, table: Table, readers: Mapping[Universe, Sequence[Layer]], deadline: float | None
    ) -> None:
        self.stream, self.table, self.learner = stream, table, Learner()
        self.frames: dict[Layer, Frame] = {}
        self.open: dict[Frame, None] = {}
        self.due_at = math.inf  # `expire` has nothing to do before this
        self._readers, self._deadline = readers, deadline
        self._links: dict[Route, list[tuple[Frame, int]]] = {}  # for each regular part: its frames and its weight
        self._heard_at = self._resumed_at = -math.inf
        self._syncs = self._last_part = 0

    def add(self, packets: list[Packet], sync: bool, now: float) -> list[Ended]:
        ended: list[Ended] = []
        if packets:
            habits = self.learner.habits
            if paused := now - self._heard_at >= (habits.pause if habits else BURST):
                self._resumed_at = now
            self._heard_at, self._last_part = now, packets[-1][0]
            if self.learner.record(packets, self._syncs, paused and bool(habits), now) and paused and habits:
                for frame in self.open:  # the sender has begun its next frame, so theirs have lost a packet
                    frame.unsure = True
            self._collect(packets, ended, now)
        if sync:
            self._sync(ended, now)
        if self.open and (sync or not self.stream.synced):
            self.due_at = min(self.due_at, now + (self._deadline or min(self.learner.short_wait, DEADLINE)))
        elif not self.open:
            self.due_at = math.inf
        return ended

    def _collect(self, packets: Iterable[Packet], ended: list[Ended], now: float) -> None:
        links, holds = self._links, self.stream.synced
        for packet in packets:
            part = packet[0]
            for frame, weight in links.get(packet[4]) or self._link(packet, now):
                held = frame.packets
                if not held:
                    self._begin(frame, packet, now)
                elif part in held or packet[2] or frame.unsure:
                    held = self._make_room(frame, packet, weight, ended, now)
                held[part] = packet
                frame.heard_at = now
                frame.missing -= weight
                if frame.missing <= 0 and not holds:
                    ended.append(self._end(frame))

    def _link(self, packet: Packet, now: float) -> list[tuple[Frame, int]]:
        """The frames of a route that is new, or of a part that comes rarely."""
        part, _, _, levels, route = packet
        learner, row = self.learner, route.row
        regular, known = learner.is_regular(part), part in learner.routes
        layers = self._readers.get(row.universe, ())
        is_lit = row.joined and all(signal.live for layer in layers for signal in layer.signals)
        if regular or route.target != levels or not is_lit:
            learner.note_change(route, now)
        elif not known:
            return []  # a keep-alive, with nothing to show
        frames = []
        for layer in layers:
            if (frame := self.frames.get(layer)) is None:
                frame = self.frames[layer] = Frame(layer)
                if not self._is_learnt:
                    self._measure([frame])
            if not known and self._is_learnt:
                self._await(frame, route, regular)
                frame.missing, frame.widened = frame.missing + 1 - frame.widened, 1
            frames.append((frame, self._weight(route)))
        if regular:
            if len(self._links) > 2 * len(learner.routes):  # a sender whose headers keep changing
                self._links.clear()
            self._links[route] = frames
        return frames

    @property
    def _is_learnt(self) -> bool:
        return self._deadline is None and self.learner.habits is not None

    def _weight(self, route: Route) -> int:
        return route.weight if not self._is_learnt or self.learner.awaits(route.part) else 0

    def _await(self, frame: Frame, route: Route, regular: bool) -> None:
        frame.size += self._weight(route)
        frame.missing += self._weight(route)
        frame.has_rare_parts |= not regular
        frame.highest = max(frame.highest, route.part)

    def _measure(self, frames: Iterable[Frame]) -> None:
        """Work out what the frames wait for: what the sender has lately sent or, until that is known, everything."""
        by_layer, learner = {frame.layer: frame for frame in frames}, self.learner
        for frame in by_layer.values():
            frame.size, frame.highest, frame.has_rare_parts = 0, 0, False
        if self._is_learnt:
            for part, route in learner.routes.items():
                for layer in self._readers.get(route.row.universe, ()) if learner.awaits(part) else ():
                    if layer in by_layer and route.row.stream is self.stream:
                        self._await(by_layer[layer], route, learner.is_regular(part))
        else:
            for layer, frame in by_layer.items():
                frame.size = sum(universe.weight for universe in layer.universes if self._may_send(universe))
        for frame in by_layer.values():
            frame.missing = (
                frame.size + frame.widened - sum(self._weight(packet[4]) for packet in frame.packets.values())
            )

    def parts_of(self, layer: Layer) -> int:
        """How many parts the stream has lately sent to a layer."""
        return sum(route.row.universe in layer.universes for route in self.learner.routes.values())

    def _may_send(self, universe: Universe) -> bool:
        return not universe.rows or any(row.stream is self.stream for row in universe.rows.values())

    def _begin(self, frame: Frame, packet: Packet, now: float) -> None:
        marked = not self.learner.habits or self._marks_start(frame, frame.previous, packet, True)
        frame.unmarked = 0 if marked else frame.unmarked + 1
        frame.unsure = bool(frame.shortfalls & 1) or frame.unmarked > 1
        frame.missing, frame.synced, frame.began_at = frame.size + frame.widened, 0, now
        self.learner.surprised |= frame.unsure
        self.open[frame] = None

    def _marks_start(self, frame: Frame, before: dict[int, Packet], packet: Packet, otherwise: bool) -> bool:
        habits, paused = self.learner.habits, frame.heard_at < self._resumed_at
        if habits and habits.marker == "pause":
            return paused
        if not before or (habits and habits.marker == "repeat"):
            return otherwise
        last = before[next(reversed(before))]
        if habits:
            return packet[0] <= last[0] if habits.marker == "order" else packet[1] != last[1]
        return packet[0] < last[0] and paused

    def _make_room(
        self, frame: Frame, packet: Packet, weight: int, ended: list[Ended], now: float
    ) -> dict[int, Packet]:
        """Ends the open frame if the packet belongs to the next. Returns the packets of the frame that it is for."""
        part, held = packet[0], frame.packets
        if self._is_held(frame):
            if held.pop(part, None):
                frame.missing, frame.synced = frame.missing + weight, -1
            return held
        # A part that was in the last frame, and has since missed one, is ahead of those that have missed none.
        runs_ahead = packet[2] and part in frame.previous and not self.learner.skips
        runs_ahead = runs_ahead and not any(other[2] for other in held.values())
        if part in held or runs_ahead or (frame.unsure and self._marks_start(frame, held, packet, False)):
            # A frame that one lost packet spoilt is skipped, since its successor is already arriving.
            show = bool(frame.shortfalls & 1 or self.learner.skips or now - frame.began_at >= DEADLINE)
            ended.append(self._end(frame, show))
            self._begin(frame, packet, now)
        return frame.packets

    def _end(self, frame: Frame, show: bool = True) -> Ended:
        packets = frame.previous = frame.packets
        frame.packets, frame.widened = {}, 0
        frame.shortfalls = (frame.shortfalls << 1 | (frame.missing > 0)) & 0xFFFFFFF
        del self.open[frame]
        return frame.layer, packets.values(), show

    def _is_held(self, frame: Frame) -> bool:
        return self.stream.synced and frame.synced != len(frame.packets)

    def _sync(self, ended: list[Ended], now: float) -> None:
        """Some senders follow every packet with a sync, so a frame that lacks a part ends only if this one does not."""
        self._syncs += 1
        habits = self.learner.habits
        for frame in list(self.open):
            if frame.missing <= 0 or (habits and habits.sync_ends_frames):
                ended.append(self._end(frame))
            elif frame.synced != len(frame.packets):
                frame.synced, frame.heard_at = len(frame.packets), now

    def _due_at(self, frame: Frame) -> float:
        learner, habits = self.learner, self.learner.habits
        if self._is_held(frame):
            return math.inf
        if frame.missing <= 0 or len(frame.packets) > _MAX_PACKETS:
            return frame.heard_at
        if self._deadline or habits is None:
            return frame.heard_at + (self._deadline or DEADLINE)
        often_short = frame.has_rare_parts or (learner.skips and frame.shortfalls)
        # While the sender is still in its frame, it may yet come to the missing part.
        passed = habits.ascending and not next(reversed(frame.packets)) <= self._last_part < frame.highest
        since = frame.heard_at if passed else max(frame.heard_at, min(self._heard_at, frame.heard_at + habits.span))
        return since + (learner.short_wait if often_short else learner.patience)

    def expire(self, now: float) -> list[Ended]:
        due = {frame: self._due_at(frame) for frame in self.open}
        self.due_at = min((when for when in due.values() if when > now), default=math.inf)
        return [self._end(frame) for frame, when in due.items() if when <= now]

    def review(self, now: float) -> None:
        """Learn from what has come."""
        learner = self.learner
        before = learner.habits and learner.habits.regular, [*filter(learner.awaits, learner.routes)]
        learner.review(now)
        if before != (learner.habits and learner.habits.regular, [*filter(learner.awaits, learner.routes)]):
            self._links.clear()
            self._measure(self.frames.values())
            self.due_at = now if self.open else math.inf

    def follow(self, layers: Iterable[Layer]) -> None:
        """The sources of these layers have changed."""
        frames = [self.frames[layer] for layer in layers if layer in self.frames]
        for frame in frames:
            # What is held for a sync is discarded when its source leaves, or names another sync address.
            for part, packet in list(frame.packets.items()):
                row = packet[4].row
                if row.stream is not self.stream or (self.stream.synced and row.universe not in row.sender.rows):
                    del frame.packets[part]
            if not frame.packets:
                self.open.pop(frame, None)
        if frames and not self._is_learnt:
            self._measure(frames)
            self.due_at = min(map(self._due_at, self.open), default=math.inf)

    def replan(self, readers: Mapping[Universe, Sequence[Layer]], deadline: float | None) -> None:
        """For a new patch. A layer that replaces another takes over the frame that was arriving."""
        self._readers, self._deadline = readers, deadline
        layers = {layer for reading in readers.values() for layer in reading}
        kept = {layer: frame for layer, frame in self.frames.items() if layer in layers}
        for old in [frame for frame in self.open if frame.layer not in kept]:
            del self.open[old]
            for part, packet in old.packets.items():
                for layer in readers.get(packet[4].row.universe, ()):
                    if layer not in self.frames:
                        frame = kept.setdefault(layer, Frame(layer))
                        frame.packets[part], self.open[frame] = packet, None
                        frame.began_at, frame.heard_at, frame.shortfalls = old.began_at, old.heard_at, old.shortfalls
                        frame.unsure, frame.synced = old.unsure, -1 if self._is_held(old) else len(frame.packets)
        for route in self.learner.routes.values():
            for layer in readers.get(route.row.universe, ()):
                if layer not in kept:
                    kept[layer] = Frame(layer)
        self.frames = kept
        self._links.clear()
        self._measure(kept.values())
