"""Where the channels that a patch reads lie among those of a whole show, as an FSEQ file numbers them."""

import bisect
from collections.abc import Callable, Iterator

from bridge.patch.problems import Problem
from bridge.patch.rig import Channels, Patch, Span

_Key = tuple[str, int]  # a protocol, with a universe or a DDP ID


def _key(span: Span) -> _Key:
    return span.protocol, max(span.ddp_id, 1) if span.protocol == "ddp" else span.universe


def played_sources(patch: Patch) -> Iterator[Channels]:
    """A file stands in for each segment's first source, and for dimmers."""
    for chain in patch.chains:
        yield from (segment.sources[0] for segment in chain.lit_segments)
        yield from [chain.dimmer] if chain.dimmer else ()


class ShowChannels:
    """DDP has the show's own numbers. Universes follow, end to end, but for those that `show_starts` places."""

    def __init__(self, patch: Patch) -> None:
        starts = patch.settings.show_starts
        given: dict[_Key, int] = {(start.protocol, start.universe or 0): start.channel - 1 for start in starts}
        self._starts: dict[_Key, int] = {}
        dimmers = {id(chain.dimmer) for chain in patch.chains}
        sizes: dict[_Key, int] = {}
        by_id: dict[_Key, list[range]] = {}
        for source in played_sources(patch):
            usual = 0 if id(source) in dimmers else source.universe_size
            for span in source.spans:
                if span.protocol == "ddp":
                    by_id.setdefault(_key(span), []).append(range(span.start, span.start + span.size))
                else:
                    sizes[_key(span)] = max(sizes.get(_key(span), 0), usual, span.start + span.size)
        position = self._place_ddp(by_id, given.get(("ddp", 0), 0))
        for universe in sorted(sizes, key=lambda key: (key[0] != "sacn", key[1])):
            self._starts[universe] = position = given.get(universe, position)
            position += sizes[universe]

    def _place_ddp(self, by_id: dict[_Key, list[range]], first: int) -> int:
        """An ID that reads the channels of another follows the rest. Returns where the last one ends."""
        taken: list[range] = []
        following = []
        for key, runs in sorted(by_id.items()):
            joined = _joined([*taken, *runs], 0)
            if sum(map(len, joined)) < sum(map(len, (*taken, *_joined(runs, 0)))):
                following.append(key)
            else:
                self._starts[key], taken = first, joined
        end = first + taken[-1].stop if taken else 0
        for key in following:
            self._starts[key], end = end, end + max(run.stop for run in by_id[key])
        return end

    @property
    def universes(self) -> dict[_Key, int]:
        """Where each starts, in the order that they follow each other."""
        return {key: start for key, start in self._starts.items() if key[0] != "ddp"}

    def of(self, span: Span) -> range:
        """Counted from 0."""
        first = self._starts[_key(span)] + span.start
        return range(first, first + span.size)


def unrecordable(patch: Patch) -> Iterator[Problem]:
    """Two segments with the same first source have one place in a file, though their further sources may differ."""
    segments = [segment for chain in patch.chains for segment in chain.lit_segments]
    if not patch.settings.player or all(len(segment.sources) == 1 for segment in segments):
        return
    show = ShowChannels(patch)
    runs = sorted(((show.of(span), s) for s in segments for span in s.sources[0].spans), key=lambda pair: pair[0].start)
    reach, holder = 0, segments[0]
    for run, segment in runs:
        if run.start < reach and segment.sources[1:] != holder.sources[1:]:
            message = "another segment has its first source, but not its others, so a recording keeps only one of them"
            yield Problem(segment.place, message, "list the same sources for both", warning=True)
        if run.stop > reach:
            reach, holder = run.stop, segment


class UsedChannels:
    """The stretches of the show that a patch reads, end to end: a frame as it is played or recorded."""

    def __init__(self, patch: Patch, most_ranges: int = 255) -> None:
        self.show = ShowChannels(patch)
        self.ranges = _joined([self.show.of(span) for source in played_sources(patch) for span in source.spans], 0)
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

    def is_like(self, other: "UsedChannels") -> bool:
        return (self.ranges, self.blank) == (other.ranges, other.blank)

    def parts(self, source: Channels) -> Iterator[slice]:
        for run in map(self.show.of, source.spans):
            at = bisect.bisect(self._firsts, run.start) - 1
            start = self._offsets[at] + run.start - self._firsts[at]
            yield slice(start, start + len(run))

    def copies(self, stored: tuple[range, ...]) -> list[tuple[slice, slice]]:
        """From where in a frame that stores these channels, to where among the used ones."""
        found, position = [], 0
        for theirs in stored:
            for ours, offset in zip(self.ranges, self._offsets, strict=True):
                if (first := max(ours.start, theirs.start)) < (end := min(ours.stop, theirs.stop)):
                    source, target = position + first - theirs.start, offset + first - ours.start
                    found.append((slice(source, source + end - first), slice(target, target + end - first)))
            position += len(theirs)
        return found

    def spreader(self, stored: tuple[range, ...]) -> Callable[[bytes], bytes]:
        """What turns a frame that stores these channels into the used ones."""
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
    for run in sorted(runs, key=lambda run: run.start):
        if joined and run.start - joined[-1].stop <= longest_gap:
            run = range(joined[-1].start, max(run.stop, joined.pop().stop))
        joined.append(run)
    return joined
