"""Which of one stream's parts each layer waits for: those that it has lately sent or, until that is known, all."""

import math
from collections.abc import Iterable, Mapping, Sequence

from bridge.mapping.layer import Layer
from bridge.merge.rows import Part, Universe
from bridge.merge.sender import Stream
from bridge.scheduler.frame import Frame
from bridge.scheduler.learner import Learner


class Expectation:
    def __init__(
        self, stream: Stream, learner: Learner, readers: Mapping[Universe, Sequence[Layer]], deadline: float | None
    ) -> None:
        self._stream, self._learner, self._readers = stream, learner, readers
        self.deadline = deadline  # the patch's own, which makes every universe awaited
        self.frames: dict[Layer, Frame] = {}
        self._linked: dict[Universe, list[Part]] = {}  # the parts that count towards frames
        self._frame_lists: dict[tuple[Frame, ...], list[Frame]] = {}  # parts share them, which keeps them cached
        self._was_learnt = False

    @property
    def _is_learnt(self) -> bool:
        return self.deadline is None and self._learner.habits is not None

    def admit(self, part: Part, now: float) -> bool:
        """Whether a new or rare part counts: all do but keep-alives, which come rarely and have nothing to show."""
        learner, row = self._learner, part.row
        if not self._is_learnt or learner.is_regular(part) or self._is_news(part):
            learner.note_change(part, now)
        if part in learner.parts and part not in self._linked.get(row.universe, ()):
            part.counted_at = -1
            self._link(part)
            for frame in part.frames:
                if self._is_learnt and not frame.widened:
                    frame.missing, frame.widened = frame.missing + 1, 1
        return part in learner.parts

    def _is_news(self, part: Part) -> bool:
        row, layers = part.row, self._readers.get(part.row.universe, ())
        is_lit = row.joined and all(signal.live for layer in layers for signal in layer.signals)
        return not (is_lit and row.levels.startswith(part.levels, part.slot))

    def _link(self, part: Part) -> None:
        part.weight, part.is_steady = self._weight(part), self._learner.is_regular(part)
        frames = [self._frame(layer) for layer in self._readers.get(part.row.universe, ())]
        part.frames = self._frame_lists.setdefault((*frames,), frames)
        self._linked.setdefault(part.row.universe, []).append(part)
        for frame in part.frames:
            frame.parts[part] = None
            if part.weight and self._is_learnt:
                frame.size, frame.missing = frame.size + part.weight, frame.missing + part.weight
                frame.has_rare_parts |= not part.is_steady
                frame.highest = max(frame.highest, part.address)
                frame.lowest = part if frame.lowest is None or part.rank < frame.lowest.rank else frame.lowest

    def _weight(self, part: Part) -> int:
        return self._learner.parts[part] if not self._is_learnt or self._learner.awaits(part) else 0

    def _frame(self, layer: Layer) -> Frame:
        if layer not in self.frames:
            self.frames[layer] = Frame(layer)
            self._clear(self.frames[layer])
        return self.frames[layer]

    def _clear(self, frame: Frame) -> None:
        frame.size, frame.highest, frame.parts, frame.lowest, frame.has_rare_parts = 0, 0, {}, None, False
        if not self._is_learnt:
            frame.foreign = set(filter(self._is_foreign, frame.layer.universes))
            frame.size = sum(universe.weight for universe in frame.layer.universes.keys() - frame.foreign)

    def _is_foreign(self, universe: Universe) -> bool:
        """A sender that has been learnt under another sync address will not now send what it never has."""
        return (bool(universe.rows) or self._stream.sender.is_learnt) and all(
            row.stream is not self._stream for row in universe.rows.values()
        )

    def update(self) -> None:
        """After the learner's review."""
        learner = self._learner
        is_the_same = self._is_learnt == self._was_learnt and sum(map(len, self._linked.values())) == len(learner.parts)
        if not (is_the_same and all(self._is_linked_rightly(part) for part in learner.parts)):
            self._rebuild()

    def _is_linked_rightly(self, part: Part) -> bool:
        return (part.is_steady, part.weight) == (self._learner.is_regular(part), self._weight(part))

    def _rebuild(self) -> None:
        for part in (part for parts in self._linked.values() for part in parts):
            part.is_steady = False
        self._linked, self._frame_lists, self._was_learnt = {}, {}, self._is_learnt
        for frame in self.frames.values():
            self._clear(frame)
        for part in self._learner.parts:
            self._link(part)
        for frame in self.frames.values():
            since = frame.first_packet if frame.seen else math.inf
            frame.seen = [part for part in frame.parts if part.counted_at >= since]
            frame.missing = frame.size + frame.widened - sum(part.weight for part in frame.seen)

    def follow(self, universes: Iterable[Universe]) -> bool:
        """Returns whether any frame has changed."""
        changed = False
        for universe in universes:
            for part in list(self._linked.get(universe, ())):
                if not (part.row.in_table and part.row.stream is self._stream):
                    self._forget(part)
                    changed = True
            for layer in () if self._is_learnt else self._readers.get(universe, ()):
                if (frame := self.frames.get(layer)) and self._is_foreign(universe) != (universe in frame.foreign):
                    weight = universe.weight if universe in frame.foreign else -universe.weight
                    frame.foreign ^= {universe}
                    frame.size, frame.missing, changed = frame.size + weight, frame.missing + weight, True
        return changed

    def _forget(self, part: Part) -> None:
        """Its source has left, or names another sync address. What it had sent to an open frame is void."""
        for frame in part.frames:
            frame.size -= part.weight * self._is_learnt
            frame.missing -= part.weight * self._is_learnt
            del frame.parts[part]
            if frame.seen and part.counted_at >= frame.first_packet:
                frame.seen.remove(part)
                frame.missing += part.weight
        part.frames, part.is_steady, part.counted_at = [], False, -1
        self._linked[part.row.universe].remove(part)
        self._learner.forget(part)

    def replan(self, readers: Mapping[Universe, Sequence[Layer]], deadline: float | None) -> None:
        """For a new patch. A layer that replaces another takes over the frame that was arriving."""
        self.follow([universe for universe in self._linked if universe not in readers])
        layers = {layer for reading in readers.values() for layer in reading}
        before, self._readers, self.deadline = self.frames, readers, deadline
        self.frames = {layer: frame for layer, frame in before.items() if layer in layers}
        replaced = [frame for layer, frame in before.items() if layer not in layers]
        for old in sorted(replaced, key=lambda frame: (bool(frame.seen), frame.heard_at)):
            for layer in {layer for part in old.parts for layer in readers[part.row.universe]} - before.keys():
                self._frame(layer).take_over(old)
        self._rebuild()
