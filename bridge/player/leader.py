"""What a MultiSync master sends, in the order and at the frames that FPP does."""

from collections.abc import Callable, Hashable

from bridge.player.feed import Cue
from bridge.protocols import fpp

_FIRST_SYNC, _QUICK_UNTIL, _QUICK_STEP, _STEP = 3, 31, 4, 10  # frames


class Leader:
    def __init__(self, send: Callable[[bytes], None]) -> None:
        self._send = send
        self._open: tuple[Hashable, Cue] | None = None
        self._may_start, self._is_blank = False, True
        self._sync_at = 0  # a frame's number

    def _tell(self, action: fpp.Action, cue: Cue, frame: int = 0) -> None:
        seconds = frame * cue.file.step / 1000
        self._send(fpp.playback(fpp.Sync(action, cue.picture.name, frame, seconds)))
        if cue.file.song:
            self._send(fpp.playback(fpp.Sync(action, cue.file.song, 0, seconds), is_media=True))

    def show(self, showing: Hashable, cue: Cue, is_running: bool, is_new_frame: bool) -> None:
        """`showing` changes whenever a file begins or jumps. In its middle, followers join by the first sync."""
        number = cue.picture.number
        if self._open is None or self._open[0] != showing:
            self.stop()
            self._open, self._may_start, self._is_blank = (showing, cue), number < _FIRST_SYNC, False
            self._sync_at = _FIRST_SYNC
            if self._may_start:
                self._tell("open", cue)
        if is_running and self._may_start:
            self._may_start = False
            self._tell("start", cue)
        if is_running and is_new_frame and number >= self._sync_at:
            self._sync_at = number + (_QUICK_STEP if number < _QUICK_UNTIL else _STEP)
            self._tell("sync", cue, number)

    def stop(self) -> None:
        if self._open:
            self._tell("stop", self._open[1])
        self._open = None

    def blank(self) -> None:
        """Nothing follows."""
        self.stop()
        if not self._is_blank:
            self._is_blank = True
            self._send(fpp.BLANK_PACKET)
