"""`Sound` with a real mpv, which plays to its own null device unless a test says otherwise."""

import asyncio
import os
import select
import signal
import socket
import subprocess
import sys
import time

import pytest
import uvloop

from bridge.patch.player import SoundSettings
from bridge.service import mpv, sound
from tests.support import needs
from tests.support.live import PATIENCE, wait_for
from tests.support.sound import Ear, is_running, mpv_pids, wrap_mpv, write_song


class Listener:
    def __init__(self, loop, device):
        self.loop, self.heard, self.silences = loop, [], []
        self.sound = self.call(
            sound.Sound,
            SoundSettings(device=device),
            1.0,
            lambda seconds, _: self.heard.append(seconds),
            lambda: self.silences.append(time.monotonic()),
        )

    def call(self, function, *arguments):
        async def on_the_loop():
            return function(*arguments)

        return self.loop.run_until_complete(on_the_loop())

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, (self.sound.fault, self.heard, self.silences)
            self.loop.run_until_complete(asyncio.sleep(0.005))

    def play(self, path, seconds=0.0):
        """Returns whether it is heard."""
        self.call(lambda: (self.heard.clear(), self.silences.clear(), self.sound.play(path, seconds)))
        self.until(lambda: self.heard or self.silences)
        return bool(self.heard)

    @property
    def fault(self):
        return self.sound.fault.message if self.sound.fault else ""


@pytest.fixture
def listen(tmp_path, monkeypatch):
    needs.programs("mpv")
    loop, listeners, errors = uvloop.new_event_loop(), [], []
    loop.set_exception_handler(lambda _, context: errors.append(context))

    def start(device="default", options=("--ao=null",)):
        monkeypatch.setenv("PATH", wrap_mpv(tmp_path, *options) if options is not None else str(tmp_path))
        listeners.append(Listener(loop, device))
        return listeners[-1]

    yield start
    for listener in listeners:
        loop.run_until_complete(listener.sound.close())
    loop.close()
    assert not errors
    wait_for(lambda: not any(map(is_running, mpv_pids(tmp_path))))


@pytest.fixture
def song(tmp_path):
    return write_song(tmp_path / "song.wav", 120, rate=8000)


def test_positions_belong_to_the_last_play_and_its_end_is_told_once(listen, song):
    listener = listen()
    for start in (60, 0, 90, 30):
        listener.call(listener.sound.play, song, 110)  # replaced while it loads
        listener.loop.run_until_complete(asyncio.sleep(start / 10_000))
        assert listener.play(song, start) and start < listener.heard[0] < start + 20 and not listener.silences
    listener.until(lambda: len(listener.heard) >= 2)
    assert listener.heard[0] < listener.heard[1] < 50
    for start in (119.9, 500):  # lights may be longer than their song
        listener.play(song, start)
        listener.until(lambda: listener.silences)
        assert len(listener.silences) == 1 and not listener.fault
    assert len(mpv_pids(song.parent)) == 1


def test_a_song_cannot_lead_mpv_to_another_file_or_to_the_network(listen, tmp_path):
    (shows := tmp_path / "shows").mkdir()
    os.mkfifo(trap := shows / "trap.wav")  # whoever opens it hangs, which would be another fault
    inside, outside, listener = write_song(shows / "inside.wav", 5), write_song(tmp_path / "outside.wav", 5), listen()
    with socket.create_server(("127.0.0.1", 0)) as server:
        for target in (outside, inside.name, trap.name, f"http://127.0.0.1:{server.getsockname()[1]}/a.wav"):
            for text in (
                f"{target}\n",
                f"#EXTM3U\n{target}\n",
                f"[playlist]\nFile1={target}\n",
                f"# mpv EDL v0\n{target}\n",
                f'FILE "{target}" WAVE\n  TRACK 01 AUDIO\n    INDEX 01 00:00:00\n',
                f"#EXTM3U\n#EXT-X-TARGETDURATION:5\n#EXT-X-MEDIA-SEQUENCE:0\n#EXTINF:5,\n{target}\n#EXT-X-ENDLIST\n",
                f"ffconcat version 1.0\nfile {target}\n",
            ):
                (shows / "list.mp3").write_text(text)
                assert not listener.play(shows / "list.mp3") and "'list.mp3' cannot be played" in listener.fault, text
        assert not select.select([server], [], [], 0)[0]
    (shows / "out.wav").symlink_to(outside)
    assert not listener.play(shows / "out.wav") and "leads out of the folder" in listener.fault
    assert not listener.play(trap) and "no regular file" in listener.fault
    (tmp_path / "link").symlink_to(shows)  # as the installer makes it
    (shows / "in.wav").symlink_to(inside)
    assert listener.play(tmp_path / "link/in.wav") and not listener.fault


def test_the_users_own_settings_and_scripts_are_not_loaded(listen, song, tmp_path, monkeypatch):
    (tmp_path / "home/scripts").mkdir(parents=True)
    (tmp_path / "home/mpv.conf").write_text(f"log-file={tmp_path}/ran\n")
    (tmp_path / "home/scripts/a.lua").write_text(f"io.open('{tmp_path}/ran', 'w'):close()\n")
    monkeypatch.setenv("MPV_HOME", str(tmp_path / "home"))
    assert listen().play(song) and not (tmp_path / "ran").exists()


def test_an_mpv_that_is_installed_later_plays_the_next_song(listen, song, monkeypatch):
    path = wrap_mpv(song.parent, "--ao=null")
    listener = listen(options=None)
    listener.until(lambda: "not installed" in listener.fault)
    assert not listener.play(song) and listener.sound.fault.kind == "no_sound"
    monkeypatch.setenv("PATH", path)
    assert listener.play(song) and not listener.fault


def test_an_mpv_that_crashes_or_hangs_is_replaced_each_time_more_slowly(listen, song, monkeypatch):
    listener, folder = listen(), song.parent
    assert listener.play(song)
    os.kill(mpv_pids(folder)[0], signal.SIGKILL)
    listener.until(lambda: listener.silences and len(mpv_pids(folder)) == 2)
    assert "crashed" in listener.fault
    assert listener.play(song) and not listener.fault
    with monkeypatch.context() as hurried:
        hurried.setattr(mpv, "_ANSWER", 0.1)
        os.kill(mpv_pids(folder)[1], signal.SIGSTOP)
        listener.until(lambda: listener.silences)
    lost_at = listener.silences[0]
    assert "stopped answering" in listener.fault
    listener.until(lambda: len(mpv_pids(folder)) == 3 and not is_running(mpv_pids(folder)[1]))
    assert time.monotonic() - lost_at > 0.5 and listener.play(song) and not listener.fault


def test_a_device_that_takes_no_more_sound_ends_the_wait(listen, song, monkeypatch):
    monkeypatch.setattr(sound, "_LONGEST_START", 0.2)
    listener = listen(options=("--ao=null", "--pause"))
    assert not listener.play(song) and "stopped taking sound" in listener.fault


def test_a_missing_device_is_a_fault_and_no_other_takes_its_place(listen, song, tmp_path, monkeypatch):
    needs.programs("pulseaudio", "parec", "pactl")
    with Ear(tmp_path) as ear:
        for name, value in ear.env.items():
            monkeypatch.setenv(name, value)
        for device in ("alsa/hw:CARD=absent", f"alsa/file:'|touch {tmp_path}/ran'", "pulse/usb"):
            listener = listen(device, options=())
            assert not listener.play(song) and "the sound device" in listener.fault
        assert "'pulse/ear'" in listener.sound.fault.fix and not ear.heard and not (tmp_path / "ran").exists()
        ear.pactl("set-default-sink", "ear")
        module = ear.pactl("load-module", "module-null-sink", "sink_name=usb", "norewinds=1").stdout.strip()
        assert listener.play(song) and not listener.fault and not ear.heard
        ear.pactl("unload-module", module)
        listener.until(lambda: listener.silences)
        assert "'pulse/usb'" in listener.fault


def test_even_an_mpv_that_hangs_dies_with_a_killed_bridge(tmp_path, song):
    needs.programs("mpv", "setpriv")
    script = """if True:
        import asyncio, pathlib, sys
        from bridge.patch.player import SoundSettings
        from bridge.service.sound import Sound
        async def main():
            Sound(SoundSettings(), 1, lambda *_: print(flush=True), sys.exit).play(pathlib.Path(sys.argv[1]), 0)
            await asyncio.sleep(20)
        asyncio.run(main())"""
    env = os.environ | {"PATH": wrap_mpv(tmp_path, "--ao=null")}
    with subprocess.Popen([sys.executable, "-c", script, song], env=env, stdout=subprocess.PIPE) as bridge:
        assert bridge.stdout.readline()
        os.kill(pid := mpv_pids(tmp_path)[0], signal.SIGSTOP)
        bridge.kill()
    try:
        wait_for(lambda: not is_running(pid))
    finally:
        if is_running(pid):
            os.kill(pid, signal.SIGKILL)
