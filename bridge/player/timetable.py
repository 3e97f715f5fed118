"""Which of the player's entries is in force when. Times are in seconds since 1970."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from bridge.patch.player import Location, PlayerSettings, ScheduleEntry
from bridge.patch.times import Moment
from bridge.player.sun import sun_time

HOURS = -1  # as a slot: no entry fits, and it is between `on_at` and `off_at`
Slot = int | None  # an entry's number, HOURS, or None outside them all

_MIDNIGHT = Moment(None, 0)
_USUAL_MINUTES = {None: 0, "dawn": 330, "sunrise": 360, "sunset": 1080, "dusk": 1110}
_NOON, _SMALL_HOURS = 12 * 60, 3 * 60
_DAY = datetime.timedelta(1)
_NEARBY_DAYS = range(-2, 2)  # on which a window that touches today may have begun
_WEEK, _YEAR = 9, 370  # days, with some to spare


class Change(NamedTuple):
    at: float
    slot: Slot
    is_repeat: bool = False  # the same entry begins again, as one that lasts all day does at midnight


class _Window(NamedTuple):
    start: float
    end: float
    slot: int


def _ends_next_day(start: Moment, end: Moment) -> bool:
    """From sunset to 22:00 is empty when the sun sets at 22:10, and does not last until tomorrow night."""
    usual = [_USUAL_MINUTES[moment.event] + moment.minutes for moment in (start, end)]
    if bool(start.event) != bool(end.event):
        halves = [
            (_USUAL_MINUTES[moment.event] if moment.event else moment.minutes) >= _NOON for moment in (start, end)
        ]
        return halves[0] > halves[1] or (not end.event and end.minutes < _SMALL_HOURS)
    return usual[1] <= usual[0]


@dataclass(frozen=True)
class Timetable:
    settings: PlayerSettings
    location: Location | None = None
    zone: datetime.tzinfo | None = None  # None for the machine's own

    def local(self, time: float) -> datetime.datetime:
        return datetime.datetime.fromtimestamp(time, datetime.UTC).astimezone(self.zone)

    def _time(self, date: datetime.date, moment: Moment) -> float:
        """A time that the clock skips comes an hour later, and of one that it repeats the first counts."""
        by_the_clock = datetime.time(12) if moment.event else datetime.time(*divmod(moment.minutes, 60))
        time = datetime.datetime.combine(date, by_the_clock, self.zone).timestamp()
        if not moment.event:
            return time
        assert self.location, "the patch is refused without one"
        return sun_time(moment.event, time, self.location.latitude, self.location.longitude) + 60 * moment.minutes

    def _window(self, date: datetime.date, start: Moment, end: Moment, slot: int) -> _Window:
        return _Window(self._time(date, start), self._time(date + _DAY * _ends_next_day(start, end), end), slot)

    def _windows(self, date: datetime.date) -> list[_Window]:
        """Those that begin on this day."""
        entries = ((number, entry) for number, entry in enumerate(self.settings.schedule) if _is_its_day(entry, date))
        found = [self._window(date, e.start or _MIDNIGHT, e.end or _MIDNIGHT, number) for number, e in entries]
        if self.settings.on_at and self.settings.off_at:
            on, off = (
                Moment(None, 60 * time.hour + time.minute) for time in (self.settings.on_at, self.settings.off_at)
            )
            found.append(self._window(date, on, off, HOURS))
        return found

    def _window_at(self, time: float) -> _Window | None:
        today = self.local(time).date()
        return _winner([window for days in _NEARBY_DAYS for window in self._windows(today + _DAY * days)], time)

    def slot_at(self, time: float) -> Slot:
        return _slot_of(self._window_at(time))

    def changes(self, after: float) -> Iterator[Change]:
        return (change for change in self.changes_and_repeats(after) if not change.is_repeat)

    def changes_and_repeats(self, after: float) -> Iterator[Change]:
        """In order, for as far ahead as it takes the schedule to come round."""
        schedule, windows_of = self.settings.schedule, cache(self._windows)
        is_seasonal = any(e.dates or any(m and m.event for m in (e.start, e.end)) for e in schedule)
        first, current = self.local(after).date(), self._window_at(after)
        for date in (first + _DAY * days for days in range(_YEAR if is_seasonal else _WEEK)):
            windows = [window for days in _NEARBY_DAYS for window in windows_of(date + _DAY * days)]
            until = self._time(date + _DAY, _MIDNIGHT)
            for time in sorted({edge for window in windows for edge in window[:2] if after < edge <= until}):
                before, current = current, _winner(windows, time)
                if current != before:
                    yield Change(time, _slot_of(current), _slot_of(current) == _slot_of(before))
            after = max(after, until)


def _is_its_day(entry: ScheduleEntry, date: datetime.date) -> bool:
    is_in_season = entry.dates is None or any(dates.includes(date) for dates in entry.dates)
    return is_in_season and (entry.days is None or date.weekday() in entry.days)


def _winner(windows: list[_Window], time: float) -> _Window | None:
    fitting = (window for window in windows if window.start <= time < window.end)
    return min(fitting, key=lambda window: (window.slot == HOURS, window.slot), default=None)


def _slot_of(window: _Window | None) -> Slot:
    return window.slot if window else None
