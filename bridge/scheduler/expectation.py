"""Which of one stream's parts each layer waits for: those that it has lately sent or, until that is known, all."""

import math
from array import array
from collections.abc import Iterable, Mapping, Sequence

from bridge.mapping.layer import Layer
from bridge.merge.arrivals import Arrivals
from bridge.merge.columns import INDEX
from bridge.merge.parts import Parts, each, together
from bridge.merge.rows import Universe
from bridge.merge.sender import Stream
from bridge.scheduler.frame import Frame
from bridge.scheduler.learner import Learner, Part


class Expectation:
    def __init__(
        self, stream: Stream, learner: Learner, readers: Mapping[Universe, Sequence[Layer]], deadline: float | None
    ) -> None:
        self._stream, self._learner, self._readers = stream, learner, readers
        self.deadline = deadline  # the patch's own, which makes every universe awaited
        self.frames: dict[Layer, Frame] = {}
        self.frames_of: dict[int, list[Frame]] = {}
        self.shared: Parts = 0  # those that several layers read
        self.weights: dict[int, int] = {}  # 0 for a part that is not awaited
        self._regular: Parts = 0
        self._parts_of: dict[Universe, list[int]] = {}
        self._was_learnt = False

    @property
    def _is_learnt(self) -> bool:
        return self.deadline is None and self._learner.habits is not None

    def sift(self, arrivals: Arrivals, now: float) -> Parts:
        """The parts that count towards frames: all but keep-alives, which come rarely and have nothing to show."""
        if not (others := arrivals.parts & ~self._regular):
            return arrivals.parts
        places = (index for index, part in enumerate(arrivals.order) if others >> part & 1)
        admitted = (arrivals.order[index] for index in places if self._admit(arrivals, index, now))
        return arrivals.parts & ~others | together(admitted)

    def _admit(self, arrivals: Arrivals, index: int, now: float) -> bool:
        learner, part, (row, start, levels) = self._learner, arrivals.order[index], arrivals.piece(index)
        if not (row.in_table and row.stream is self._stream):  # a later packet of the batch has changed that
            return False
        layers = self._readers.get(row.universe, ())
        is_lit = row.joined and all(signal.live for layer in layers for signal in layer.signals)
        is_news = not is_lit or bytes(row.levels[start : start + len(levels)]) != levels
        if is_news or learner.is_regular(part) or not self._is_learnt:
            learner.note_change(part, Part(row, len(levels) if row.universe.key.protocol == "ddp" else 1), now)
        if part in learner.parts and part not in self.weights:
            for frame in self._link(part):
                if self._is_learnt and not frame.widened:
                    frame.missing, frame.widened = frame.missing + 1, 1
        return part in self.weights

    def _link(self, part: int) -> list[Frame]:
        learner, (row, weight) = self._learner, self._learner.parts[part]
        self.weights[part] = weight = self._weight(part)
        self.frames_of[part] = frames = [self._frame(layer) for layer in self._readers.get(row.universe, ())]
        self._parts_of.setdefault(row.universe, []).append(part)
        if learner.is_regular(part):
            self._regular |= 1 << part
        if len(frames) > 1:
            self.shared |= 1 << part
        for frame in frames:
            if not frame.parts & row.parts:
                frame.rows.append(row.index)
            frame.parts |= 1 << part
            frame.is_even &= weight == 1
            if weight and self._is_learnt:
                frame.size, frame.missing = frame.size + weight, frame.missing + weight
                frame.has_rare_parts |= not learner.is_regular(part)
                frame.highest = max(frame.highest, address := learner.addresses[part])
                frame.lowest, frame.lowest_part = min((frame.lowest, frame.lowest_part), (address, 1 << part))
        return frames

    def _weight(self, part: int) -> int:
        return self._learner.parts[part].weight if not self._is_learnt or self._learner.awaits(part) else 0

    def _frame(self, layer: Layer) -> Frame:
        if layer not in self.frames:
            self.frames[layer] = Frame(layer)
            self._clear(self.frames[layer])
        return self.frames[layer]

    def _clear(self, frame: Frame) -> None:
        frame.size = frame.highest = frame.parts = frame.lowest_part = 0
        frame.rows, frame.lowest, frame.is_even, frame.has_rare_parts = array(INDEX), math.inf, True, False
        if not self._is_learnt:
            frame.foreign = set(filter(self._is_foreign, frame.layer.universes))
            frame.size = sum(universe.weight for universe in frame.layer.universes.keys() - frame.foreign)

    def _is_foreign(self, universe: Universe) -> bool:
        return bool(universe.rows) and all(row.stream is not self._stream for row in universe.rows.values())

    def update(self) -> None:
        """After the learner has looked at its history."""
        parts = self._learner.parts
        weights, regular = {part: self._weight(part) for part in parts}, self._learner.known & self._learner.regular
        if (weights, regular, self._is_learnt) != (self.weights, self._regular, self._was_learnt):
            self._rebuild()

    def _rebuild(self) -> None:
        self.frames_of, self.weights, self._regular, self._parts_of = {}, {}, 0, {}
        self.shared, self._was_learnt = 0, self._is_learnt
        for frame in self.frames.values():
            self._clear(frame)
        for part in self._learner.parts:
            self._link(part)
        for frame in self.frames.values():
            frame.seen &= frame.parts
            frame.missing = frame.size + frame.widened - sum(map(self.weights.__getitem__, each(frame.seen)))

    def follow(self, universes: Iterable[Universe]) -> bool:
        """Returns whether any frame has changed."""
        changed = False
        for universe in universes:
            for part in list(self._parts_of.get(universe, ())):
                row = self._learner.parts[part].row
                if not (row.in_table and row.stream is self._stream):
                    self._forget(part, universe)
                    changed = True
            for layer in () if self._is_learnt else self._readers.get(universe, ()):
                if (frame := self.frames.get(layer)) and self._is_foreign(universe) != (universe in frame.foreign):
                    weight = universe.weight if universe in frame.foreign else -universe.weight
                    frame.foreign ^= {universe}
                    frame.size, frame.missing, changed = frame.size + weight, frame.missing + weight, True
        return changed

    def _forget(self, part: int, universe: Universe) -> None:
        """Its source has left, or names another sync address. What it had sent to an open frame is void."""
        weight, others, row = self.weights.pop(part), ~(1 << part), self._learner.parts[part].row
        for frame in self.frames_of.pop(part):
            frame.size -= weight * self._is_learnt
            frame.missing += weight * ((frame.seen >> part & 1) - self._is_learnt)
            frame.parts, frame.seen = frame.parts & others, frame.seen & others
            if not frame.parts & row.parts:
                frame.rows.remove(row.index)
        self._regular, self.shared = self._regular & others, self.shared & others
        self._parts_of[universe].remove(part)
        self._learner.forget(part)

    def replan(self, readers: Mapping[Universe, Sequence[Layer]], deadline: float | None) -> None:
        """For a new patch. A layer that replaces another takes over the frame that was arriving."""
        self.follow([universe for universe in self._parts_of if universe not in readers])
        layers = {layer for reading in readers.values() for layer in reading}
        before, self._readers, self.deadline = self.frames, readers, deadline
        self.frames = {layer: frame for layer, frame in before.items() if layer in layers}
        for old in (frame for layer, frame in before.items() if layer not in layers):
            for part in each(old.parts):
                reading = readers[self._learner.parts[part].row.universe]
                for frame in [self._frame(layer) for layer in reading if layer not in before]:
                    if old.seen >> part & 1 or not frame.seen:
                        frame.seen |= old.seen & 1 << part
                        frame.began_at, frame.heard_at, frame.latest = old.began_at, old.heard_at, old.latest
                        frame.shortfalls, frame.unsure, frame.synced = old.shortfalls, old.unsure, old.synced
        self._rebuild()
