"""The frame that one stream is sending to one layer."""

import math
from array import array
from collections.abc import Sequence

from bridge.mapping.layer import Layer
from bridge.merge.columns import INDEX
from bridge.merge.parts import Parts
from bridge.merge.rows import Universe

# A frame that is over: the frame, the parts that came, and whether it is worth showing.
Ended = tuple["Frame", Parts, bool]


class Frame:
    __slots__ = (
        "began_at",
        "foreign",
        "has_gaps",
        "has_rare_parts",
        "heard_at",
        "highest",
        "is_even",
        "latest",
        "layer",
        "lowest",
        "lowest_part",
        "missing",
        "parts",
        "previous",
        "rows",
        "seen",
        "shortfalls",
        "size",
        "synced",
        "unmarked",
        "unsure",
        "widened",
    )  # fmt: skip

    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        # What to expect
        self.parts: Parts = 0  # all that the stream is known to send to the layer
        self.rows = array(INDEX)  # theirs, in the table
        self.size = self.highest = 0  # of those that are awaited: their weight, and the last address
        self.lowest, self.lowest_part = math.inf, 0  # and the first, with its part as a set
        self.is_even = True  # each weighs 1
        self.has_rare_parts = False
        self.foreign: set[Universe] = set()  # those of the layer that only other streams send
        # What has come
        self.seen: Parts = 0  # the frame is open while this has any
        self.missing = 0  # by weight
        self.widened = 0  # 1 if a part came that was not expected, so that others may follow
        self.latest: tuple[Sequence[int], Sequence[int], Parts] = (), (), 0  # parts, numbers, which were its own
        self.began_at = self.heard_at = -math.inf
        self.synced = False  # a sync has followed its last packet
        self.has_gaps = False
        # How the last frames went
        self.previous: Parts = 0
        self.shortfalls = 1  # a bit for each that lacked a part, the latest lowest
        self.unmarked = 0  # how many in a row began without the sender's marker
        self.unsure = True  # this one may have begun in the middle of the sender's

    @property
    def last(self) -> tuple[int, int] | None:
        """The part and sequence number of its last packet."""
        parts, numbers, own = self.latest
        return next((packet for packet in zip(parts[::-1], numbers[::-1], strict=True) if own >> packet[0] & 1), None)

    def begin(self, marked: bool, now: float) -> None:
        self.unmarked = 0 if marked else self.unmarked + 1
        self.unsure = self.shortfalls & 1 == 1 or self.unmarked > 1
        self.missing, self.began_at, self.has_gaps = self.size + self.widened, now, False

    def end(self, worth_showing: bool = True) -> Ended:
        self.previous, self.seen, self.widened = self.seen, 0, 0
        self.shortfalls = (self.shortfalls << 1 | (self.missing > 0)) & 0xFFFFFFF
        return self, self.previous, worth_showing
