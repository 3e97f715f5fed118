"""The channels of an output that one sender sends as one frame: those of one protocol and preference."""

import itertools
from collections.abc import Callable
from functools import cached_property

from bridge.merge.feed import Feed, FeedKey
from bridge.merge.preference import Option
from bridge.patch import Channels, Span


def feed_key(span: Span) -> FeedKey:
    return FeedKey("ddp", span.start, span.size) if span.protocol == "ddp" else FeedKey(span.protocol, span.universe)


class Group:
    def __init__(self, protocol: str) -> None:
        self.protocol = protocol
        self.size = 0
        self.offset = 0  # of its snapshot, among those of all the output's groups
        self.snapshot = b""
        self.options: list[Option] = []
        self._pieces: list[tuple[Feed, slice]] = []

    def add(self, source: Channels, feed_of: Callable[[FeedKey], Feed]) -> tuple[int, list[Feed]]:
        """Returns where the source's channels start in the snapshot, and its feeds."""
        start, feeds = self.size, [feed_of(feed_key(span)) for span in source.spans]
        for span, feed in zip(source.spans, feeds, strict=True):
            first = 0 if span.protocol == "ddp" else span.start
            follows = self._pieces and self._pieces[-1][0] is feed and self._pieces[-1][1].stop == first
            self._pieces.append((feed, slice(self._pieces.pop()[1].start if follows else first, first + span.size)))
        self.size += source.count
        return start, feeds

    @property
    def feeds(self) -> list[Feed]:
        return list(dict.fromkeys(feed for feed, _ in self._pieces))

    @property
    def frame_size(self) -> int:
        """What a whole frame weighs: a universe counts once, DDP by the byte."""
        return sum(feed.size if self.protocol == "ddp" else 1 for feed in self.feeds)

    @cached_property
    def _row_size(self) -> int:
        """If the pieces are one unbroken run through ascending universes, the channels of each; else 0."""
        size = self._pieces[0][1].stop
        unbroken = all(
            feed.first < following.first and part.stop == size >= next_part.stop and next_part.start == 0
            for (feed, part), (following, next_part) in itertools.pairwise(self._pieces)
        )
        return int(size) if unbroken else 0

    def capture(self) -> None:
        feed, part = self._pieces[0]
        if feed.convoy and self._row_size:  # a convoy holds the universes of one group, and all of them
            self.snapshot = feed.convoy.levels[:, : self._row_size].tobytes()[part.start : part.start + self.size]
        else:
            self.snapshot = b"".join([feed.levels[part] for feed, part in self._pieces])
