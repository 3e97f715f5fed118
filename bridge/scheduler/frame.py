"""The frame that one stream is sending to one layer."""

import math

from bridge.mapping.layer import Layer
from bridge.merge.rows import Part, Universe
from bridge.merge.table import Table


class Frame:
    __slots__ = (
        "began_at", "foreign", "has_gaps", "has_rare_parts", "heard_at", "highest", "last", "last_number", "layer",
        "lowest", "missing", "parts", "previous", "seen", "shortfalls", "size", "synced", "unmarked", "unsure",
        "widened",
    )  # fmt: skip

    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        # What to expect
        self.parts: set[Part] = set()  # all that the stream is known to send to the layer
        self.size = self.highest = 0  # of those that are awaited: their weight, and the last address
        self.lowest: Part | None = None  # and the first
        self.has_rare_parts = False
        self.foreign: set[Universe] = set()  # those of the layer that only other streams send
        # What has come
        self.seen: dict[Part, None] = {}  # the frame is open while this has any
        self.missing = 0  # by weight
        self.widened = 0  # 1 if a part came that was not expected, so that others may follow
        self.last: Part | None = None
        self.last_number = 0
        self.began_at = self.heard_at = -math.inf
        self.synced = False  # a sync has followed its last packet
        self.has_gaps = False  # in the sequence numbers
        # How the last frames went
        self.previous: dict[Part, None] = {}
        self.shortfalls = 1  # a bit for each of the last 28 that lacked a part, the latest lowest
        self.unmarked = 0  # how many in a row began without the sender's marker
        self.unsure = True  # this one may have begun in the middle of the sender's

    def begin(self, marked: bool, now: float) -> None:
        self.unmarked = 0 if marked else self.unmarked + 1
        self.unsure = self.shortfalls & 1 == 1 or self.unmarked > 1
        self.missing, self.began_at, self.has_gaps = self.size + self.widened, now, False

    def end(self, table: Table, now: float) -> None:
        """What has come for its rows becomes the levels to show."""
        for part in self.seen:
            if part.row.is_watched:
                table.latch_watched(part, now)
            else:
                part.latch()
        self.previous, self.seen, self.widened = self.seen, {}, 0
        self.shortfalls = (self.shortfalls << 1 | (self.missing > 0)) & 0xFFFFFFF
