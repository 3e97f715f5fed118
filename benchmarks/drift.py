"""How far the lights are from a long song, on a sound clock that runs fast: python -m benchmarks.drift --minutes 60

A running bridge plays a file whose frames carry their own numbers. mpv plays to its null device, which takes samples
faster than the machine's clock says. This program asks mpv for its position over a socket of its own.
"""

import argparse
import json
import socket
import sys
import tempfile
import time
import wave
from pathlib import Path

import numpy as np

from tests.support.live import LiveBridge, on, wait_for
from tests.support.simulation import one_chain
from tests.support.sound import Eye, numbered, wrap_mpv

STEP_MS, RATE = 25, 8000
Readings = list[tuple[float, float]]  # a monotonic time, and the position then


def write_silence(path: Path, seconds: float) -> None:
    with wave.open(str(path), "wb") as song:
        song.setparams((1, 1, RATE, 0, "NONE", ""))
        song.writeframes(b"\x80" * round(seconds * RATE))


def listen(address: Path, until: float) -> Readings:
    heard: Readings = []
    with socket.socket(socket.AF_UNIX) as link:
        link.settimeout(10)
        link.connect(str(address))
        replies = (reply for reply in map(json.loads, link.makefile("rb")) if "event" not in reply)
        while not heard or heard[-1][1] < until:
            asked_at = time.monotonic()
            link.sendall(b'{"command": ["get_property", "audio-pts"]}\n')
            if (position := next(replies).get("data")) is None:
                sys.exit("the song has stopped")
            if (now := time.monotonic()) - asked_at < 0.002:
                heard.append(((asked_at + now) / 2, position))
            time.sleep(0.1)
    return heard


def measure(folder: Path, seconds: float, speed: float) -> tuple[Readings, Readings]:
    (folder / "long.fseq").write_bytes(numbered(seconds + 5, STEP_MS))
    write_silence(folder / "long.wav", seconds + 5)
    path = wrap_mpv(folder, "--ao=null", f"--ao-null-speed={speed}", f"--input-ipc-server={folder / 'mpv'}")
    with Eye(STEP_MS) as eye:
        patch = on(eye, one_chain(top={"player": {"folder": str(folder), "sound": True}}))
        bridge = LiveBridge(patch, folder, env={"PATH": path})
        try:
            bridge.wait_for_log("ready")
            bridge.request("POST", "/api/play", {"files": ["long"]})
            wait_for(lambda: len(eye.seen) > 10, "the lights")
            return listen(folder / "mpv", seconds), list(eye.seen)
        finally:
            bridge.stop()


def report(heard: Readings, seen: Readings) -> bool:
    (heard_at, positions), (seen_at, places) = np.array(heard).T, np.array(seen).T
    inside = (seen_at >= heard_at[0]) & (seen_at <= heard_at[-1])
    places, late = places[inside], (np.interp(seen_at, heard_at, positions) - places)[inside] * 1e3
    gain = np.polyfit(heard_at - heard_at[0], positions, 1)[0] - 1
    print(f"The sound ran {gain * 1e6:.0f} ppm fast, and gained {gain * (heard_at[-1] - heard_at[0]) * 1e3:.0f} ms.")
    print(f"{len(late)} frames came, and {round(np.ptp(places) * 1e3 / STEP_MS) + 1 - len(late)} were left out.")
    print("Lights behind the sound, in ms:\nup to minute  median     1 %    99 %   worst")
    stretches = list(zip(np.array_split(places, 6), np.array_split(late, 6), strict=True))
    for where, part in stretches:
        figures = (*np.percentile(part, (50, 1, 99)), max(part, key=abs))
        print(f"{where[-1] / 60:12.1f}" + "".join(f"{figure:8.1f}" for figure in figures))
    return all(abs(np.median(part)) < STEP_MS for _, part in stretches)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--speed", type=float, default=1.001, help="of the sound's clock")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        return int(not report(*measure(Path(folder), args.minutes * 60, args.speed)))


if __name__ == "__main__":
    sys.exit(main())
