"""The frame that one stream is sending to one layer."""

import math

from bridge.mapping.layer import Layer
from bridge.merge.rows import Part, Universe
from bridge.merge.table import Table


class Frame:
    __slots__ = (
        "began_at", "first_packet", "foreign", "has_gaps", "has_rare_parts", "heard_at", "highest", "last",
        "last_number", "layer", "lowest", "missing", "parts", "previous_first_packet", "seen", "shortfalls", "size",
        "synced", "unmarked", "unsure", "widened",
    )  # fmt: skip

    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        # What to expect
        self.parts: dict[Part, None] = {}  # all that the stream is known to send to the layer
        self.size = self.highest = 0  # of those that are awaited: their weight, and the last address
        self.lowest: Part | None = None  # and the first
        self.has_rare_parts = False
        self.foreign: set[Universe] = set()  # those of the layer that only other streams send
        # What has come
        self.seen: list[Part] = []  # the frame is open while this has any
        self.first_packet = 0  # by the stream's count; a part that has been counted since then is among those seen
        self.missing = 0  # by weight
        self.widened = 0  # 1 if a part came that was not expected, so that others may follow
        self.last: Part | None = None
        self.last_number = 0
        self.began_at = self.heard_at = -math.inf
        self.synced = False  # a sync has followed its last packet
        self.has_gaps = False  # in the sequence numbers
        # How the last frames went
        self.previous_first_packet = 0
        self.shortfalls = 1  # a bit for each of the last 28 that lacked a part, the latest lowest
        self.unmarked = 0  # how many in a row began without the sender's marker
        self.unsure = True  # this one may have begun in the middle of the sender's

    def begin(self, packet: int, marked: bool, now: float) -> None:
        self.previous_first_packet, self.first_packet = self.first_packet, packet
        self.unmarked = 0 if marked else self.unmarked + 1
        self.unsure = self.shortfalls & 1 == 1 or self.unmarked > 1
        self.missing, self.began_at, self.has_gaps = self.size + self.widened, now, False

    def take_over(self, old: "Frame") -> None:
        """From the frame of a layer that a reload has replaced."""
        self.first_packet = min(self.first_packet, old.first_packet) if self.seen else old.first_packet
        self.seen, self.last, self.last_number = self.seen + old.seen, old.last, old.last_number
        self.began_at, self.heard_at, self.synced = old.began_at, old.heard_at, old.synced
        self.shortfalls, self.unsure = old.shortfalls, old.unsure

    def end(self, table: Table, now: float) -> None:
        """What has come for its rows becomes the levels to show."""
        for part in self.seen:
            if part.row.is_watched:
                table.latch_watched(part.row, now)
            else:
                part.latch()
        self.seen, self.widened = [], 0
        self.shortfalls = (self.shortfalls << 1 | (self.missing > 0)) & 0xFFFFFFF
