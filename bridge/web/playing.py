"""The routes that say what the player plays."""

import asyncio
from time import monotonic
from typing import Annotated, Literal

from aiohttp import web
from pydantic import BaseModel, BeforeValidator, Field

from bridge.patch.fields import one_or_many
from bridge.player import fseq
from bridge.player.decision import Item
from bridge.player.folder import MOST_FILES, Folder
from bridge.player.fseq import FseqError
from bridge.service.bridge import Bridge
from bridge.service.playing import Playing
from bridge.text import quoted
from bridge.web.guard import RefusedError
from bridge.web.requests import body


class _Play(BaseModel):
    files: Annotated[list[str], BeforeValidator(one_or_many)] = Field(default=[], max_length=MOST_FILES)
    loop: bool = False


class _Control(BaseModel):
    action: Literal["next", "previous", "pause", "continue"] | None = None
    seconds: float | None = Field(default=None, ge=0, le=86_400)
    volume: float | None = Field(default=None, ge=0, le=1)


def playing_of(bridge: Bridge) -> Playing:
    if bridge.playing is None:
        raise RefusedError(409, "the player is off; add `player: true` to the patch")
    return bridge.playing


def _found(folder: Folder, wanted: list[str]) -> list[str]:
    """Of several files, a bad one is passed over with a finding. A single one is refused."""
    names = []
    for name in wanted:
        if (found := folder.find(name)) is None:
            raise RefusedError(404, f"there is no sequence {quoted(name, 200)}")
        names.append(found)
    for name in names if len(names) == 1 else ():
        try:
            with folder.open(name) as file:
                fseq.read_header(file)
        except FseqError as error:
            raise RefusedError(422, f"{quoted(name, 200)} {error}") from None
    return names


class PlayRoutes:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/play", self._play),
            web.delete("/api/play", self._stop),
            web.post("/api/player", self._control),
        ]

    def _state(self) -> web.Response:
        playing_of(self._bridge).wake()
        return web.json_response(playing_of(self._bridge).status())

    async def _play(self, request: web.Request) -> web.Response:
        asked = await body(request, _Play)
        player = playing_of(self._bridge).player
        item = Item.named(player.settings, asked.files[0]) if len(asked.files) == 1 else None
        if item and item.colour:  # `red` means red.fseq if there is one
            is_named = not await asyncio.to_thread(lambda: player.folder.find(item.play))
        else:
            is_named = bool(item and player.settings.playlist_named(item.play))
        if item and is_named:
            player.request(item._replace(loops=asked.loop))
        elif names := await asyncio.to_thread(_found, player.folder, asked.files):
            playing_of(self._bridge).player.play(names, asked.loop)
        else:
            playing_of(self._bridge).player.resume(monotonic())
        return self._state()

    async def _stop(self, request: web.Request) -> web.Response:
        playing_of(self._bridge).player.stop(monotonic())
        return self._state()

    async def _control(self, request: web.Request) -> web.Response:
        asked, playing = await body(request, _Control), playing_of(self._bridge)
        if asked.volume is not None and playing.volume is None:
            raise RefusedError(409, "there is no sound; add `sound: true` under `player`")
        if (asked.action or asked.seconds is not None) and not playing.player.can_move:
            raise RefusedError(409, "the bridge is not playing a file of its own")
        if asked.volume is not None:
            playing.set_volume(asked.volume)
        if asked.action in ("next", "previous") or asked.seconds is not None:
            playing.player.move({"next": 1, "previous": -1}.get(asked.action or "", 0), asked.seconds or 0.0)
        if asked.action in ("pause", "continue"):
            playing.player.deck.pause(asked.action == "pause", monotonic())
        return self._state()
