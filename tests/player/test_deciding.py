"""The one decision, over years, zones, daylight saving and clocks that jump."""

import datetime
import itertools
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.engine.plan import plan_from_text
from bridge.patch import PatchError
from bridge.patch.player import Location, PlayerSettings
from bridge.player.decision import Item, Wishes, decide
from bridge.player.timetable import Timetable
from tests.support.simulation import as_text, one_chain

PLACES = {
    "Europe/London": (51.51, -0.13), "America/New_York": (40.71, -74.01), "Australia/Lord_Howe": (-31.55, 159.08),
    "Pacific/Kiritimati": (1.87, -157.43), "Europe/Oslo": (69.65, 18.96), "America/Santiago": (-33.45, -70.67),
    "Asia/Kathmandu": (27.7, 85.3), "Atlantic/Reykjavik": (64.15, -21.94),
}  # fmt: skip
DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def timetable(zone="Europe/London", **keys):
    latitude, longitude = PLACES[zone]
    return Timetable(PlayerSettings(**keys), Location(latitude=latitude, longitude=longitude), ZoneInfo(zone))


def at(text, zone="Europe/London"):
    return datetime.datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)).timestamp()


def playing(table, time, **wishes):
    item = decide(table, Wishes(**wishes), time).item
    return item and item.play


@pytest.mark.parametrize(
    ("zone", "event", "known"),
    [  # from almanacs
        ("Europe/London", "sunset", "2026-12-21T15:53"),
        ("Europe/London", "sunrise", "2027-06-21T04:43"),
        ("America/New_York", "sunset", "2027-06-21T20:31"),
        ("America/New_York", "dusk", "2026-12-21T17:02"),
        ("Atlantic/Reykjavik", "sunset", "2027-06-22T00:04"),
    ],
)
def test_the_sun_is_where_the_almanac_has_it(zone, event, known):
    table = timetable(zone, schedule=[{"play": "a", "from": f"{event}+15m", "to": f"{event}+1h"}])
    assert next(table.changes(at(known, zone) - 3 * 3600)).at - 900 == pytest.approx(at(known, zone), abs=120)


def test_a_late_sunset_gives_no_show_and_a_polar_night_a_whole_afternoon():
    table = timetable("Europe/Oslo", schedule=[{"play": "a", "from": "sunset", "to": "22:00"}])
    assert {playing(table, at("2027-06-20T00:00", "Europe/Oslo") + 1800 * n) for n in range(96)} == {None}
    assert [playing(table, at(f"2026-12-24T{hour}:00", "Europe/Oslo")) for hour in (10, 13, 21, 23)] == [
        None,
        "a",
        "a",
        None,
    ]


def test_days_and_dates_are_those_of_the_start():
    entry = {"play": "a", "from": "22:00", "to": "02:00", "days": "fri", "dates": "12-01..01-01"}
    times = ["2027-01-01T01:00", "2027-01-01T23:00", "2027-01-02T01:00", "2027-01-02T23:00", "2027-01-08T23:00"]
    assert [playing(timetable(schedule=[entry]), at(time)) for time in times] == [None, "a", "a", None, None]


def test_an_hour_that_the_clock_skips_or_repeats_has_its_show_once():
    table = timetable(schedule=[{"play": "a", "from": "01:30", "to": "03:00"}])
    for day, minutes in (("2027-03-28", 30), ("2027-10-31", 150)):
        on, off, tomorrow = itertools.islice(table.changes(at(f"{day}T00:00")), 3)
        assert (off.at - on.at) / 60 == minutes and tomorrow.at - on.at > 22 * 3600


clock_times = st.builds("{}:{:02}".format, st.integers(0, 23), st.sampled_from([0, 30]))
moments = clock_times | st.builds("{}{:+}m".format, st.sampled_from(["sunrise", "sunset"]), st.integers(-300, 300))
month_days = st.builds("{:02}-{:02}".format, st.integers(1, 12), st.integers(1, 28))
zones, times = st.sampled_from(list(PLACES)), st.floats(at("2026-10-01T00:00"), at("2040-01-01T00:00"))


def schedules(moments):
    filters = {
        "days": st.lists(st.sampled_from(DAYS), min_size=1),
        "dates": st.builds("{}..{}".format, month_days, month_days),
    }
    entries = st.fixed_dictionaries({"from": moments, "to": moments}, optional=filters)
    listed = st.lists(entries.filter(lambda entry: entry["from"] != entry["to"]), min_size=1, max_size=4)
    return listed.map(lambda entries: [entry | {"play": f"entry {n}"} for n, entry in enumerate(entries)])


def by_hand(schedule, clock):
    """Reads the entries against a wall calendar and a wall clock."""
    for entry in schedule:
        start, end = (datetime.time(*map(int, entry[key].split(":"))) for key in ("from", "to"))
        if start <= clock.time() < end if start < end else not end <= clock.time() < start:
            day = clock.date() - datetime.timedelta(clock.time() < start)
            first, last = entry.get("dates", "01-01..12-31").split("..")
            is_in = [first <= f"{day:%m-%d}", f"{day:%m-%d}" <= last]
            if DAYS[day.weekday()] in entry.get("days", DAYS) and (all(is_in) if first <= last else any(is_in)):
                return entry["play"]
    return None


@given(schedules(clock_times), zones, times)
def test_it_plays_what_one_would_read_off_a_calendar(schedule, zone, start):
    table = timetable(zone, schedule=schedule)
    for time in (start + 4567 * 7 * n for n in range(40)):
        if (
            len({table.local(time + hours * 3600).utcoffset() for hours in (-3, 3)}) == 1
        ):  # the clock is not being changed
            assert playing(table, time) == by_hand(schedule, table.local(time))


@given(schedules(moments), zones, times, st.floats(0, 0.999))
def test_nothing_changes_before_the_time_that_it_names_and_then_what_it_named_plays(schedule, zone, time, share):
    table = timetable(zone, schedule=schedule)
    for _ in range(4):
        decision = decide(table, Wishes(), time)
        until = decision.next.at if decision.next else time + 300 * 86_400
        assert until > time and table.slot_at(time + share * (until - time)) == decision.slot
        if decision.next:
            then = decide(table, Wishes(), time := until)
            assert then.slot != decision.slot and then.item == decision.next.item


@given(schedules(moments), zones, times, st.lists(st.floats(-4000, 200_000), min_size=1, max_size=6))
def test_however_the_clock_jumps_a_request_ends_at_the_next_change_and_a_stop_at_the_next_start(
    schedule, zone, time, jumps
):
    table = timetable(zone, schedule=schedule)
    change = next((change.at for change in table.changes_and_repeats(time)), float("inf"))
    start = next((change.at for change in table.changes_and_repeats(time) if change.slot is not None), float("inf"))
    asked, stopped, latest = Wishes(Item("asked"), time), Wishes(stopped_at=time), time
    for jump in jumps:
        latest = max(latest, time := time + jump)
        asked, stopped = decide(table, asked, time).wishes, decide(table, stopped, time).wishes
        assert (asked.request is not None, stopped.stopped_at is not None) == (latest < change, latest < start)


def test_an_entry_that_lasts_all_day_starts_again_each_midnight():
    table, evening = timetable(schedule=[{"play": "a", "dates": "12-01..01-06"}]), at("2026-12-24T18:00")
    for wishes in (Wishes(stopped_at=evening), Wishes(Item("asked"), evening)):
        assert decide(table, wishes, evening).next.at == at("2026-12-25T00:00")
        assert decide(table, wishes, at("2026-12-25T00:01")).item.play == "a"
    assert decide(table, Wishes(), evening).next.at == at("2027-01-07T00:00")


def test_a_clock_at_1970_holds_the_schedule_back_and_setting_it_lifts_no_stop():
    table, evening = (
        timetable(schedule=[{"play": "a", "from": "17:00", "to": "22:00"}], idle="i"),
        at("2026-12-24T18:00"),
    )
    assert playing(table, 18 * 3600) == "i" and playing(table, 18 * 3600, stopped_at=evening) is None
    for stopped_at in (100.0, evening - 60, at("2036-01-01T00:00")):
        wishes = decide(table, decide(table, Wishes(stopped_at=stopped_at), 200).wishes, evening).wishes
        assert wishes.stopped_at and decide(table, wishes, evening + 86_400).item.play == "a"


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"from": "sunset"}, "no `location`"), ({"from": "sunst"}, "did you mean 'sunset'"),
        ({"to": "10pm"}, "24-hour"),
        ({"from": "sunset+9h"}, "up to 6 hours"),
        ({"days": ["fri", "t"]}, "'t' is not a day"), ({"days": []}, "no day"),
        ({"dates": "24-12"}, "month and then the day"), ({"dates": "2026-12-01..01-06"}, "only one end"),
        ({"play": None}, "quote a colour"), ({"play": "#ff88"}, "not a colour"),
        ({"start": "17:00"}, "did you mean 'from'"),
        ({"from": "17:00", "to": "17:00"}, "all day"), ({"play": ["a", "b"]}, "under `playlists`"),
    ],
)  # fmt: skip
def test_slips_in_an_entry_are_named(entry, words):
    with pytest.raises(PatchError, match=words):
        plan_from_text(as_text(one_chain(top={"player": {"schedule": [{"play": "a"} | entry]}})))


def test_entries_as_people_write_them():
    text = (
        as_text(one_chain()).rstrip("}\n")
        + """, location: {latitude: 1, longitude: 2}, player: {schedule: [
        {play: Red, from: 17:30, to: Sunrise - 1h30m, days: Fri-Mon, dates: [12-24, 2026-12-31..2027-01-01]},
        {play: 241224, days: "weekends, Tues"}]}}"""
    )
    settings = plan_from_text(text).patch.settings.player
    first, second = settings.schedule
    assert (first.start, first.end, first.days, second.days) == (
        (None, 1050),
        ("sunrise", -90),
        {4, 5, 6, 0},
        {1, 5, 6},
    )
    assert (settings.colour_of(first.play), settings.files_of(second.play)) == ((255, 0, 0), ("241224",))
