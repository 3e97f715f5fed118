"""Learns from a sender's last dozen frames how it sends. Pure: packets' times and numbers in, habits out.

A frame may begin after a pause, at a step back to a lower address, at a new sequence number or, failing those, where a
part repeats. A marker fits if it puts each part's packets into consecutive frames. Of those that fit, one that another
bears out is taken; the pauses that it leaves inside frames are how long a missing part is worth waiting for. A sender
whose pauses marked its frames, and which keeps that beat, still sends a frame a beat, however little is in each. Syncs
end frames if they fit in the same way. A part that came in a fifth of the frames is regular.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bridge.merge.sequence import WINDOW

FRAMES = 12
BURST = 0.001  # packets further apart than this were not sent in one go
_PACED = 0.005  # and a silence longer than this is more than a scheduler's jitter
_SHORTEST_PERIOD = 0.015  # packets further apart than this may as well be frames of their own
_FEW_PARTS = 8  # among more, jitter alone makes pauses
_FEWEST_FRAMES = 4  # give three intervals, so that one odd one is outvoted
_WHOLE_FRAMES = 3  # that came in one go, before we believe that the sender sends so
_REGULAR = 1 / 5  # of the frames; a keep-alive comes in fewer, and a universe that often changes in more

# A marker's fit is the share of a part's packets that it puts into the frame after the last. These are bounds on it.
_FLAWLESS = 0.97  # allows for a lost packet or two
_GOOD = 0.85  # of the best fit: one frame in twelve may be spoilt, with both its edges
_FAIR = 0.5  # for sequence numbers, which still count frames where half the universes are left out
_POOR = 0.25  # for syncs and clear pauses, which say so outright
_NONE = 0.3  # with four parts that take turns, each is in a quarter of the frames
# And on the share that it puts into the same frame, which comes of running frames together.
_SOME_DOUBLED, _FEW_DOUBLED = 0.3, 0.1  # Wi-Fi can hide a pause, but not a sequence number
_NEARLY_ALL, _MOST = 0.9, 0.8  # of a window's steps or boundaries, where one frame of twelve may be odd, or two

_PAUSE_SHARES = (0.7, 0.5)  # of the silence between frames, which jitter shortens
_SHARP, _FAINT = 0.25, 0.5  # the longest silences inside frames, as shares of the one between them
_BEAT_NEAR, _BEAT_KEPT = (0.7, 1.5), (0.9, 1.2)  # shares of the old beat: one frame and not two; the same rate
_BEAT_SHORTEST = 0.85  # of the old beat, for the silence between frames; less means a faster sender
_NO_WHOLE_PERIOD = 0.93  # a stall is shorter than this share of a period, or else it is a frame of its own

Ints = NDArray[np.int64]
Marker = Literal["pause", "order", "number", "repeat"]
Starts = NDArray[np.bool_]  # for each packet but the first, whether it begins a frame


class History(NamedTuple):
    """An entry for each packet, oldest first."""

    times: NDArray[np.float64]
    parts: Ints
    numbers: Ints
    syncs: Ints  # how many had come before it

    def only(self, which: slice | NDArray[np.bool_]) -> "History":
        return History(self.times[which], self.parts[which], self.numbers[which], self.syncs[which])


@dataclass(frozen=True)
class Habits:
    marker: Marker
    regular: frozenset[int]
    period: float
    pause: float  # the silence that marks a new frame; infinite unless that is the marker
    beat: float  # the silence between frames, if those have been seen whole and it has been kept since
    gap: float  # the longest usual silence inside a frame
    stall: float  # the longest
    hold_up: float  # the same or, where pauses do not mark frames, any silence
    span: float  # from a frame's first packet to its last, at most
    ascending: bool
    skips: bool  # frames often lack a regular part
    sync_ends_frames: bool
    unclear: bool  # the packets would fit other frames as well


def learn(history: History, before: Habits | None) -> Habits | None:
    """None until some part has come four times."""
    parts, places, counts = np.unique(history.parts, return_inverse=True, return_counts=True)
    busiest = int(counts.argmax())
    if counts[busiest] < _FEWEST_FRAMES:
        return None
    first = 0 if counts[busiest] <= FRAMES else int(np.flatnonzero(places == busiest)[-FRAMES - 1])
    counts = np.bincount(places[first:], minlength=len(parts))
    regular = counts >= max(2, _REGULAR * counts.max())
    # A keep-alive may run on a timer of its own, and says nothing about frames.
    history = history.only(slice(first, None)).only(regular[places[first:]])
    beat = before.beat if before else math.inf
    return _Window(history, frozenset(parts[regular].tolist()), int(parts[counts.argmax()]), beat).habits()


class _Window:
    def __init__(self, history: History, regular: frozenset[int], busiest: int, beat: float) -> None:
        self._history, self._regular = history, regular
        self._gaps = np.diff(history.times)
        by_part = history.parts.argsort(kind="stable")
        again = np.diff(history.parts[by_part]) == 0
        self._earlier, self._later = by_part[:-1][again], by_part[1:][again]  # each part's consecutive packets
        # Between two packets of one part lies the end of a frame, most likely at the longest silence.
        busiest_packets = np.flatnonzero(history.parts == busiest)
        between = _among_the_shortest(np.maximum.reduceat(self._gaps[: busiest_packets[-1]], busiest_packets[:-1]))
        # Where frames lack their first or last parts, that silence is often longer than the shortest between two.
        candidates = [max(share * between, BURST) for share in _PAUSE_SHARES]
        if self._fit(self._gaps >= candidates[0])[1] <= self._fit(self._gaps >= candidates[1])[1]:
            candidates.pop()
        self._between, self._pause = between, candidates[-1]
        self._beat = beat if self._keeps(beat) else math.inf
        self._starts: dict[Marker, Starts] = {
            "pause": self._gaps >= self._pause,
            "order": np.diff(history.parts) <= 0,
            "number": np.diff(history.numbers) != 0,
            "repeat": self._repeats(),
        }
        self._contrast = float(self._inner_gaps(self._starts["pause"])[-2:][0]) / max(between, BURST)
        self._best = max(self._fit(self._starts[marker])[0] for marker in ("order", "repeat"))

    def _keeps(self, beat: float) -> bool:
        beats = self._gaps[(self._gaps >= _BEAT_NEAR[0] * beat) & (self._gaps < _BEAT_NEAR[1] * beat)]
        is_no_faster = self._between >= _BEAT_SHORTEST * beat
        return is_no_faster and _BEAT_KEPT[0] <= _among_the_shortest(beats) / beat <= _BEAT_KEPT[1]

    def _repeats(self) -> Starts:
        before = np.full(len(self._gaps) + 1, -1)
        before[self._later] = self._earlier
        starts, at = np.zeros(len(self._gaps), bool), 0
        while length := int((before[at : at + len(self._regular) + 1] >= at).argmax()):
            at += length
            starts[at - 1] = True
        return starts

    def _fit(self, starts: Starts) -> tuple[float, float]:
        """The shares of a part's packets that fall into the frame after its last, and into the same frame."""
        frames = np.concatenate(([0], starts.cumsum()))
        apart = frames[self._later] - frames[self._earlier]
        return int(np.count_nonzero(apart == 1)) / len(apart), int(np.count_nonzero(apart == 0)) / len(apart)

    def _fits(self, starts: Starts, explicit: bool = False) -> bool:
        """`explicit` is for syncs and clear pauses, which hold unless another marker explains every packet.

        Where universes come only on change, the true frames fit less well than others that run them together.
        """
        fit, doubled = self._fit(starts)
        has_whole_frames = not doubled and len(self._regular) in np.diff(np.flatnonzero(starts), prepend=-1)
        lenient = explicit and (self._best < _FLAWLESS or has_whole_frames)
        return fit >= (_POOR if lenient else _GOOD) * self._best and doubled <= _SOME_DOUBLED

    def _numbers_fit(self) -> bool:
        starts = self._starts["number"]
        steps, (fit, doubled) = np.diff(self._history.numbers)[starts] & 255, self._fit(starts)
        counts_up = int(np.count_nonzero(steps < WINDOW)) >= _NEARLY_ALL * len(steps)
        return counts_up and fit >= _FAIR * self._best and doubled <= _FEW_DOUBLED

    def _inner_gaps(self, starts: Starts) -> NDArray[np.float64]:
        """Each frame's longest silence, shortest first."""
        longest = np.maximum.reduceat(np.where(starts, 0, self._gaps), np.flatnonzero(np.append(True, starts[1:])))
        return np.sort(longest)

    def _stalls(self) -> bool:
        """Whether frames come whole and in order, mostly in one go, but some with a long silence inside."""
        paused, in_order = self._starts["pause"], self._starts["order"]
        in_one_go = np.count_nonzero(np.diff(np.flatnonzero(paused)) == len(self._regular))
        if in_one_go < _WHOLE_FRAMES or len(self._regular) < 2 or self._fit(in_order)[0] < _FLAWLESS:
            return False
        periods = np.sort(np.diff(self._history.times[1:][in_order]))
        is_stall = self._pause <= self._inner_gaps(in_order)[-1] < _NO_WHOLE_PERIOD * periods[len(periods) // 2]
        return bool(is_stall) and _agree(paused, in_order)

    def _fitting(self, stalls: bool) -> list[Marker]:
        pauses_are_clear = self._contrast < _SHARP or self._best < _GOOD or len(self._regular) <= _FEW_PARTS
        fits: dict[Marker, bool] = {
            "pause": not stalls and self._fits(self._starts["pause"], explicit=pauses_are_clear),
            "order": self._fits(self._starts["order"]),
            "number": self._numbers_fit(),
        }
        return [marker for marker, fit in fits.items() if fit]

    def _choose(self, fitting: list[Marker]) -> tuple[Marker, bool]:
        """The marker, and whether another would do as well and disagrees."""
        if not fitting:
            in_fixed_order = np.mean(self._later - self._earlier == len(self._regular)) > _NEARLY_ALL
            return "repeat", bool(in_fixed_order or self._best < _GOOD)
        support = {a: sum(_agree(self._starts[a], self._starts[b]) for b in fitting) for a in fitting}
        contrast = self._contrast if "pause" in fitting else 1
        # Two universes in descending order, with counters one apart, would pass for order and number both.
        marker = "pause" if contrast < _SHARP and len(self._regular) == 2 else max(fitting, key=support.__getitem__)
        return marker, len(fitting) > 1 and support[marker] == 1 and contrast > _FAINT

    def _sync_ends_frames(self, pauses_end_frames: bool) -> bool:
        synced = np.diff(self._history.syncs) > 0
        if not synced.any():
            return False
        return not (synced & ~self._starts["pause"]).any() if pauses_end_frames else self._fits(synced, explicit=True)

    def habits(self) -> Habits:
        times, stalls = self._history.times, self._stalls()
        marker, unclear = self._choose(fitting := self._fitting(stalls))
        pause_fit, pauses_are_lost = self._fit(self._starts["pause"])
        if marker != "pause" and self._beat < math.inf and not (pauses_are_lost or stalls):
            marker, unclear = "pause", False
        has_every_pause = marker == "pause" and not pauses_are_lost
        has_other_pauses = marker != "pause" and not pauses_are_lost
        # Changes that take turns look just like a slower sender that spreads its frames evenly.
        silence = _among_the_shortest(self._gaps[self._gaps >= BURST])
        takes_turns = has_other_pauses and pause_fit < _NONE and silence >= _SHORTEST_PERIOD
        starts = self._starts[marker]
        firsts = np.flatnonzero(starts) + 1
        gaps, sizes = self._inner_gaps(starts), np.diff(firsts)
        # One long gap is a hiccup. Two are pacing, though few of a sender's frames may have enough parts to show it.
        gap = float(gaps[-2:][0] if gaps[-2:][0] > _PACED else gaps[len(gaps) * 3 // 4])
        has_beat = len(self._regular) > 1 and np.count_nonzero(sizes == len(self._regular)) >= _WHOLE_FRAMES
        skips = bool(np.count_nonzero(sizes < len(self._regular)) >= 2)
        return Habits(
            marker=marker,
            regular=self._regular,
            period=float(times[firsts[-1]] - times[firsts[0]]) / max(len(firsts) - 1, 1),
            pause=self._pause if marker == "pause" else math.inf,
            beat=self._between if has_every_pause and has_beat else self._beat,
            gap=gap,
            stall=float(gaps[-1]),
            hold_up=float(gaps[-1] if has_every_pause else self._gaps.max()),
            span=float((times[firsts - 1] - times[np.append(0, firsts[:-1])]).max()),
            ascending="order" in fitting and _agree(starts, self._starts["order"]),
            skips=skips,
            sync_ends_frames=self._sync_ends_frames(takes_turns or has_every_pause),
            unclear=unclear or takes_turns or (has_other_pauses and skips and gap > _PACED),
        )


def _among_the_shortest(silences: NDArray[np.float64]) -> float:
    """The one that a fifth of them are under, so that a hiccup does not count; 0 if there are none."""
    return float(np.sort(silences)[len(silences) // 5]) if len(silences) else 0.0


def _agree(first: Starts, second: Starts) -> bool:
    return bool(np.count_nonzero(first & second) >= _MOST * min(np.count_nonzero(first), np.count_nonzero(second)))
