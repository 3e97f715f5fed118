"""Finds where one stream's frames end, for each layer that reads them."""

import bisect
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from bridge.mapping.layer import Layer
from bridge.merge.arrivals import Arrivals
from bridge.merge.parts import Parts, each, together
from bridge.merge.rows import Universe
from bridge.merge.sender import Stream
from bridge.merge.table import Table
from bridge.scheduler.expectation import Expectation
from bridge.scheduler.frame import Ended, Frame
from bridge.scheduler.habits import BURST, Marker
from bridge.scheduler.learner import DEADLINE, Learner

_LONGEST_REST, _SHORT_REST = 0.006, 0.002

_Shares = dict[Frame, Parts]  # the parts that have just come for each frame


class Framer:
    """A frame ends when all that is awaited has come, when the next begins, on a sync, or after a silence.

    Counting parts keeps a boundary once it is known, whatever the jitter; the sender's marker is what finds it.
    """

    def __init__(
        self, stream: Stream, table: Table, readers: Mapping[Universe, Sequence[Layer]], deadline: float | None
    ) -> None:
        self.stream, self.table, self.learner = stream, table, Learner(table.addresses)
        self.expected = Expectation(stream, self.learner, readers, deadline)
        self.open: dict[Frame, None] = {}
        self.due_at = math.inf  # `expire` has nothing to do before this
        self._heard_at = self._resumed_at = -math.inf
        self._syncs = self._last_part = 0
        self._is_resting = False  # since its last packet, a sync or a silence has ended a frame

    def cut(self, arrivals: Arrivals, now: float) -> Iterator[tuple[slice, list[Ended]]]:
        """The arrivals in stretches, each with the frames that are over once it is stored."""
        if arrivals.parts:
            self._hear(arrivals, now)
            fresh, start = self.expected.sift(arrivals, now), 0
            while True:
                shares = self._share_out(fresh)
                end, cut_short = self._next_boundary(shares, arrivals, start)
                if not cut_short:
                    yield slice(start, None), self._collect(shares, arrivals, now)
                    break
                before = fresh & together(arrivals.order[start:end])
                ended = self._collect(self._share_out(before), arrivals, now)
                yield slice(start, end), ended + [self._cut_short(frame, now) for frame in cut_short if frame.seen]
                fresh, start = fresh ^ before, end
        if arrivals.sync:
            yield slice(0), self._sync(now)
        if not self.open:
            self.due_at = math.inf
        elif arrivals.sync or not self.stream.synced:
            self.due_at = min(self.due_at, now + (self.expected.deadline or self.learner.shortest_wait))

    def _hear(self, arrivals: Arrivals, now: float) -> None:
        habits = self.learner.habits
        if paused := now - self._heard_at >= (habits.pause if habits else BURST):
            self._resumed_at = now
        self._heard_at, self._last_part, self._is_resting = now, arrivals.order[-1], False
        paused = paused and habits is not None
        if self.learner.record(arrivals, self._syncs, paused, now) and paused:
            for frame in self.open:  # the sender has begun its next frame, so these have lost a packet
                frame.unsure = True

    def _share_out(self, parts: Parts) -> _Shares:
        shares, frames_of, rest = {}, self.expected.frames_of, parts
        while rest:  # a frame at a time, since there are far fewer of those than parts
            part = (rest & -rest).bit_length() - 1
            for frame in frames_of[part]:
                shares[frame] = frame.parts & parts
                rest &= ~frame.parts | self.expected.shared
            rest &= ~(1 << part)
        return shares

    def _next_boundary(self, shares: _Shares, arrivals: Arrivals, start: int) -> tuple[int, list[Frame]]:
        """The first packet that begins a new frame while the one before is still open; and those open frames."""
        boundaries: dict[int, list[Frame]] = {}
        places: dict[int, int] = {}
        for frame, parts in shares.items():
            if frame.seen:
                in_doubt = frame.unsure or (arrivals.missed | frame.seen) & parts != 0
            else:
                in_doubt = frame.shortfalls & 1 == 1 or frame.unmarked > 0
            if in_doubt and not (self.stream.synced and not (frame.seen and frame.synced)):
                places = places or {part: index for index, part in enumerate(arrivals.order)}
                if (index := self._boundary(frame, sorted(map(places.__getitem__, each(parts))), arrivals)) is not None:
                    boundaries.setdefault(index, []).append(frame)
        return min(boundaries.items(), key=lambda item: item[0]) if boundaries else (start, [])

    def _boundary(self, frame: Frame, places: list[int], arrivals: Arrivals) -> int | None:
        before, paused = frame.last if frame.seen else None, frame.heard_at < self._resumed_at
        unsure, has_gaps = frame.unsure or not frame.seen, frame.has_gaps or not frame.seen
        for index in places[:1] if self.stream.synced else places:  # after its first packet, a frame is held
            packet = part, _ = arrivals.order[index], arrivals.numbers[index]
            # A part that was in the last frame, and has since missed one, is ahead of those that have missed none.
            missed, again = arrivals.missed >> part & 1 == 1, frame.seen >> part & 1
            runs_ahead = missed and frame.previous >> part & 1 and not (has_gaps or self.learner.skips)
            if before and (again or runs_ahead or (unsure and self._marks_start(before, packet, paused))):
                return index
            before, paused, has_gaps = packet, False, has_gaps or missed
        return None

    def _marks_start(self, before: tuple[int, int], packet: tuple[int, int], paused: bool) -> bool:
        """Each is a part and its sequence number."""
        habits, addresses = self.learner.habits, self.learner.addresses
        steps_back = (addresses[packet[0]], packet[0]) <= (addresses[before[0]], before[0])
        if habits is None:
            return paused and steps_back
        if habits.marker == "order":
            return steps_back
        return packet[1] != before[1] if habits.marker == "number" else paused

    def _collect(self, shares: _Shares, arrivals: Arrivals, now: float) -> list[Ended]:
        ended, habits = [], self.learner.habits
        marker = habits.marker if habits else None
        for frame, parts in shares.items():
            if frame.seen:
                new = parts & ~frame.seen  # those of a held frame may come again
                frame.seen |= new
            else:
                frame.begin(self._is_marked(frame, parts, arrivals, marker), now)
                frame.seen = new = parts
                self.open[frame] = None
                self.learner.surprised |= frame.unsure
            frame.missing -= (
                new.bit_count() if frame.is_even else sum(map(self.expected.weights.__getitem__, each(new)))
            )
            frame.latest, frame.heard_at, frame.synced = (arrivals.order, arrivals.numbers, parts), now, False
            if arrivals.missed:
                frame.has_gaps |= parts & arrivals.missed != 0
            if frame.missing <= 0 and not self.stream.synced:
                del self.open[frame]
                ended.append(frame.end())
        return ended

    def _is_marked(self, frame: Frame, parts: Parts, arrivals: Arrivals, marker: Marker | None) -> bool:
        """Whether these parts, the frame's first, begin one of the sender's."""
        if marker == "pause":
            return frame.heard_at < self._resumed_at
        if marker in (None, "repeat") or (marker == "order" and frame.lowest_part & parts) or frame.last is None:
            return True
        first = next(packet for packet in zip(arrivals.order, arrivals.numbers, strict=True) if parts >> packet[0] & 1)
        return self._marks_start(frame.last, first, paused=False)

    def _cut_short(self, frame: Frame, now: float) -> Ended:
        """A frame that one lost packet spoilt is skipped, since its successor is already arriving."""
        return self._end(frame, bool(frame.shortfalls & 1 or self.learner.skips or now - frame.began_at >= DEADLINE))

    def _end(self, frame: Frame, worth_showing: bool = True) -> Ended:
        del self.open[frame]
        return frame.end(worth_showing)

    def _sync(self, now: float) -> list[Ended]:
        """Some senders follow every packet with a sync. Unless this one does not, a frame that lacks a part waits."""
        self._syncs += 1
        habits, ended = self.learner.habits, []
        self._is_resting = bool(habits and habits.sync_ends_frames)
        for frame in list(self.open):
            if frame.missing <= 0 or (habits and habits.sync_ends_frames):
                ended.append(self._end(frame))
            elif not frame.synced:
                frame.synced, frame.heard_at = True, now
        return ended

    def _due_at(self, frame: Frame) -> float:
        learner, habits, deadline = self.learner, self.learner.habits, self.expected.deadline
        if self.stream.synced and not frame.synced:
            return math.inf
        if frame.missing <= 0:
            return frame.heard_at
        if deadline or habits is None:
            return frame.heard_at + (deadline or DEADLINE)
        often_short = frame.has_rare_parts or (learner.skips and frame.shortfalls)
        # While the sender is still in its frame, it may yet come to the missing part.
        reached, last = learner.addresses[self._last_part], habits.ascending and frame.last
        passed = last and not learner.addresses[last[0]] <= reached < frame.highest
        since = frame.heard_at if passed else max(frame.heard_at, min(self._heard_at, frame.heard_at + habits.span))
        return since + (learner.short_wait if often_short else learner.patience)

    def time_to_look(self, now: float) -> float | None:
        """How long a busy sender's packets may pile up unread; None if that is not known.

        One look falls at the end of its frame. Before that, no output waits for more than _LONGEST_REST.
        """
        learner, habits = self.learner, self.learner.habits
        if habits is None or now - self._heard_at > 2 * habits.period:
            return None
        if not any(self.stream in layer.leaders for layer in self.expected.frames):
            return None
        if habits.ascending:
            to_come = len(learner.in_order) - bisect.bisect_right(learner.in_order, learner.addresses[self._last_part])
        else:
            to_come = sum([(frame.parts ^ frame.seen).bit_count() for frame in self.open])
        # What was measured includes our own resting. Unless the period bounds it, it shrinks only if we look early.
        never_pauses = habits.usual_span > max(0.6 * habits.period, 2 * _LONGEST_REST)
        if never_pauses and not (to_come or self.open):
            to_come = len(learner.in_order)
        span = habits.usual_span * (1 if never_pauses else 0.5)
        to_end = span * to_come / len(learner.in_order) - (now - self._heard_at)
        if habits.skips:  # what is to come may be left out
            return min(to_end, _SHORT_REST)
        longest = _LONGEST_REST * (2 if self.stream.synced and habits.sync_ends_frames else 1)
        return to_end / max(1, math.ceil(to_end / longest))

    def time_to_spare(self, now: float) -> float:
        """Between its frames, how long the socket may rest for another sender's sake."""
        habits = self.learner.habits
        if habits is None or self.open:
            return 0.0
        return min(self._heard_at + habits.period - habits.usual_span - now, _SHORT_REST)

    def expire(self, now: float) -> list[Ended]:
        due = {frame: self._due_at(frame) for frame in self.open}
        self.due_at = min((when for when in due.values() if when > now), default=math.inf)
        ended = [self._end(frame) for frame, when in due.items() if when <= now]
        self._is_resting |= bool(ended) and now - self._heard_at >= BURST
        return ended

    @property
    def wants_review(self) -> bool:
        """In the middle of a frame, a review would hold it up and then pass for a pause of the sender's."""
        if (overdue := self.learner.frames_overdue) < 0:
            return False
        return overdue > 1 or (not self.open and (self._is_resting or self.learner.lap_is_whole))

    def review(self, now: float) -> None:
        """Learn from what has come."""
        self.learner.review(now)
        self.expected.update()
        self._reopen()

    def follow(self, universes: Iterable[Universe]) -> None:
        """The sources of these universes have changed."""
        if self.expected.follow(universes):
            self._reopen()

    def replan(self, readers: Mapping[Universe, Sequence[Layer]], deadline: float | None) -> None:
        self.expected.replan(readers, deadline)
        self._reopen()

    def _reopen(self) -> None:
        self.open = {frame: None for frame in self.expected.frames.values() if frame.seen}
        self.due_at = min(map(self._due_at, self.open), default=math.inf)
