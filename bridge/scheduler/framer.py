"""Finds where one stream's frames end, for each layer that reads them."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf

from bridge.mapping.layer import Layer
from bridge.merge.rows import Part, Universe
from bridge.merge.sender import Stream
from bridge.merge.table import Table
from bridge.scheduler.expectation import Expectation
from bridge.scheduler.frame import Frame
from bridge.scheduler.habits import BURST
from bridge.scheduler.learner import DEADLINE, Learner
from bridge.scheduler.packet_log import PacketLog


class Framer:
    """A frame ends when all that is awaited has come, when the next begins, on a sync, or after a silence.

    Counting parts keeps a boundary once it is known, whatever the jitter; the sender's marker is what finds it.
    """

    def __init__(
        self, stream: Stream, table: Table, readers: Mapping[Universe, Sequence[Layer]], deadline: float | None
    ) -> None:
        self.stream, self.table, self.log = stream, table, PacketLog()
        self.learner = Learner(self.log)
        self.expected = Expectation(stream, self.learner, readers, deadline)
        self.open: dict[Frame, None] = {}
        self.ended: list[Frame] = []  # those to show. The caller empties it
        self.due_at = inf  # `expire` has nothing to do before this
        self._marker, self._pause = "", BURST  # the learner's, once it has them
        self._shortest_wait = deadline or DEADLINE  # for a part that is missing
        self._heard_at = self._resumed_at = -inf
        self._last_address = self._packets = 0
        self._has_news = False  # since `end_whole_frames`
        self._is_between_frames = False  # since its last packet, a sync or a silence has ended a frame

    def count(self, part: Part, now: float) -> None:
        """Call before its levels are held, as it may be the first of a new frame."""
        paused = now - self._heard_at >= self._pause
        if paused:
            self._resumed_at = now
        self._heard_at, self._last_address = now, part.address
        self._has_news, self._is_between_frames, self.stream.awaits_sync = True, False, True
        is_marked = paused and self._marker == "pause"
        if self.log.record(part, is_marked, now) and is_marked:
            for frame in self.open:  # the sender has begun its next frame, so these have lost a packet
                frame.unsure = True
        if not (part.is_steady or self._admit(part, now)):
            return
        self._packets += 1
        for frame in part.frames:
            again = part.counted_at >= frame.first_packet
            is_in_doubt = again or frame.unsure or part.missed or frame.missing <= 0
            if is_in_doubt and frame.seen and self._begins_the_next(frame, part, again, now):
                self._end(frame, now, self._is_worth_showing(frame, now))
            if not frame.seen:
                frame.begin(self._packets, self._is_marked(frame, part), now)
                self.open[frame], again = None, False
                self.log.surprised |= frame.unsure
            if not again:  # those of a frame that is held for a sync may come again
                frame.seen.append(part)
                frame.missing -= part.weight
            if part.missed:
                frame.has_gaps = True
            frame.last, frame.last_number, frame.heard_at = part, part.number, now
            frame.synced = False
        part.counted_at = self._packets

    def _admit(self, part: Part, now: float) -> bool:
        counts = self.expected.admit(part, now)
        self._shortest_wait = self.expected.deadline or self.learner.shortest_wait
        return counts

    def _begins_the_next(self, frame: Frame, part: Part, again: bool, now: float) -> bool:
        """Whether this part is of a later frame than the open one."""
        is_held = self.stream.synced and not frame.synced
        if is_held:
            return False
        was_over = frame.missing <= 0 and now - frame.heard_at >= BURST
        # A part that was in the last frame, and has since missed one, is ahead of those that have missed none.
        was_in_the_last = part.counted_at >= frame.previous_first_packet
        runs_ahead = part.missed and was_in_the_last and not (frame.has_gaps or self.learner.skips)
        return again or was_over or runs_ahead or (frame.unsure and self._has_marker(frame, part))

    def _has_marker(self, frame: Frame, part: Part) -> bool:
        """Whether the sender's sign of a new frame lies between the frame's last packet and this one."""
        if self._marker == "number":
            return part.number != frame.last_number
        paused, steps_back = frame.heard_at < self._resumed_at, frame.last is None or part.rank <= frame.last.rank
        if self._marker == "order":
            return steps_back
        return paused if self._marker else paused and steps_back

    def _is_marked(self, frame: Frame, part: Part) -> bool:
        """Whether this part, the frame's first, begins one of the sender's, as far as that can be told."""
        if self._marker in ("", "repeat") or (self._marker == "order" and part is frame.lowest):
            return True
        return frame.last is None or self._has_marker(frame, part)

    def _is_worth_showing(self, frame: Frame, now: float) -> bool:
        """A frame that one lost packet spoilt is skipped, since its successor is already arriving."""
        is_often_short = frame.shortfalls & 1 == 1 or self.learner.skips
        return frame.missing <= 0 or is_often_short or now - frame.began_at >= DEADLINE

    def _end(self, frame: Frame, now: float, is_shown: bool) -> None:
        del self.open[frame]
        frame.end(self.table, now)
        if is_shown:
            self.ended.append(frame)

    def end_whole_frames(self, now: float) -> None:
        """After the packets that were read together, since a part that was not awaited may be among them."""
        if not self._has_news:
            return
        self._has_news = False
        if not self.stream.synced:
            oldest = self._heard_at
            for frame in list(self.open):
                if frame.missing <= 0:
                    self._end(frame, now, True)
                elif frame.heard_at < oldest:
                    oldest = frame.heard_at
            self._wake_for_open_frames(oldest, self._heard_at)

    def sync(self, now: float) -> None:
        """Some senders follow every packet with a sync. Unless this one does not, a frame that lacks a part waits."""
        self.stream.awaits_sync = False
        self.log.syncs += not self.stream.sync_is_early
        self._is_between_frames = self.learner.sync_ends_frames and not self.stream.sync_is_early
        for frame in list(self.open):
            if frame.missing <= 0 or self._is_between_frames:
                self._end(frame, now, True)
            elif not frame.synced:
                frame.synced, frame.heard_at = True, now
        self._wake_for_open_frames(-inf, now)

    def _wake_for_open_frames(self, oldest: float, newest: float) -> None:
        """No open frame is due sooner than the shortest wait after its last packet, which came between these times."""
        if self.open:
            self.due_at = min(max(self.due_at, oldest + self._shortest_wait), newest + self._shortest_wait)
        else:
            self.due_at = inf

    def _deadline_of(self, frame: Frame) -> float:
        learner, habits, deadline = self.learner, self.learner.habits, self.expected.deadline
        if self.stream.synced and not frame.synced:
            return inf
        if frame.missing <= 0:
            return frame.heard_at
        if deadline or habits is None:
            return frame.heard_at + (deadline or DEADLINE)
        often_short = frame.has_rare_parts or (learner.skips and frame.shortfalls != 0)
        # While the sender is still in its frame, it may yet come to the missing part.
        last = frame.last if habits.ascending else None
        passed = last is not None and not last.address <= self._last_address < frame.highest
        since = frame.heard_at if passed else max(frame.heard_at, min(self._heard_at, frame.heard_at + habits.span))
        return since + (learner.short_wait if often_short else learner.patience)

    def expire(self, now: float) -> None:
        self.due_at = inf
        for frame in list(self.open):
            if (deadline := self._deadline_of(frame)) > now:
                self.due_at = min(self.due_at, deadline)
            else:
                self._end(frame, now, True)
                self._is_between_frames |= now - self._heard_at >= BURST

    def wants_review(self) -> bool:
        """A review in the middle of a frame would hold that frame up, so it waits a little for the frame's end."""
        if (overdue := self.log.frames_overdue()) < 0:
            return False
        return overdue > 1 or (not self.open and (self._is_between_frames or self.learner.has_whole_frame))

    def review(self, now: float) -> None:
        """Learn from what has come."""
        self.learner.review(now)
        if habits := self.learner.habits:
            self._marker, self._pause, self.stream.sender.is_learnt = habits.marker, habits.pause, True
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
        self.open, self.due_at = {}, inf
        self._shortest_wait = self.expected.deadline or self.learner.shortest_wait
        for frame in self.expected.frames.values():
            if frame.seen:
                self.open[frame], self.due_at = None, min(self.due_at, self._deadline_of(frame))
