"""Times of day, weekdays and dates, as people write them in a schedule."""

import calendar
import contextlib
import datetime
import re
from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator, WithJsonSchema

from bridge.patch.fields import one_or_many
from bridge.text import quoted, suggestion

SUN_EVENTS = ("dawn", "sunrise", "sunset", "dusk")
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"weekdays": range(5), "weekend": range(5, 7), "weekends": range(5, 7), "daily": range(7)}
_MOST_MINUTES = 6 * 60
_LEAP_YEAR = 2000


def time_of_day(value: Any) -> datetime.time:
    found = re.fullmatch(r"([01]?[0-9]|2[0-4])[:.]([0-5][0-9])", str(value).strip())
    if not found:
        raise ValueError("is not a time of day; write it on the 24-hour clock, as 17:30")
    return datetime.time(int(found[1]) % 24, int(found[2]))


class Moment(NamedTuple):
    """So many minutes after an event of the sun, or after midnight by the clock."""

    event: str | None
    minutes: int


def _moment(value: Any) -> Moment:
    text = re.sub(r"\s", "", str(value).lower()).replace("\u2212", "-")
    if not (found := re.fullmatch(r"([a-z]+)(?:([+-])(.*))?", text)):
        time = time_of_day(value)
        return Moment(None, 60 * time.hour + time.minute)
    if found[1] not in SUN_EVENTS:
        raise ValueError(f'{quoted(value)} is not a time such as "17:30"; {suggestion(found[1], SUN_EVENTS)}')
    offset = re.fullmatch(r"(?:([0-9]{1,2})h)?(?:([0-9]{1,3})(?:m|min)?)?", found[3] or "")
    if not offset or found[3] == "" or (minutes := 60 * int(offset[1] or 0) + int(offset[2] or 0)) > _MOST_MINUTES:
        raise ValueError(f"{quoted(value)} has no offset of up to 6 hours; write it as sunset+15m or sunrise-1h30m")
    return Moment(found[1], -minutes if found[2] == "-" else minutes)


def _day(word: str) -> int:
    if len(found := [number for number, day in enumerate(_DAYS) if word[1:] and day.startswith(word)]) != 1:
        raise ValueError(f"{quoted(word)} is not a day; {suggestion(word, [day[:3] for day in _DAYS])}")
    return found[0]


def _weekdays(value: Any) -> frozenset[int]:
    days: set[int] = set()
    for word in (word.strip() for item in one_or_many(value) for word in str(item).lower().split(",")):
        if word in _GROUPS:
            days.update(_GROUPS[word])
        else:
            ends = [_day(end.strip()) for end in re.split(r"\.\.|-", word, maxsplit=1)]
            days.update((ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1))
    if not days:
        raise ValueError("has no day; for every day, remove the key")
    return frozenset(days)


class Dates(NamedTuple):
    """Both ends are included. Without years it comes round every year, and may cross the new year."""

    first: tuple[int, ...]  # year, if there is one, month and day
    last: tuple[int, ...]

    def includes(self, date: datetime.date) -> bool:
        day = (date.year, date.month, date.day)[-len(self.first) :]
        return self.first <= day <= self.last if self.first <= self.last else not self.last < day < self.first


def _date(text: str) -> tuple[int, ...]:
    if found := re.fullmatch(r"(?:([0-9]{4})-)?([0-9]{1,2})-([0-9]{1,2})", text.strip()):
        with contextlib.suppress(ValueError):
            if 1 <= int(found[3]) <= calendar.monthrange(int(found[1] or _LEAP_YEAR), int(found[2]))[1]:
                return tuple(int(number) for number in found.groups() if number)
    raise ValueError(f"{quoted(text)} is not a date; write the month and then the day, as 12-24 or 12-01..01-06")


def _dates(value: Any) -> tuple[Dates, ...]:
    found = []
    for item in one_or_many(value):
        ends = [_date(end) for end in str(item).split("..", 1)]
        found.append(dates := Dates(ends[0], ends[-1]))
        if len(dates.first) != len(dates.last):
            raise ValueError(f"{quoted(item)} has a year at only one end; give both a year, or neither")
        if len(dates.first) == 3 and dates.first > dates.last:
            raise ValueError(f"{quoted(item)} ends before it begins; check the years")
    if not found:
        raise ValueError("has no date; for all year, remove the key")
    return tuple(found)


_TEXTS = WithJsonSchema({"type": ["string", "array"], "items": {"type": "string"}})
TimeOfDay = Annotated[datetime.time, PlainValidator(time_of_day), WithJsonSchema({"type": "string"})]
MomentOfDay = Annotated[Moment, PlainValidator(_moment), WithJsonSchema({"type": "string", "examples": ["sunset+15m"]})]
Weekdays = Annotated[frozenset[int], PlainValidator(_weekdays), _TEXTS]
DateRanges = Annotated[tuple[Dates, ...], PlainValidator(_dates), _TEXTS]
