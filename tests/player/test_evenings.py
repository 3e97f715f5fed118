"""The schedule through the whole engine, and in a running bridge."""

import datetime
import itertools
import json
import signal
import time
from pathlib import Path

import pytest

from bridge.cli import main
from bridge.outputs.machine import Machine
from bridge.service import wall_clock
from tests.support.live import DdpSink, pixelbridge, wait_for
from tests.support.packets import ddp, sacn
from tests.support.sequences import counting, raw_fseq
from tests.support.simulation import as_text, one_chain

LONDON = {"location": {"latitude": 51.5, "longitude": -0.1}}
SONGS = {f"{name}.fseq": counting(80, first=first) for name, first in (("a", 1), ("b", 81), ("c", 161))}  # 2 s each
EVENING = {"play": "carols", "from": "17:00", "to": "22:00"}


@pytest.fixture(autouse=True)
def zone(monkeypatch):
    monkeypatch.setenv("TZ", "Europe/London")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.fixture
def evening(show):
    def start(at="18:00:00", **entry):
        rig = show(
            one_chain("ddp"),
            SONGS | {"x.fseq": counting(4, first=250)},
            playlists={"carols": ["a", "b", "c"]},
            schedule=[EVENING | entry],
        )
        rig.set_clock(f"2026-12-24T{at}")
        return rig

    return start


def test_a_whole_december_with_power_cuts_has_the_right_thing_at_every_hour(show):
    files = {
        f"{name}.fseq": raw_fseq([bytes([level]) * 3] * 2000, 255)
        for name, level in zip("abwi", (1, 2, 3, 4), strict=True)
    }
    schedule = [
        {"play": "#090909", "dates": "12-24..12-25", "from": "22:00", "to": "sunrise"},
        {"play": "carols", "from": "sunset+15m", "to": "23:00", "days": ["fri", "sat"], "dates": "12-05..01-06"},
        {"play": "w", "from": "sunset+15m", "to": "21:00"},
    ]
    keys = {"playlists": {"carols": ["a", "b"]}, "schedule": schedule, "idle": "i", "on_at": "06:00", "off_at": "08:00"}
    rig, stopped_at, first = None, None, datetime.datetime(2026, 12, 1, 0, 30)

    def expected(clock):  # in London the sun sets between 15:51 and 16:02 that month, and rises just after 8
        is_weekend, hour = clock.weekday() in (4, 5) and clock.day >= 5, clock.hour
        if datetime.datetime(2026, 12, 10, 18) < clock < datetime.datetime(2026, 12, 11, 6):  # it has been stopped
            return {0}
        if (clock.day in (24, 25) and hour >= 22) or (clock.day in (25, 26) and hour < 8):
            return {9}
        return {1, 2} if is_weekend and 16 <= hour < 23 else {3} if 16 <= hour < 21 else {4} if 6 <= hour < 8 else {0}

    for hour in range(31 * 24):
        clock = first + datetime.timedelta(hours=hour)
        if hour % 13 == 0:  # a power cut, after which the clock is an hour behind until a time server answers
            rig and rig.player.close()
            rig = show(one_chain("ddp", top=LONDON), files, stopped_at=stopped_at, **keys)
            rig.set_clock(str(clock - datetime.timedelta(minutes=55)))
            rig.wait(1.1)
        else:
            rig.leap(3600)
        rig.set_clock(str(clock))
        if (clock.day, clock.hour) == (10, 18):
            rig.player.stop(rig.now)
        rig.wait(1.1)
        assert (rig.shown() or b"\0")[0] in expected(clock), clock
        stopped_at = rig.player.wishes.stopped_at
    assert rig.findings == {}


@pytest.mark.parametrize(("finish", "last"), [(True, 160), (False, 120)])
def test_a_song_is_cut_at_the_end_unless_it_may_finish(evening, finish, last):
    rig = evening("21:59:57.010", finish=finish)
    rig.wait(9)
    assert rig.firsts()[: last - 2] == list(range(1, last - 1)) and rig.firsts()[-1] == 0
    assert rig.firsts()[-2] == last if finish else last <= rig.firsts()[-2] <= last + 41


def test_a_looping_request_ends_at_the_next_change_also_of_the_old_hours(show):
    rig = show(one_chain("ddp"), SONGS, playlist="a", on_at="17:00", off_at="22:00")
    rig.set_clock("2026-12-24T21:59:55")
    rig.player.play(["c"], True)
    rig.wait(4)
    assert rig.player.status()["next"] == {"at": "2026-12-24T22:00:00+00:00", "play": None} and rig.shown()[0] > 160
    rig.wait(3)
    assert (rig.shown()[0], rig.player.reason) == (0, None)


def test_a_playlist_keeps_its_place_through_a_request_a_reload_and_a_replaced_file(evening, tmp_path):
    rig = evening()
    rig.wait(2.49)
    rig.player.play(["x"], False)
    rig.wait(0.59)
    assert rig.firsts()[99:106] == [100, 250, 251, 252, 253, 81, 82]
    rig.load(one_chain("ddp", top={"player": {"playlists": {"carols": ["x", "a", "b", "x"]}}}))
    rig.wait(0.5)
    (tmp_path / "b.fseq").write_bytes(counting(80, first=1))
    rig.player.follow_file("b.fseq", rig.now)
    rig.wait(1.06)
    assert [look for look, _ in itertools.groupby(rig.firsts()[104:])][:81] == [*range(81, 121), *range(40, 81)]
    assert 250 in rig.firsts()[-4:]


def test_a_file_that_is_replaced_after_a_week_of_looping_plays_at_once(show, tmp_path, monkeypatch):
    rig = show(one_chain("ddp"), {"a.fseq": raw_fseq([b"old"] * 4000, 255)}, idle="a")
    rig.wait(1)
    rig.leap(7 * 86_400)
    (tmp_path / "a.fseq").write_bytes(raw_fseq([b"new"] * 40))
    opened, real_open = [], Path.open
    monkeypatch.setattr(Path, "open", lambda path, *mode: opened.append(path) or real_open(path, *mode))
    rig.player.follow_file("a.fseq", rig.now)
    rig.wait(0.1)
    assert rig.shown() == b"new" and len(opened) < 5


def test_next_previous_pause_and_a_seek(evening):
    rig, player, looks = (made := evening()), made.player, []
    for act in (
        lambda: None, lambda: player.move(-1), lambda: player.move(1), lambda: player.move(1),
        lambda: player.deck.pause(True, rig.now), lambda: player.move(0, 1.0), lambda: rig.load(one_chain("ddp", 2)),
        lambda: player.deck.pause(False, rig.now),
    ):  # fmt: skip
        act()
        rig.wait(0.51)
        looks.append(rig.shown()[0])
    assert looks == [21, 181, 21, 101, 101, 121, 121, 141]


def test_a_shuffle_plays_every_song_each_round_and_none_twice_in_a_row(show):
    files = {f"{n}.fseq": counting(1, first=n) for n in range(1, 6)}
    rig = show(one_chain("ddp"), files, playlists={"all": list(files)}, schedule=[{"play": "ALL", "shuffle": True}])
    rig.wait(199.5 * 0.025)
    rounds = [tuple(rig.firsts()[at : at + 5]) for at in range(0, 200, 5)]
    assert {tuple(sorted(order)) for order in rounds} == {(1, 2, 3, 4, 5)} and len(set(rounds)) > 15


def checked(tmp_path, capsys, *options, **player):
    (tmp_path / "p.yaml").write_text(as_text(one_chain(top=LONDON | {"player": player})))
    assert main(["check", str(tmp_path / "p.yaml"), *options]) == 0
    return capsys.readouterr().out


def test_check_prints_the_week_and_what_is_missing(tmp_path, capsys):
    schedule = [
        EVENING | {"days": "thu", "dates": "12-01..12-24"},
        {"play": "#ff8800", "from": "22:00", "to": "1:00", "days": "fri"},
    ]
    keys = {"playlists": {"carols": "misspelt"}, "schedule": schedule}
    text = checked(tmp_path, capsys, "--at", "2026-12-24T12:00", **keys)
    assert (
        "zone Europe/London:\n  Thu 24 Dec 12:00  dark\n  Thu 24 Dec 17:00  carols\n  Thu 24 Dec 22:00  dark\n" in text
    )
    assert "Sat 26 Dec 01:00  dark\nnote: line" in text and "'misspelt' is not in" in text
    times = ("2026-12-24T18:00", "2026-12-26T00:30", "2026-12-31T18:00")
    found = [json.loads(checked(tmp_path, capsys, "--json", "--at", time, **keys))["playing"] for time in times]
    assert found == ["carols", "#ff8800", None]


def test_a_clock_that_cannot_be_right_or_has_not_been_set_is_a_finding(fake_pi):
    def doubts(now):
        return [finding.message for finding in wall_clock.doubts(Machine(), now)]

    fake_pi.boot()
    assert "1970-01-02, which cannot be right" in doubts(90_000)[0] and doubts(time.time()) == []
    fake_pi.write("run/systemd/timesync/clock", "")
    assert "has not been set" in doubts(time.time())[0]
    fake_pi.write("run/systemd/timesync/synchronized", "")
    assert doubts(time.time()) == []


def test_a_running_bridge_shows_its_clock_and_knows_what_tonight_lacks(start_bridge, tmp_path):
    in_two_hours = datetime.datetime.now(datetime.UTC) + datetime.timedelta(hours=2)
    entry = {
        "play": "misspelt",
        "from": f"{in_two_hours:%H:%M}",
        "to": f"{in_two_hours + datetime.timedelta(hours=1):%H:%M}",
    }
    player = {"folder": str(tmp_path), "schedule": [entry]}
    bridge = start_bridge(one_chain(top={"player": player}), env={"TZ": "UTC"})
    status = bridge.status()
    assert status["clock"]["zone"] == "UTC" and status["clock"]["now"].endswith("+00:00")
    assert status["player"]["next"] == {"at": f"{in_two_hours:%Y-%m-%dT%H:%M}:00+00:00", "play": "misspelt"}
    assert "'misspelt' is not in" in wait_for(lambda: bridge.findings().get("bad_sequence"))["message"]


def test_a_zone_that_is_corrected_moves_the_show(evening, monkeypatch):
    rig = evening("12:00:00")
    rig.wait(2)
    monkeypatch.setenv("TZ", "Asia/Dhaka")
    wall_clock.follow_zone()
    rig.wait(2)
    assert rig.player.reason == "schedule" and rig.player.status()["next"]["at"] == "2026-12-24T22:00:00+06:00"


def restarted(start_bridge, bridge, patch):
    """After a power cut, in which nothing is tidied."""
    bridge.stop(signal.SIGKILL)
    return start_bridge(patch, folder=bridge.path.parent)


def test_master_blackout_and_stop_outlast_a_power_cut_and_no_frame_shows_before_them(start_bridge, tmp_path):
    (tmp_path / "a.fseq").write_bytes(counting(1, first=200))
    with DdpSink() as sink:
        patch = one_chain(
            "ddp", top={"outputs": {"out": sink.output}, "player": {"folder": str(tmp_path), "idle": "a"}}
        )
        bridge = start_bridge(patch)
        kept = bridge.path.with_name("patch.yaml.state.json")
        sink.wait_for(b"\xc8" * 3)
        assert not kept.exists()
        bridge.request("POST", "/api/master", {"brightness": 0.2, "blackout": True})
        wait_for(kept.exists)
        bridge.stop(signal.SIGKILL)
        sink.frames.clear()
        bridge = restarted(start_bridge, bridge, patch)
        wait_for(lambda: bridge.status()["player"]["file"])
        assert set(sink.frames) <= {bytes(3)} and "the blackout is on and the master is at 20%" in bridge.log
        bridge.request("POST", "/api/master", {"blackout": False})
        sink.wait_for(bytes([40]) * 3)
        assert pixelbridge("play", "--stop", "--patch", bridge.path).returncode == 0
        wait_for(lambda: json.loads(kept.read_text())["stopped_at"])
        bridge = restarted(start_bridge, bridge, patch)
        assert (bridge.status()["player"]["stopped"], bridge.status()["player"]["reason"]) == (True, None)
        sink.wait_for(bytes([20]) * 3, doing=lambda: bridge.send("ddp", ddp(0, b"ddd")))


def test_the_commands_skip_and_pause_a_named_playlist(start_bridge, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.fseq").write_bytes(counting(9000))
    bridge = start_bridge(one_chain(top={"player": {"folder": str(tmp_path), "playlists": {"both": ["a", "b"]}}}))

    def play(*options):
        return main(["play", *options, "--patch", str(bridge.path)])

    assert (play("--next"), play("--volume", "50")) == (2, 2)
    assert (play("Both"), play("--next"), play("--pause")) == (0, 0, 0)
    player = wait_for(lambda: (player := bridge.status()["player"])["file"] == "b.fseq" and player)
    assert player["paused"] and play("--continue") == 0
    wait_for(lambda: bridge.status()["player"]["seconds"] > player["seconds"])


def test_a_consoles_channel_starts_a_playlist_and_an_entrys_brightness_dims_only_its_own(start_bridge, tmp_path):
    (tmp_path / "a.fseq").write_bytes(raw_fseq([b"abc"] * 9000))
    trigger = {"protocol": "sacn", "universe": 9, "channel": 2, "plays": {"7": "songs"}}
    player = {
        "folder": str(tmp_path),
        "playlists": {"songs": "a"},
        "schedule": [{"play": "#c8c8c8", "brightness": 0.5}],
    }
    with DdpSink() as sink:
        bridge = start_bridge(
            one_chain("ddp", top={"outputs": {"out": sink.output}, "player": player | {"trigger": trigger}})
        )
        sink.wait_for(bytes([100] * 3))
        numbers = itertools.count()
        sink.wait_for(b"abc", doing=lambda: bridge.send("sacn", sacn(9, [1, 7], next(numbers) % 256)))
        assert bridge.status()["player"]["reason"] == "request"


def test_previous_passes_a_missing_file_and_does_not_prolong_a_song_that_was_only_to_finish(show, evening):
    rig = show(one_chain("ddp"), SONGS, playlist=["a", "gone", "c"])
    for files, level in ((0, 1), (1, 161), (-1, 1)):
        rig.wait(0.02)
        rig.player.move(files)
        rig.wait(0.01)
        assert rig.shown()[0] == level
    rig = evening("21:59:59.500", finish=True)
    rig.wait(1.5)
    rig.player.move(-1)
    rig.wait(0.1)
    assert rig.shown()[0] == 0


def test_a_scheduled_file_that_comes_late_ends_its_stand_in_at_once(show, tmp_path):
    rig = show(one_chain("ddp"), {"i.fseq": raw_fseq([b"idl"] * 9000)}, schedule=[{"play": "late"}], idle="i")
    rig.wait(30)
    (tmp_path / "late.fseq").write_bytes(counting(80))
    rig.player.follow_file("late.fseq", rig.now)
    rig.wait(0.03)
    assert rig.firsts() == [105, 1, 2]


def test_check_notes_entries_that_cannot_play_and_a_place_far_from_its_zone(tmp_path, capsys, monkeypatch):
    schedule = [
        {"play": "red", "from": "sunset"},
        {"play": "blue", "from": "22:00"},
        {"play": "green", "dates": "2025-12-24"},
    ]
    assert checked(tmp_path, capsys, schedule=schedule).count("will not play") == 2
    assert "longitude" not in checked(tmp_path, capsys, schedule=schedule)
    monkeypatch.setenv("TZ", "America/Chicago")
    time.tzset()
    assert "sign of `longitude`" in checked(tmp_path, capsys, schedule=schedule)


def test_the_volume_is_kept_until_the_patchs_own_is_edited_and_a_colour_can_be_asked_for(start_bridge):
    def patch(volume):
        return one_chain(top={"player": {"sound": {"volume": volume}}})

    bridge = start_bridge(patch(0.8), env={"PATH": ""})
    assert bridge.request("POST", "/api/play", {"files": ["red"]})[1]["colour"] == [255, 0, 0]
    bridge.request("POST", "/api/player", {"volume": 0.2})
    for planned, heard in ((0.8, 0.2), (0.6, 0.6)):
        bridge.stop()
        bridge = start_bridge(patch(planned), folder=bridge.path.parent, env={"PATH": ""})
        assert bridge.status()["player"]["volume"] == heard
