import errno
import random
import signal
from types import SimpleNamespace

import pytest

from bridge.engine.plan import plan_from_text
from bridge.player import recorder
from bridge.player.folder import SPARE
from bridge.player.recorder import Recorder
from tests.support.live import DdpSink, pixelbridge, wait_for
from tests.support.packets import art_dmx, ddp, frame, ramp, sacn
from tests.support.sequences import SAMPLES, counting, read_zstd_fseq
from tests.support.simulation import as_text, one_chain

MIXED = {
    "outputs": {"out": {"backend": "virtual"}},
    "chains": [
        {"name": "a", "output": "out", "pixels": 400, "source": {"protocol": "sacn", "universe": 1}, "reverse": True},
        {"name": "b", "output": "out", "pixels": 9, "source": {"protocol": "artnet", "universe": 1, "bits": 16}},
        {"name": "c", "output": "out", "pixels": 9, "source": {"protocol": "ddp", "channel": 7000},
         "dimmer": {"protocol": "sacn", "universe": 50}},
        {"name": "d", "output": "out", "pixels": 9, "dimmer": {"protocol": "sacn", "universe": 1, "channel": 512},
         "source": [{"protocol": "sacn", "universe": 9}, {"protocol": "ddp", "channel": 100, "order": "BGR"}]},
    ],
}  # fmt: skip


def taking(rig, path, **keys):
    return Recorder(path, rig.engine.player.channels, **{"step_ms": 25, "seconds": None, "replace": False} | keys)


def take(rig, taker, frames, send=lambda number: None):
    shown = []
    for number in range(frames):
        send(number)
        rig.wait(0.02)
        wait_for(lambda: taker._waiting.qsize() < 4 or taker.has_ended) if number % 50 == 49 else None
        taker.advance(rig.now, rig.engine.player.arriving)
        shown.append(rig.shown())
        rig.wait(0.005)
    taker.stop()
    taker.wait(20)
    return shown


def test_three_protocols_a_merge_a_fallback_and_dimmers_play_back_as_the_same_pixels(show, tmp_path):
    live = show(MIXED)

    def send(n):
        levels = ramp(1200, n)
        live.send(sacn(1, levels[:510] + bytes([0, n]), n), sacn(2, levels[510:1020], n), sacn(3, levels[1020:], n))
        live.send(sacn(2, b"\x90" * 510, n, cid=2), address="10.0.0.2")
        live.send(art_dmx(1, ramp(54, n + 1), n % 255 + 1))
        live.send(ddp(99, ramp(27, n + 2), push=False), ddp(6999, ramp(27, n + 3)))

    for number in range(30):
        send(number)
        live.wait(0.025)
    shown = take(live, taking(live, tmp_path / "a.fseq"), 200, lambda n: send(n + 30))
    again = show(MIXED, idle="a")
    again.wait(199.5 * 0.025)
    assert len(set(shown)) == 200 and again.looks() == shown


def test_two_ddp_ids_on_the_same_channels_are_kept_apart(show, tmp_path):
    patch = one_chain(segments=[{"pixels": 1, "source": {"protocol": "ddp", "id": number}} for number in (1, 2)])
    live = show(patch)
    live.send(ddp(0, b"one"), ddp(0, b"two")[:3] + b"\2" + ddp(0, b"two")[4:], wait=0.2)
    take(live, taking(live, tmp_path / "a.fseq"), 2)
    (again := show(patch, idle="a")).wait(0.1)
    assert again.shown() == b"onetwo"


def test_segments_that_a_file_cannot_tell_apart_are_a_warning():
    first, second = {"protocol": "sacn", "universe": 1}, {"protocol": "ddp"}
    for others, count in (([first], 1), ([first, second], 0)):
        runs = [{"pixels": 9, "source": sources} for sources in ([first, second], others)]
        assert len(plan_from_text(as_text(one_chain(segments=runs, top={"player": True}))).warnings) == count


def test_a_recording_of_the_first_release_that_made_them_still_plays(show):
    rig = show(MIXED, folder=SAMPLES.parents[1] / "samples", idle="recording-1")
    rig.wait(99.5 * 0.025)
    assert [look[:1200] for look in rig.looks()] == [reversed_grb(ramp(1200, number)) for number in range(100)]


def reversed_grb(levels):
    return b"".join(bytes([g, r, b]) for r, g, b in list(zip(*[iter(levels)] * 3, strict=True))[::-1])


def test_the_file_has_the_shows_own_channels_by_a_reader_of_its_own(show, tmp_path):
    rig = show(one_chain(pixels=2, source={"protocol": "ddp", "channel": 301}))
    take(rig, taking(rig, tmp_path / "a.fseq"), 170, lambda n: rig.send(ddp(300, ramp(6, n))))
    expected = [dict(enumerate(ramp(6, n), 300)) for n in range(170)]
    assert read_zstd_fseq((tmp_path / "a.fseq").read_bytes()) == (25, expected)


def test_a_late_turn_keeps_time_and_a_length_is_exact(show, tmp_path):
    rig = show(one_chain())
    taker = taking(rig, tmp_path / "a.fseq", seconds=1)
    for now in (0, 0.3, 5):
        taker.advance(now, rig.engine.player.arriving)
    taker.wait(20)
    assert len(read_zstd_fseq((tmp_path / "a.fseq").read_bytes())[1]) == 40


def test_a_full_disk_keeps_the_whole_blocks(show, tmp_path, monkeypatch):
    rig, real = show(one_chain("ddp", 100)), recorder._write
    taker = taking(rig, tmp_path / "a.fseq")

    def write(file, data):
        if data and taker.saved >= 160:
            real(file, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(file, data)

    monkeypatch.setattr(recorder, "_write", write)
    take(rig, taker, 300, lambda n: rig.send(ddp(0, ramp(300, n))))
    frames = read_zstd_fseq((tmp_path / "a.fseq").read_bytes())[1]
    assert (taker.fault, len(frames), bytes(frames[-1].values())) == ("the disk is full", 160, ramp(300, 159))


def test_a_nearly_full_disk_is_left_with_room_to_spare(show, tmp_path, monkeypatch):
    rig, path, noise = show(one_chain("ddp", 100)), tmp_path / "a.fseq", random.Random(1)

    def usage(_):
        return SimpleNamespace(free=SPARE + 60_000 - (path.stat().st_size if path.exists() else 0))

    monkeypatch.setattr(recorder.shutil, "disk_usage", usage)
    take(rig, taker := taking(rig, path), 300, lambda _: rig.send(ddp(0, noise.randbytes(300))))
    assert taker.fault == "the disk is nearly full" and usage(path).free >= SPARE
    assert len(read_zstd_fseq(path.read_bytes())[1]) == taker.saved >= 80
    with pytest.raises(OSError, match="nearly full"):
        taking(rig, tmp_path / "b.fseq")
    assert not (tmp_path / "b.fseq").exists()


def test_a_kill_keeps_all_but_the_last_seconds(start_bridge):
    bridge = start_bridge(one_chain("ddp", top={"player": True}))
    bridge.send("ddp", ddp(0, b"abc"))
    assert bridge.request("POST", "/api/record", {"file": "a"})[0] == 200
    wait_for(lambda: (bridge.path.parent / "shows/a.fseq").read_bytes()[14])
    bridge.stop(signal.SIGKILL)
    frames = read_zstd_fseq((bridge.path.parent / "shows/a.fseq").read_bytes())[1]
    assert len(frames) >= 80 and bytes(frames[-1].values()) == b"abc"


def test_the_commands_record_list_and_play_and_overwrite_nothing_unasked(start_bridge):
    with DdpSink() as sink:
        top = {"player": True, "web": {"token": "open-sesame"}, "outputs": {"out": sink.output}}
        bridge = start_bridge(one_chain(pixels=340, loss_timeout=0.2, on_loss="blackout", top=top))
        link = f"127.0.0.1:{bridge.web_port}"

        def run(*words):
            return pixelbridge(*words, cwd=bridge.path.parent)

        sink.wait_for(ramp(1020), doing=lambda: bridge.send("sacn", *frame("sacn", ramp(1020))))
        assert "recorded take 1.fseq" in run("record", "take 1", "--seconds", "0.1").stdout
        assert "--force" in run("record", "TAKE 1").stderr and "no name" in run("record", "../a").stderr
        assert "needs the token" in run("play", "take 1", "--address", link).stderr
        sink.wait_for(bytes(1020))
        assert run("play", "take 1", "--loop", "--address", f"{link}#token=open-sesame").returncode == 0
        sink.wait_for(ramp(1020))
        assert run("play").stdout.splitlines()[1].split()[2::2] == ["0.1", "playing"]
        assert run("play", "--stop").returncode == 0
        sink.wait_for(bytes(1020))


@pytest.mark.parametrize("has_player", [True, False])
def test_files_come_and_go_under_the_access_rules(start_bridge, has_player):
    bridge = start_bridge(one_chain(top={"player": has_player, "web": {"token": "open-sesame"}}))
    token, good = {"Authorization": "Bearer open-sesame"}, (SAMPLES / "v2-zstd.fseq").read_bytes()
    changes = [
        ("PUT", "files/a"),
        ("DELETE", "files/a"),
        *((m, r) for m in ("POST", "DELETE") for r in ("play", "record")),
    ]
    for method, route in changes:
        assert bridge.request(method, f"/api/{route}", {})[0] == 401
        assert bridge.request(method, f"/api/{route}", {}, Origin="http://evil.example", **token)[0] == 403

    def put(name, content, **headers):
        return bridge.request("PUT", f"/api/files/{name}", content, **token, **headers)[0]

    if not has_player:
        assert put("a.fseq", good) == 409 and bridge.status()["player"] is None
        return
    assert [put("a.fseq", good), put("A.fseq", counting(1)), put("a?overwrite=1", good[:-9])] == [200, 409, 422]
    assert [put(name, good) for name in ("..%2Fpatch.yaml", "%2Ftmp%2Fa", ".hidden", "a%0A")] == [422] * 4
    assert [put("b", b"text"), put("b", b"", Content_Length=str(3 << 30))] == [422, 413]
    assert [path.read_bytes() for path in (bridge.path.parent / "shows").iterdir()] == [good]
    assert bridge.request("GET", "/api/files")[1]["files"] == [
        {"name": "a.fseq", "size": 3166, "seconds": 10, "fault": None}
    ]
    assert bridge.request("GET", "/api/files/..%2Fpatch.yaml")[0] == 404
    assert [bridge.request("DELETE", f"/api/files/{n}", **token)[0] for n in ("..%2Fpatch.yaml", "a", "a")] == [
        404,
        200,
        404,
    ]
