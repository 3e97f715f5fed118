"""Songs whose samples say where they are, an mpv with further options, and a PulseAudio that is listened to."""

import contextlib
import os
import shlex
import shutil
import struct
import subprocess
import threading
import time
import wave
from pathlib import Path

import numpy as np

from tests.support.live import DdpSink, wait_for
from tests.support.sequences import raw_fseq

RATE = 48_000
_TURN = 30_000


def write_song(path, seconds, rate=RATE):
    """A WAV file. The left channel counts the samples, and the right one, from 1, how often that has run over."""
    turns, samples = np.divmod(np.arange(round(seconds * rate), dtype=np.int32), _TURN)
    with wave.open(str(path), "wb") as song:
        song.setparams((2, 2, rate, 0, "NONE", ""))
        song.writeframes(np.stack([samples, turns + 1], axis=1).astype("<i2").tobytes())
    return path


def wrap_mpv(folder, *options):
    """Returns a PATH on which mpv has these options too, and notes each of its process IDs."""
    (folder / "bin").mkdir(exist_ok=True)
    real = shutil.which("mpv", path=os.defpath) or shutil.which("mpv")
    script = f'#!/bin/sh\necho $$ >>{shlex.quote(str(folder / "pids"))}\nexec {shlex.join([real, *options])} "$@"\n'
    (folder / "bin/mpv").write_text(script)
    (folder / "bin/mpv").chmod(0o755)
    return f"{folder / 'bin'}:{os.environ['PATH']}"


def mpv_pids(folder):
    return [int(pid) for pid in (folder / "pids").read_text().split()] if (folder / "pids").exists() else []


def is_running(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


class Ear:
    """A PulseAudio of its own, with the null sink `ear`. `heard` pairs monotonic times with a song's positions."""

    def __init__(self, folder):
        self._socket = folder / "pulse/native"
        self.env = {"PULSE_SERVER": f"unix:{self._socket}", "HOME": str(folder), "XDG_RUNTIME_DIR": str(folder)}
        self.heard, self._is_listening = [], False
        self._processes, self._thread = [], threading.Thread(target=self._listen, daemon=True)

    def __enter__(self):
        self._socket.parent.mkdir(mode=0o700)
        try:
            self._start(
                *("pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm"),
                f"--load=module-null-sink sink_name=ear rate={RATE} format=s16le norewinds=1",
                f"--load=module-native-protocol-unix socket={self._socket} auth-anonymous=1",
            )
            wait_for(lambda: self.pactl("info").returncode == 0, "PulseAudio")
            self._start("parec", "-d", "ear.monitor", f"--rate={RATE}", "--format=s16le", "--latency-msec=5")
            self._thread.start()
            wait_for(lambda: self._is_listening, "the first samples")
        except BaseException:
            self.__exit__()
            raise
        return self

    def pactl(self, *words):
        return subprocess.run(["pactl", *words], env=os.environ | self.env, capture_output=True, text=True, timeout=20)

    def _start(self, *command):
        env = os.environ | self.env
        self._processes.append(subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL))

    def _listen(self):
        data = b""
        while more := os.read(self._processes[-1].stdout.fileno(), 1 << 20):
            now, data, self._is_listening = time.monotonic(), data + more, True
            if whole := len(data) // 4 * 4:
                (sample, turns), data = struct.unpack_from("<hh", data, whole - 4), data[whole:]
                if turns:
                    self.heard.append((now, ((turns - 1) * _TURN + sample) / RATE))

    def __exit__(self, *_):
        for process in reversed(self._processes):
            process.kill()
            process.wait()
        if self._thread.is_alive():
            self._thread.join()
        for process in self._processes:
            process.stdout.close()


def numbered(seconds, step=25, song=""):
    """An FSEQ file for one pixel, whose three bytes are the frame's number, from 1."""
    data = raw_fseq([(number + 1).to_bytes(3) for number in range(round(seconds * 1000 / step))], step)
    note = struct.pack("<H2s", len(song) + 5, b"mf") + song.encode() + b"\0" if song else b""
    return data[:4] + struct.pack("<H", 28 + len(note)) + data[6:28] + note + data[28:]


class Eye(DdpSink):
    """`seen` pairs the monotonic time at which each frame of a `numbered` file came with its place in the file."""

    def __init__(self, step=25):
        self.seen, self._step = [], step / 1000
        super().__init__()

    def _read(self):
        now, number = time.monotonic(), int.from_bytes(self._source.recv(65536)[10:13])
        if number and (not self.seen or self.seen[-1][1] != (number - 1) * self._step):
            self.seen.append((now, (number - 1) * self._step))
