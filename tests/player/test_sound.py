"""A running bridge, a real mpv and a real PulseAudio: the frames that are sent, against the samples that are heard."""

import contextlib
import os
import signal
from pathlib import Path

import numpy as np
import pytest

from tests.support import needs
from tests.support.live import on, wait_for
from tests.support.simulation import one_chain
from tests.support.sound import Ear, Eye, is_running, mpv_pids, numbered, wrap_mpv, write_song

FRAME = 0.025
LENGTH = 90


@pytest.fixture
def eye():
    with Eye() as made:
        yield made


def with_sound(eye, folder, **sound):
    return on(eye, one_chain(top={"player": {"folder": str(folder), "sound": sound or True}}))


def post(bridge, route, **body):
    status, reply = bridge.request("POST", f"/api/{route}", body)
    assert status == 200, reply


def lateness(eye, ear, start, length=1.5):
    """Of the lights, over that stretch of the song. The median, since a busy machine delays some frames and samples."""

    def stretch():
        heard = [(time, at) for time, at in list(ear.heard) if start <= at <= start + length]
        return heard if heard and ear.heard[-1][1] > start + length else None

    times, positions = np.array(wait_for(stretch, "the song")).T
    late = [np.interp(time, times, positions) - at for time, at in list(eye.seen) if times[0] <= time <= times[-1]]
    assert len(late) > length / FRAME / 4
    return np.median(late)


def test_the_lights_are_within_a_frame_of_what_is_heard_also_after_a_seek(start_bridge, eye, tmp_path):
    needs.programs("mpv", "pulseaudio", "parec", "pactl")
    (tmp_path / "carol.fseq").write_bytes(numbered(LENGTH, song=r"C:\Show\Bells.wav"))
    write_song(tmp_path / "Bells.wav", LENGTH)
    # A device that is slow to start, so that lights that went by their own clock would fail.
    path = wrap_mpv(tmp_path, "--audio-wait-open=0.2")
    with Ear(tmp_path) as ear:
        bridge = start_bridge(with_sound(eye, tmp_path, device="pulse/ear"), env=ear.env | {"PATH": path})
        post(bridge, "play", files=["carol"])
        found = [lateness(eye, ear, 0)]
        post(bridge, "player", seconds=42.5)
        found.append(lateness(eye, ear, 42.5))
        print("the lights are late by", [f"{late * 1e3:.1f} ms" for late in found])
        assert max(map(abs, found)) < FRAME and "no_sound" not in bridge.findings()
        post(bridge, "player", volume=0)
        wait_for(lambda: eye.seen[-1][0] > ear.heard[-1][0] + 0.3, "lights without sound")
        post(bridge, "player", volume=1)
        wait_for(lambda: ear.heard[-1][0] > eye.seen[-1][0] - 0.1, "the sound again")


def test_the_lights_play_on_with_a_finding_whatever_the_sound_lacks(start_bridge, eye, tmp_path):
    needs.programs("mpv")
    (tmp_path / "carol.fseq").write_bytes(numbered(LENGTH))
    song = write_song(tmp_path / "carol.wav", LENGTH, rate=8000)
    (tmp_path / "mute.fseq").write_bytes(numbered(LENGTH, song=r"C:\Show\Gone.mp3"))
    bridge = start_bridge(with_sound(eye, tmp_path), env={"PATH": str(tmp_path / "bin")})

    def complaints():
        return " ".join(finding["message"] for finding in bridge.status()["findings"])

    def lights_go_on(words):
        wait_for(lambda: words in complaints(), lambda: f"{words!r} in {complaints()!r}")
        count = len(eye.seen)
        wait_for(lambda: len(eye.seen) > count + 5, "the lights")

    post(bridge, "play", files=["carol"])
    lights_go_on("mpv is not installed")
    wrap_mpv(tmp_path, "--ao=null")
    post(bridge, "play", files=["mute"])
    lights_go_on("'Gone.mp3' is missing")
    post(bridge, "play", files=["carol"])
    wait_for(lambda: mpv_pids(tmp_path) and has_open(mpv_pids(tmp_path)[-1], song), "the song")
    os.kill(mpv_pids(tmp_path)[-1], signal.SIGKILL)
    lights_go_on("mpv has crashed")
    bridge.reload(with_sound(eye, tmp_path, device="pulse/absent"))
    post(bridge, "play", files=["carol"])
    lights_go_on("'pulse/absent' is not there")
    assert bridge.stop() == 0 and not any(map(is_running, mpv_pids(tmp_path)))


def has_open(pid, path):
    with contextlib.suppress(FileNotFoundError):  # it closes other files meanwhile
        return any(link.samefile(path) for link in Path(f"/proc/{pid}/fd").iterdir())
    return False
