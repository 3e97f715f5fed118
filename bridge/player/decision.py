"""What plays: one pure function of the schedule, what the user has asked for, and the time."""

import datetime
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

from bridge.patch.fields import Rgb
from bridge.patch.player import PlayerSettings
from bridge.player.timetable import HOURS, Change, Slot, Timetable

Reason = Literal["request", "multisync", "schedule", "playlist", "idle"]

# A clock that says earlier than this program was written has not been set.
EARLIEST = datetime.datetime(2026, 8, 1, tzinfo=datetime.UTC).timestamp()
_FAR_AHEAD = 2 * 86_400  # a Pi that has lost its power starts from up to an hour ago, which is not yet this


class Item(NamedTuple):
    play: str = ""  # its name in the patch
    files: tuple[str, ...] = ()
    colour: Rgb | None = None
    loops: bool = True
    shuffles: bool = False
    brightness: float = 1.0
    finishes: bool = False
    stand_in: str | None = None  # while none of its files plays

    @classmethod
    def named(cls, settings: PlayerSettings, play: str) -> "Item":
        return cls(play, settings.files_of(play), settings.colour_of(play))


class Wishes(NamedTuple):
    """The times are those at which the user asked."""

    request: Item | None = None
    requested_at: float = 0.0
    stopped_at: float | None = None
    master_plays: bool = False

    def believable(self, time: float) -> "Wishes":
        """What was asked for while the clock was wrong counts from when it is right."""

        def righted(at: float) -> float:
            return time if time >= EARLIEST and not EARLIEST <= at <= time + _FAR_AHEAD else at

        stopped_at = None if self.stopped_at is None else righted(self.stopped_at)
        return self._replace(requested_at=righted(self.requested_at), stopped_at=stopped_at)


class Next(NamedTuple):
    at: float
    item: Item | None


class Decision(NamedTuple):
    item: Item | None  # None for dark, and for a master's own
    reason: Reason | None
    slot: Slot
    next: Next | None  # None if the schedule never changes
    wishes: Wishes  # those that still hold


def decide(timetable: Timetable, wishes: Wishes, time: float) -> Decision:
    """A request comes first, then a MultiSync master, then the schedule, the playlist and the idle file.

    A request ends at the schedule's next change, and a stop at its next start.
    """
    wishes = wishes.believable(time)
    if time < EARLIEST:
        timetable = replace(timetable, settings=timetable.settings.model_copy(update={"schedule": ()}))
    if wishes.request and _has_come(timetable.changes_and_repeats(wishes.requested_at), time):
        wishes = wishes._replace(request=None)
    if wishes.stopped_at is not None and _has_come(_starts(timetable, wishes.stopped_at), time):
        wishes = wishes._replace(stopped_at=None)
    slot, is_stopped = timetable.slot_at(time), wishes.stopped_at is not None
    if wishes.request:
        change = next(timetable.changes_and_repeats(time), None)
    else:
        change = next(_starts(timetable, time) if is_stopped else timetable.changes(time), None)
    coming = change and Next(change.at, planned(timetable.settings, change.slot)[0])
    if wishes.request:
        return Decision(wishes.request, "request", slot, coming, wishes)
    if wishes.master_plays and not is_stopped:
        return Decision(None, "multisync", slot, coming, wishes)
    return Decision(*((None, None) if is_stopped else planned(timetable.settings, slot)), slot, coming, wishes)


def planned(settings: PlayerSettings, slot: Slot) -> tuple[Item | None, Reason | None]:
    """The hours are the playlist's; with none, they are the idle file's."""
    if slot is not None and slot != HOURS:
        entry = settings.schedule[slot]
        item = Item.named(settings, entry.play)._replace(brightness=entry.brightness, stand_in=settings.idle)
        return item._replace(shuffles=entry.shuffle, finishes=entry.finish), "schedule"
    is_on = slot == HOURS or settings.on_at is None
    if settings.playlist and is_on:
        return Item("playlist", settings.playlist, stand_in=settings.idle), "playlist"
    if settings.idle and (is_on or settings.playlist):
        return Item(settings.idle, (settings.idle,)), "idle"
    return None, None


def _starts(timetable: Timetable, after: float) -> Iterator[Change]:
    return (change for change in timetable.changes_and_repeats(after) if change.slot is not None)


def _has_come(changes: Iterator[Change], time: float) -> bool:
    return (first := next(changes, None)) is not None and first.at <= time
