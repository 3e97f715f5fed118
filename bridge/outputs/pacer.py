"""Holds one output's newest frame until its wire is free."""

import math
from collections.abc import Mapping
from typing import Any

from bridge.mapping.motion import Motion
from bridge.outputs.base import Output, Timing


class Frame:
    """A frame names its output, so that a reload takes effect exactly between two frames."""

    __slots__ = ("data", "draw", "motion", "output", "timing")

    def __init__(
        self, output: Output[Any], timing: Timing, data: bytes, draw: Mapping[str, float], motion: Motion | None = None
    ) -> None:
        self.output, self.timing, self.data = output, timing, data
        self.draw = draw  # amps above rest, by supply
        self.motion = motion  # what is sent in place of `data`, as often as the wire allows


class Pacer:
    __slots__ = (
        "_insists", "_refresh_at", "behind", "free_at", "previous", "refresh", "repeats_at_once", "sent", "shown",
        "skipped", "waiting", "writing",
    )  # fmt: skip

    def __init__(self) -> None:
        self.waiting: Frame | None = None
        self._insists = False  # the waiting frame may not be skipped
        self.behind: Frame | None = None  # so the newest waits here
        self.writing: Frame | None = None
        self.shown: Frame | None = None
        self.previous: Frame | None = None  # the pixels may still show it until `free_at`
        self.free_at = self._refresh_at = -math.inf
        self.refresh = 1.0  # seconds between repeats of a still picture
        self.repeats_at_once = False  # the frame being written differs each time
        self.sent = self.skipped = 0

    def offer(self, frame: Frame) -> None:
        if self._insists:
            self.skipped += self.behind is not None
            self.behind = frame
        else:
            self.skipped += self.waiting is not None
            self.waiting = frame

    def insist(self, frame: Frame) -> None:
        """This one is written even if newer ones come, unless the device fails first."""
        self.waiting, self._insists = frame, True

    @property
    def due_at(self) -> float:
        if self.waiting is not None:
            return self.free_at
        return math.inf if self.shown is None else max(self.free_at, self._refresh_at)

    def take(self, now: float) -> Frame | None:
        """The frame to write now, if any. Follow with `wrote` or `failed`."""
        if now < self.due_at:
            return None
        self.writing = self.shown if self.waiting is None else self.waiting
        self.waiting, self.behind, self._insists = self.behind, None, False
        return self.writing

    def wrote(self, started: float, ended: float, period: float, settle: float) -> None:
        self.previous, self.shown, self.writing = self.shown, self.writing, None
        self.sent += 1
        self.free_at = max(started + period, ended + settle)
        self._refresh_at, self.repeats_at_once = started + (0 if self.repeats_at_once else self.refresh), False

    def failed(self, ended: float, period: float) -> None:
        """Part of the frame may be on the wire, so it gets its time. It is sent again when the device is back."""
        self.waiting = self.behind or self.waiting or self.writing
        self.writing, self.behind, self._insists = None, None, False
        self.free_at = ended + period
