"""Where the channels that a patch reads lie among those of a whole show, as an FSEQ file numbers them."""

import bisect
from collections.abc import Callable, Iterator

from bridge.patch.rig import Channels, Patch, Span


def played_sources(patch: Patch) -> Iterator[Channels]:
    """A file stands in for each segment's first source, and for dimmers."""
    for chain in patch.chains:
        yield from (segment.sources[0] for segment in chain.lit_segments)
        yield from [chain.dimmer] if chain.dimmer else ()


class ShowChannels:
    """DDP has the show's own numbers. Universes follow, end to end, but for those that `show_starts` places."""

    def __init__(self, patch: Patch) -> None:
        given: dict[tuple[str, int], int] = {
            (start.protocol, start.universe or 0): start.channel - 1 for start in patch.settings.show_starts
        }
        self._starts = {("ddp", 0): given.get(("ddp", 0), 0)}
        dimmers = {id(chain.dimmer) for chain in patch.chains}
        sizes: dict[tuple[str, int], int] = {}
        position = 0
        for source in played_sources(patch):
            usual = 0 if id(source) in dimmers else source.universe_size
            for span in source.spans:
                if span.protocol == "ddp":
                    position = max(position, self.of(span).stop)
                else:
                    sizes[span[:2]] = max(sizes.get(span[:2], 0), usual, span.start + span.size)
        for universe in sorted(sizes, key=lambda key: (key[0] != "sacn", key[1])):
            self._starts[universe] = position = given.get(universe, position)
            position += sizes[universe]

    @property
    def universes(self) -> dict[tuple[str, int], int]:
        """Where each starts, in the order that they follow each other."""
        return {key: start for key, start in self._starts.items() if key[0] != "ddp"}

    def of(self, span: Span) -> range:
        """Counted from 0."""
        first = self._starts[span[:2]] + span.start
        return range(first, first + span.size)


class Tape:
    """The stretches of the show that a patch reads, end to end: a frame as it is played or recorded."""

    def __init__(self, patch: Patch, most_ranges: int = 255) -> None:
        self.show = ShowChannels(patch)
        runs = sorted(
            (self.show.of(s) for source in played_sources(patch) for s in source.spans), key=lambda r: r.start
        )
        self.ranges = _joined(runs, 0)
        if len(self.ranges) > most_ranges:
            gaps = sorted(later.start - run.stop for run, later in zip(self.ranges, self.ranges[1:], strict=False))
            self.ranges = _joined(self.ranges, gaps[-most_ranges])
        self._firsts, self._offsets, self.size = [run.start for run in self.ranges], [], 0
        for run in self.ranges:
            self._offsets.append(self.size)
            self.size += len(run)
        blank = bytearray(self.size)
        for dimmer in (chain.dimmer for chain in patch.chains if chain.dimmer):
            for part in self.parts(dimmer):
                blank[part] = b"\xff" * (part.stop - part.start)
        self.blank = bytes(blank)  # for the channels that a file lacks: pixels are black, and dimmers full

    def is_like(self, other: "Tape") -> bool:
        return (self.ranges, self.blank) == (other.ranges, other.blank)

    def parts(self, source: Channels) -> Iterator[slice]:
        for run in map(self.show.of, source.spans):
            at = bisect.bisect(self._firsts, run.start) - 1
            start = self._offsets[at] + run.start - self._firsts[at]
            yield slice(start, start + len(run))

    def copies(self, stored: tuple[range, ...]) -> list[tuple[slice, slice]]:
        """From where in a frame that stores these channels, to where on the tape."""
        found, position = [], 0
        for theirs in stored:
            for ours, offset in zip(self.ranges, self._offsets, strict=True):
                if (first := max(ours.start, theirs.start)) < (end := min(ours.stop, theirs.stop)):
                    source, target = position + first - theirs.start, offset + first - ours.start
                    found.append((slice(source, source + end - first), slice(target, target + end - first)))
            position += len(theirs)
        return found

    def spreader(self, stored: tuple[range, ...]) -> Callable[[bytes], bytes]:
        """What turns a frame that stores these channels into the tape."""
        copies = self.copies(stored)
        if copies and copies[0][1] == slice(0, self.size):
            return lambda frame: frame[copies[0][0]]

        def spread(frame: bytes) -> bytes:
            levels, view = bytearray(self.blank), memoryview(frame)
            for source, target in copies:
                levels[target] = view[source]
            return bytes(levels)

        return spread


def _joined(runs: list[range], longest_gap: int) -> list[range]:
    joined: list[range] = []
    for run in runs:
        if joined and run.start - joined[-1].stop <= longest_gap:
            run = range(joined[-1].start, max(run.stop, joined.pop().stop))
        joined.append(run)
    return joined
