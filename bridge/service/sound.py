"""Plays songs through mpv, and tells where in the song the listener is. Trouble here never stops the pixels."""

import asyncio
import contextlib
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any

from bridge.findings import Finding
from bridge.patch.player import SoundSettings
from bridge.player.folder import own_file
from bridge.player.fseq import FseqError
from bridge.service.mpv import LostError, Mpv
from bridge.text import printable, quoted

HOW_TO_INSTALL = "run `sudo apt install --no-install-recommends mpv`"

_FORMATS = "mp3,ogg,mov,wav,w64,aiff,flac,aac,asf,au,matroska"
_OPTIONS = (
    *("--no-config", "--no-terminal", "--idle=yes", "--no-video", "--no-sub", "--resume-playback=no"),
    *("--load-scripts=no", "--ytdl=no", "--osc=no", "--load-stats-overlay=no", "--load-osd-console=no"),
    # mpv goes by a file's content, not its name. These leave it no format that leads to another file or an address.
    *("--demuxer=lavf", f"--demuxer-lavf-o=format_whitelist=[{_FORMATS}],protocol_whitelist=none"),
    *("--access-references=no", "--autoload-files=no"),
    *("--audio-fallback-to-null=no", "--audio-client-name=pixelbridge", "--hr-seek=yes"),
    "--gapless-audio=no",  # or a song would end while its tail is still to be heard
    "--demuxer-max-bytes=4MiB",
    "--demuxer-max-back-bytes=0",
)
# Any other must be in mpv's list: some drivers fall back from a wrong name, and an ALSA name can hold a command.
_UNLISTED_DEVICE = re.compile(r"default|alsa/(plug)?hw:[\w=,-]+")
_WORTH_NAMING = re.compile(r"alsa/plughw:|(?!alsa/)\w+/")  # ALSA also lists a dozen plug-ins

_FIRST_POLL, _POLL = 0.005, 0.2
_PROMPT = 0.01  # an answer that took longer does not tell when it was true
_MOST_SLOW = 5  # in a row; then one is better than none
_LONGEST_START, _LONGEST_STALL = 10.0, 3.0
_LONGEST_BACK_OFF = 30.0
_HEALTHY = 60.0  # seconds of life after which mpv's earlier failures are forgotten


@dataclass
class _Entry:
    """What mpv has told of the file that it took up last."""

    number: int | None = None
    has_begun: bool = False
    ending: dict[str, Any] | None = None


class Sound:
    """Made and called on the event loop. No method blocks or raises, and none calls back before it returns."""

    def __init__(
        self,
        settings: SoundSettings,
        volume: float,
        on_heard: Callable[[float, float], None],
        on_silent: Callable[[], None],
    ) -> None:
        """`on_heard` gets a position and the monotonic time at which it was heard, `on_silent` the end of those."""
        self.fault: Finding | None = None
        self._device, self._volume, self._on_heard, self._on_silent = settings.device, volume, on_heard, on_silent
        self._mpv: Mpv | None = None
        self._entry = _Entry()
        self._news = asyncio.Event()
        self._song: asyncio.Task[None] | None = None
        self._restart: asyncio.TimerHandle | None = None
        self._started_at = self._not_before = self._back_off = 0.0
        self._is_closed = False
        self._prepare()

    def play(self, path: Path, seconds: float) -> None:
        self.stop()
        if not self._is_closed:
            self._song = asyncio.create_task(self._play(path, max(0.0, seconds)))

    def stop(self) -> None:
        song, self._song = self._song, None
        if song:
            song.cancel()
        if song and self._mpv:
            self._mpv.tell("stop")

    def set_volume(self, volume: float) -> None:
        self._volume = volume
        if self._mpv:
            self._mpv.tell("set", "volume", f"{min(max(volume, 0), 1) * 100:.2f}")

    async def close(self) -> None:
        self._is_closed = True
        self.stop()
        self._preparing.cancel()
        if self._restart:
            self._restart.cancel()
        if mpv := self._mpv:
            self._drop()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(mpv.has_exited.wait(), 1)

    def _prepare(self) -> None:
        self._not_before = 0.0
        self._preparing = asyncio.create_task(self._ready())

    async def _ready(self) -> Mpv | None:
        """None, with a fault, if there is no mpv that has the device."""
        if sys.platform == "win32":
            self._report("songs cannot be played on Windows", "remove `sound`")
            return None
        if not self._mpv and monotonic() >= self._not_before:
            device = "auto" if self._device == "default" else self._device.replace("\0", "")
            self._entry, self._started_at = _Entry(), monotonic()
            self._mpv = Mpv([*_OPTIONS, f"--audio-device={device}"], self._take_event, self._lose)
        with contextlib.suppress(LostError):
            if mpv := self._mpv:
                await mpv.started()
                return mpv if await self._has_device(mpv) else None
        return None

    async def _has_device(self, mpv: Mpv) -> bool:
        if _UNLISTED_DEVICE.fullmatch(self._device):
            return True
        names = [device["name"] for device in await mpv.ask("get_property", "audio-device-list") or ()]
        if self._device not in names:
            known = ", ".join(quoted(name, 100) for name in [*filter(_WORTH_NAMING.match, names)][:8])
            self._lose_device("is not there", f"plug it in, or use 'default'{' or one of ' * bool(known)}{known}")
        return self._device in names

    async def _play(self, path: Path, seconds: float) -> None:
        try:
            real = await asyncio.to_thread(own_file, path)
            if mpv := await self._ready():
                await self._follow(mpv, await self._load(mpv, real, seconds), path.name, seconds)
        except FseqError as error:
            self._report(f"the song {quoted(path.name, 200)} {error}", "upload the song itself")
        except LostError:
            pass  # it was reported when it was lost
        if self._song is asyncio.current_task():  # a callback may have started another
            self._song = None
            self._on_silent()

    async def _load(self, mpv: Mpv, path: Path, seconds: float) -> int:
        self.set_volume(self._volume)
        # Not as an option of loadfile, whose arguments differ between releases.
        mpv.tell("set", "start", f"{seconds:.6f}" if seconds else "none")
        return int((await mpv.ask("loadfile", str(path)) or {}).get("playlist_entry_id", -1))

    async def _follow(self, mpv: Mpv, number: int, name: str, start: float) -> None:
        last: float | None = None
        moved_at, told_at, slow_answers = monotonic(), None, 0
        while not (self._entry.number == number and self._entry.ending):
            self._news.clear()
            is_ours, asked_at = self._entry.number == number and self._entry.has_begun, monotonic()
            position = await mpv.ask("get_property", "audio-pts")
            now, pause = monotonic(), _FIRST_POLL
            if is_ours and isinstance(position, float):
                if last is not None and position > max(last, start):
                    moved_at, slow_answers = now, slow_answers + 1
                    if now - asked_at < _PROMPT or slow_answers > _MOST_SLOW:
                        self.fault, told_at, slow_answers, pause = None, now, 0, _POLL
                        self._on_heard(position, (asked_at + now) / 2)
                last = position
            if now - moved_at > (_LONGEST_STALL if told_at else _LONGEST_START):
                self._lose_device("has stopped taking sound", "check its cable")
                return
            if pause == _POLL and not await self._has_device(mpv):  # a sound server would move the song elsewhere
                return
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await self._news.wait()
        self._judge_ending(name, is_from_start=not start)

    def _judge_ending(self, name: str, is_from_start: bool) -> None:
        why = str((self._entry.ending or {}).get("file_error", ""))
        if "audio output" in why:
            fix = "plug it in, close other programs that play sound, or name another from `mpv --audio-device=help`"
            self._lose_device("cannot be opened", fix)
        elif why and (is_from_start or "no audio or video data" not in why):  # the lights may outlast the song
            message = f"the song {quoted(name, 200)} cannot be played: {printable(why[:100])}"
            self._report(message, "save it again as an MP3 or a WAV file, and upload that")

    def _take_event(self, event: dict[str, Any]) -> None:
        match event["event"]:
            case "start-file":
                self._entry = _Entry(event.get("playlist_entry_id"))
            case "playback-restart":
                self._entry.has_begun = True
            case "end-file":
                self._entry.ending = event
            case _:
                return
        self._news.set()

    def _report(self, message: str, fix: str, *keys: str) -> None:
        self.fault = Finding("no_sound", message, message, fix, ("player", "sound", *keys))

    def _lose_device(self, what: str, fix: str) -> None:
        """mpv lists ALSA's cards only once, so the next song gets a new mpv."""
        self._report(f"the sound device {quoted(self._device, 100)} {what}", fix, "device")
        self._drop()

    def _lose(self, why: str) -> None:
        self._drop()
        if why == "is not installed":
            self._report(f"mpv {why}, so the songs are not played", f"{HOW_TO_INSTALL}; the next song will use it")
            return
        self._report(f"mpv {why}", "it is started again for the next song; if this goes on, try the song in mpv itself")
        self._back_off = 0.0 if monotonic() - self._started_at > _HEALTHY else self._back_off
        self._not_before = monotonic() + self._back_off
        if self._restart:
            self._restart.cancel()
        self._restart = asyncio.get_running_loop().call_later(self._back_off, self._prepare)
        self._back_off = min(max(1.0, 2 * self._back_off), _LONGEST_BACK_OFF)

    def _drop(self) -> None:
        mpv, self._mpv = self._mpv, None
        if mpv:
            mpv.end()
        self._news.set()
