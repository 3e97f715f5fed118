"""From packets to whole frames."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from math import inf
from operator import itemgetter

from bridge.engine.dispatch import Dispatch
from bridge.inputs.backlog import STALE, newest_frames
from bridge.inputs.datagram import Datagram
from bridge.mapping.layer import Layer
from bridge.merge.receiver import Receiver
from bridge.merge.rows import Part, Row, Universe
from bridge.merge.sender import Stream
from bridge.merge.table import Table
from bridge.protocols import MalformedError
from bridge.scheduler.framer import Framer
from bridge.scheduler.learner import DEADLINE
from bridge.scheduler.release import Releases

LONG_WAIT = 0.03  # seconds in the socket: more than a frame of most shows
# Of a stale backlog: the frames that leave one whole, whatever their order; and that let a new sender be learnt.
_FRAMES_KEPT, _FRAMES_TO_LEARN = 3, 6


class Intake:
    def __init__(self, receivers: Sequence[Receiver], dispatch: Dispatch) -> None:
        self.framers: dict[Stream, Framer] = {}
        self._receivers, self._dispatch = receivers, dispatch
        self._readers: Mapping[Universe, Sequence[Layer]] = {}
        self._deadline: float | None = None
        self._releases = Releases()

    def replan(self, readers: Mapping[Universe, Sequence[Layer]], deadline: float | None) -> None:
        self._readers, self._deadline = readers, deadline
        self._releases.replan({layer for layers in readers.values() for layer in layers}, deadline or DEADLINE)
        for framer in self.framers.values():
            framer.replan(readers, deadline)

    def receive(self, receiver: Receiver, datagrams: list[Datagram], now: float) -> None:
        """The loop that every packet goes through. Frames that it completes leave at the engine's next `settle`."""
        table = receiver.table
        changed = table.changed
        receiver.packets += len(datagrams)
        arrived = datagrams[0][2] if datagrams else now
        if now - arrived > LONG_WAIT:
            datagrams = self._catch_up(receiver, datagrams, now)
        for datagram, origin, arrived in datagrams:
            try:
                taken = receiver.take(datagram, origin, arrived)
            except MalformedError as error:
                receiver.reject(error.reason, origin.address, now)
                continue
            if changed:
                self._follow_sources(table, now)
            if isinstance(taken, Part):
                self._add_to_frames(taken, table, arrived, now)
                continue
            for event in taken:
                if isinstance(event, Part):
                    self._add_to_frames(event, table, arrived, now)
                elif isinstance(event, Stream):
                    self._sync(event, table, arrived, now)
                else:
                    self._say_goodbye(event, table, now)
        self._end_whole_frames(table, now)

    def _add_to_frames(self, part: Part, table: Table, arrived: float, now: float) -> None:
        framer = part.row.stream.framer
        if framer is None:
            framer = self._new_framer(part.row.stream, table)
        framer.count(part, arrived)
        part.hold()
        if framer.ended:
            self._show(framer, now)

    def _sync(self, stream: Stream, table: Table, arrived: float, now: float) -> None:
        framer = stream.framer or self._new_framer(stream, table)
        framer.sync(arrived)
        self._show(framer, now)

    def _catch_up(self, receiver: Receiver, backlog: list[Datagram], now: float) -> list[Datagram]:
        """Drops the stale packets that newer ones have overtaken."""
        receiver.waited += bisect_left(backlog, now - LONG_WAIT, key=itemgetter(2))
        if now - backlog[0][2] <= STALE:
            return backlog
        kept = self._thin(receiver, backlog)
        # A full socket takes no more, so an old last packet does not mean that its sender has stopped.
        shift = max(0.0, now - STALE - kept[-1][2])
        return [(datagram, origin, arrived + shift) for datagram, origin, arrived in kept] if shift else kept

    def thin_unread(self, receiver: Receiver, backlog: list[Datagram]) -> list[Datagram]:
        """For a stale backlog that is still being read. What is left of it must go to `receive`."""
        kept = self._thin(receiver, backlog)
        receiver.packets += len(backlog) - len(kept)
        receiver.waited += len(backlog) - len(kept)
        return kept

    def _thin(self, receiver: Receiver, backlog: list[Datagram]) -> list[Datagram]:
        framers = [framer for framer in self.framers.values() if framer.table is receiver.table]
        is_learnt = bool(framers) and None not in [framer.learner.habits for framer in framers]
        frames = _FRAMES_KEPT if is_learnt else _FRAMES_TO_LEARN
        kept = newest_frames(backlog, frames, receiver.sequence_at, receiver.header_size)
        if len(kept) < len(backlog):
            receiver.discarded["stale"] += len(backlog) - len(kept)
            for sender in receiver.senders.values():
                sender.forget_numbers()
            for framer in framers:
                framer.log.clear()
        return kept

    def _new_framer(self, stream: Stream, table: Table) -> Framer:
        self.framers[stream] = stream.framer = Framer(stream, table, self._readers, self._deadline)
        return self.framers[stream]

    def _say_goodbye(self, row: Row, table: Table, now: float) -> None:
        self._end_whole_frames(table, now)
        table.remove(row.universe, [row], now, terminated=True)
        self._follow_sources(table, now)

    def _end_whole_frames(self, table: Table, now: float) -> None:
        for framer in self.framers.values():
            framer.end_whole_frames(now)
            if framer.ended:
                self._show(framer, now)
        if table.changed:
            self._follow_sources(table, now)

    def _show(self, framer: Framer, now: float) -> None:
        if framer.table.changed:
            self._follow_sources(framer.table, now)
        for frame in framer.ended:
            if self._releases.frame_ended(frame.layer, framer.stream, now):
                self._dispatch.show(frame.layer, now)
        framer.ended = []

    def _follow_sources(self, table: Table, now: float) -> None:
        """Sources have come, gone or changed priority."""
        changed = table.changed.copy()
        table.changed.clear()
        for universe, has_new_levels in changed.items():
            for layer in self._readers.get(universe, ()):
                layer.stale = True
                if has_new_levels:
                    self._releases.defer(layer, now)
        for framer in self.framers.values():
            framer.follow(changed)

    def review(self, now: float) -> float:
        """Lets the learners work. Returns when `expire` must next be called."""
        due_at = self._releases.due_at if self._releases.waiting else inf
        for framer in self.framers.values():
            if framer.wants_review():
                framer.review(now)
            due_at = min(due_at, framer.due_at)
        return due_at

    def expire(self, heard_until: float, now: float, every_stream: bool = False) -> None:
        """Ends the frames that have been waited for long enough."""
        for receiver in self._receivers:
            if receiver.table.changed:
                self._follow_sources(receiver.table, now)
        for framer in self.framers.values():
            if framer.due_at <= heard_until or (every_stream and framer.open):
                framer.expire(heard_until)
                self._show(framer, now)
        for layer in self._releases.expire(now) if self._releases.waiting else ():
            self._dispatch.show(layer, now)

    def drop_idle_framers(self) -> None:
        self.framers = {stream: framer for stream, framer in self.framers.items() if stream.rows or framer.open}
