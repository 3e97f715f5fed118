"""What the user has set while the bridge ran, kept beside the patch for the next start."""

import asyncio
import contextlib
import json
import logging
from pathlib import Path
from time import monotonic
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bridge import files
from bridge.findings import Finding
from bridge.text import decode

log = logging.getLogger("pixelbridge")

_LARGEST = 1 << 16
_SOON = 0.1  # seconds, within which changes are saved together
# A slider or an automation must not wear the card out: after a few quick saves, there is one a minute.
_QUICK_SAVES, _SECONDS_A_SAVE = 10, 60.0
_SLIDERS = {"brightness", "volume"}


class State(BaseModel):
    """Format 1. Keys of a later release are kept as they are."""

    model_config = ConfigDict(extra="allow", frozen=True, allow_inf_nan=False)

    format: int = 1
    brightness: float = Field(default=1.0, ge=0, le=1)
    blackout: bool = False
    stopped_at: float | None = Field(default=None, ge=0, le=2**33)  # by the wall clock
    volume: float | None = Field(default=None, ge=0, le=1)
    patch_volume: float | None = None  # when that was set; a later edit of the patch has the last word
    mqtt_node: str | None = Field(default=None, pattern=r"^[a-z0-9_]{1,60}$")  # its device in Home Assistant
    mqtt_chosen_by: str | None = None


def state_file(patch: Path) -> Path:
    return patch.with_name(patch.name + ".state.json")


class Kept:
    def __init__(self, patch: Path, notices: dict[str, Finding]) -> None:
        self._path, self._notices = state_file(patch), notices
        self.state = self._saved = self._read()
        # For switches and for sliders apart, so that a flood of levels cannot hold up a blackout.
        self._paid_until = {False: 0.0, True: 0.0}
        self._timer: asyncio.TimerHandle | None = None
        self._saving: asyncio.Task[None] | None = None

    def _read(self) -> State:
        files.discard(self._path)
        try:
            with self._path.open("rb") as file:
                return State.model_validate(json.loads(decode(file.read(_LARGEST))))
        except FileNotFoundError:
            return State()
        except (OSError, ValueError, ValidationError, RecursionError) as error:
            why = error.strerror if isinstance(error, OSError) else "it is damaged"
            log.warning("cannot read %s (%s), so the master and the player start afresh", self._path, why)
            return State()

    def change(self, **values: Any) -> None:
        if (state := self.state.model_copy(update=values)) != self.state:
            self.state = state
            self._plan()

    def _is_only_sliders(self) -> bool:
        return self.state.model_dump(exclude=_SLIDERS) == self._saved.model_dump(exclude=_SLIDERS)

    def _plan(self) -> None:
        loop = asyncio.get_running_loop()
        wait = max(_SOON, self._paid_until[self._is_only_sliders()] - _QUICK_SAVES * _SECONDS_A_SAVE - monotonic())
        if not self._saving and not (self._timer and self._timer.when() <= loop.time() + wait):
            if self._timer:
                self._timer.cancel()
            self._timer = loop.call_later(wait, self._begin_saving)

    def _begin_saving(self) -> None:
        self._timer, self._saving = None, asyncio.create_task(self._save_and_go_on())

    async def _save_and_go_on(self) -> None:
        await self._save()
        self._saving = None
        if self.state != self._saved:
            self._plan()

    async def _save(self) -> None:
        if (state := self.state) == self._saved:
            return
        kind = self._is_only_sliders()
        self._paid_until[kind] = max(self._paid_until[kind], monotonic()) + _SECONDS_A_SAVE
        try:
            await asyncio.to_thread(files.replace, self._path, state.model_dump_json(indent=1).encode() + b"\n")
        except OSError as error:
            message = f"the master, the blackout and a stop will not outlast a restart: {self._path}: {error.strerror}"
            if "kept" not in self._notices:
                log.warning("%s", message)
            self._notices["kept"] = Finding("cannot_keep", None, message, "let the bridge write to the patch's folder")
        else:
            self._saved = state
            self._notices.pop("kept", None)

    async def close(self) -> None:
        if self._saving:
            with contextlib.suppress(asyncio.CancelledError):
                await self._saving
        if self._timer:
            self._timer.cancel()
        await self._save()
