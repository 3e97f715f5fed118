"""Holds one output's newest frame until its wire is free."""

import math
from typing import Generic, TypeVar

F = TypeVar("F")


class Pacer(Generic[F]):
    __slots__ = (
        "_refresh_at",
        "free_at",
        "previous",
        "refresh",
        "sent",
        "shown",
        "skipped",
        "waiting",
        "writing",
    )

    def __init__(self) -> None:
        self.waiting: F | None = None
        self.writing: F | None = None
        self.shown: F | None = None
        self.previous: F | None = None  # the pixels may still show it until `free_at`
        self.free_at = self._refresh_at = -math.inf
        self.refresh = 1.0  # seconds between repeats of a static look
        self.sent = self.skipped = 0

    def offer(self, frame: F) -> None:
        if self.waiting is not None:
            self.skipped += 1
        self.waiting = frame

    @property
    def due_at(self) -> float:
        if self.waiting is not None:
            return self.free_at
        return math.inf if self.shown is None else max(self.free_at, self._refresh_at)

    def take(self, now: float) -> F | None:
        """The frame to write now, if any. Follow with `wrote` or `failed`."""
        if now < self.due_at:
            return None
        self.writing = self.shown if self.waiting is None else self.waiting
        self.waiting = None
        return self.writing

    def wrote(self, started: float, ended: float, period: float, settle: float) -> None:
        self.previous, self.shown, self.writing = self.shown, self.writing, None
        self.sent += 1
        self.free_at = max(started + period, ended + settle)
        self._refresh_at = started + self.refresh

    def failed(self, ended: float, period: float) -> None:
        """Part of the frame may be on the wire, so it gets its time. It is sent again when the device is back."""
        if self.waiting is None:
            self.waiting = self.writing
        self.writing = None
        self.free_at = ended + period
