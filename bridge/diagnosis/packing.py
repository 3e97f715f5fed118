"""Senders that fill their universes otherwise than the patch reads them."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.merge.feed import Feed
from bridge.merge.router import who
from bridge.patch import Channels

_LOOKS_TO_BE_SURE = 2


class _Read(NamedTuple):
    source: Channels
    feed: Feed
    end: int  # of the slots read
    following: Feed | None  # where the source runs on


class Packing:
    def __init__(self, engine: Engine) -> None:
        furthest: dict[Feed, _Read] = {}
        for source in engine.plan.patch.sources():
            feeds = engine.feeds_of(source)
            for span, feed, following in zip(source.spans, feeds, [*feeds[1:], None], strict=True):
                end = span.size if source.protocol == "ddp" else span.start + span.size
                known = furthest.get(feed)
                if not known or (end, following is not None) > (known.end, known.following is not None):
                    furthest[feed] = _Read(source, feed, end, following)
        self._reads = list(furthest.values())
        self._holes: Counter[Feed] = Counter()
        self._fills_512: set[Feed] = set()

    def findings(self) -> Iterator[Finding]:
        for read in self._reads:
            source, feed, end, following = read
            if not feed.members:
                continue
            longest = feed.sole.longest if feed.sole else max(stream.longest for stream in feed.members)
            runs_on = following is not None and bool(following.members) and source.protocol != "ddp"
            if longest < end and (runs_on or (longest == 510 and source.protocol != "ddp")):
                yield _mismatch(read, longest, f"sends {longest} channels in")
            elif longest < end:
                message = f"{who(feed.members[0])} sends only the first {longest} channels of {feed.key}, "
                message += f"but the patch reads {end}: the last pixels get nothing"
                fix = "send more channels, or patch fewer pixels"
                yield Finding("short_data", source.place, message, fix, source.place)
            elif runs_on and end == 510 and feed.levels[510:] != b"\0\0":
                yield _mismatch(read, 512, "uses channels 511 and 512 of")
            elif runs_on and end == 512 and self._leaves_a_hole(read):
                yield _mismatch(read, 510, "never uses channels 511 and 512 of")

    def _leaves_a_hole(self, read: _Read) -> bool:
        """Most senders pad 510 channels to 512. That shows as two zeros, always, between lit neighbours."""
        feed, levels, width = read.feed, read.feed.levels, len(read.source.order)
        if levels[510:] != b"\0\0":
            self._fills_512.add(feed)
        if feed in self._fills_512 or not read.following:
            return False
        # The same two colours of the pixel before, and of what would be the next one.
        if any(levels[510 - width : 512 - width]) and any(read.following.levels[:width]):
            self._holes[feed] += 1
        return self._holes[feed] >= _LOOKS_TO_BE_SURE


def _mismatch(read: _Read, size: int, what: str) -> Finding:
    source, sender = read.source, read.feed.members[0]
    message = f"{who(sender)} {what} {read.feed.key}, but the patch reads {source.universe_size} a universe: "
    message += "later pixels are shifted"
    fix = f"set `universe_size: {size}` here, or {source.universe_size} channels a universe at the sender"
    return Finding("universe_size", source.place, message, fix, (*source.place, "universe_size"))
