"""The player's part of `check`: the coming week, and the files that are missing."""

import argparse
import datetime
from collections.abc import Iterator
from typing import Any

from bridge.engine.plan import Plan
from bridge.player import outlook
from bridge.player.decision import Item, planned
from bridge.player.folder import Folder
from bridge.player.timetable import Timetable
from bridge.service.wall_clock import zone_name


def local_time(text: str) -> float:
    try:
        if 1971 <= (time := datetime.datetime.fromisoformat(text)).year < 3000:
            return time.timestamp()
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a date and time such as 2026-12-24T18:00")


class Week:
    def __init__(self, plan: Plan, time: float) -> None:
        settings, self._time = plan.patch.settings, time
        self._timetable = settings.player and Timetable(settings.player, settings.location)
        self._notes: list[str] = []
        if timetable := self._timetable:
            folder = Folder.of(plan.file, timetable.settings.folder)
            found = (*outlook.far_from_its_zone(timetable, time), *outlook.faults(timetable, folder))
            self._notes = [f"line {plan.line_of(fault.place)}: {fault.message}; {fault.fix}" for fault in found]
            for number in outlook.idle_entries(timetable, time):
                why = "its dates are over, it ends before it begins, or an entry above it always wins"
                self._notes.append(
                    f"line {plan.line_of(('player', 'schedule', number))}: this entry will not play; {why}"
                )

    def as_json(self) -> dict[str, Any]:
        if not (timetable := self._timetable):
            return {"playing": None, "week": [], "notes": []}
        item, reason = planned(timetable.settings, timetable.slot_at(self._time))
        week = [
            {"at": timetable.local(at).isoformat(timespec="seconds"), "play": item and item.play}
            for at, item in outlook.week(timetable, self._time)
        ]
        return {"playing": item.play if item and reason == "schedule" else None, "week": week, "notes": self._notes}

    def describe(self) -> Iterator[str]:
        if (timetable := self._timetable) and (timetable.settings.schedule or timetable.settings.on_at):
            yield f"The coming week, in the time zone {zone_name()}:"
            week = outlook.week(timetable, self._time)
            yield from (f"  {timetable.local(at):%a %d %b %H:%M}  {_words(item)}" for at, item in week)
            if len(week) == 1 and (change := next(timetable.changes(self._time), None)):
                later = _words(planned(timetable.settings, change.slot)[0])
                yield f"  Nothing changes until {timetable.local(change.at):%a %d %b %Y %H:%M}: {later}"
        yield from (f"note: {note}" for note in self._notes)


def _words(item: Item | None) -> str:
    if item is None:
        return "dark"
    return item.play + f", at {item.brightness:.0%}" * (item.brightness < 1) + ", shuffled" * item.shuffles
