"""Live pixels for the page. The browser asks for each picture, so a stuck or absent one costs nothing."""

import asyncio
import contextlib
import json
import struct
from collections import Counter
from typing import Any

from aiohttp import WSMsgType, web

from bridge.mapping.display import displayed
from bridge.mapping.layout import source_pixels, wire_order
from bridge.mapping.patterns import probes
from bridge.patch import Chain, Patch, Place, Segment
from bridge.service.bridge import Bridge
from bridge.web.guard import RefusedError

MAX_VIEWERS = 16
_INTERVAL = 1 / 25
_MAX_PICTURE = 256 * 1024
_PATIENCE = 20.0  # seconds for a viewer to ask again, or to take its picture


def layout(bridge: Bridge) -> dict[str, Any]:
    plan, chains = bridge.plan, []
    copies = Counter(chain.place for chain in plan.patch.chains)
    for chain in plan.patch.chains:
        order = wire_order(chain, chain.segments[0], plan.outputs[chain.output].far_end_reorders)
        chains.append(
            {
                "name": chain.name,
                "order": order,
                "probes": probes(chain.colours),
                "order_at": _order_at(plan.patch, chain),
                "copies": copies[chain.place],
                "parts": _parts(chain),
            }
        )
    return {"chains": chains}


def _order_at(patch: Patch, chain: Chain) -> list[Place]:
    """Where the file must change for the chain to get another colour order."""
    written = patch.document.data["chains"][chain.place[1]].get("segments") or ()
    own = [(*chain.place, "segments", number, "order") for number, item in enumerate(written) if item.get("order")]
    return [(*chain.place, "order"), *own]


def _parts(chain: Chain) -> list[dict[str, Any]]:
    """Matrices, and the strips between them."""
    parts: list[dict[str, Any]] = []
    for segment in chain.segments:
        if segment.matrix:
            parts.append(_matrix(segment, segment.matrix.width))
            continue
        if not parts or "cells" in parts[-1]:
            parts.append({"start": segment.start, "pixels": 0, "skipped": []})
        parts[-1]["pixels"] += segment.pixels
        if not segment.sources:
            parts[-1]["skipped"].append([segment.start, segment.pixels])
    return parts


def _matrix(segment: Segment, columns: int) -> dict[str, Any]:
    cells = source_pixels(segment).tolist()
    return {
        "start": segment.start,
        "pixels": segment.pixels,
        "columns": columns,
        "cells": cells,
        "skipped": [],
    }


class Preview:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        self.viewers: set[asyncio.BaseTransport] = set()
        self._plan: object = None
        self._places: list[tuple[str, int]] = []  # of each chain: its output, and its position there

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        if len(self.viewers) >= MAX_VIEWERS or request.transport is None:
            raise RefusedError(503, f"the limit of {MAX_VIEWERS} viewers is reached")
        transport = request.transport
        socket = web.WebSocketResponse(compress=False, max_msg_size=32 * 1024)
        self.viewers.add(transport)
        try:
            await socket.prepare(request)
            with contextlib.suppress(TimeoutError, ConnectionError, ValueError, TypeError, RecursionError):
                while await self._answer(socket):
                    await asyncio.sleep(_INTERVAL)
        finally:
            self.viewers.discard(transport)
            if socket.prepared:
                transport.abort()
        return socket

    async def _answer(self, socket: web.WebSocketResponse) -> bool:
        async with asyncio.timeout(_PATIENCE):
            message = await socket.receive()
            if message.type == WSMsgType.TEXT:
                await socket.send_bytes(self._picture(json.loads(message.data)[:256]))
        return message.type == WSMsgType.TEXT

    def _picture(self, numbers: list[int]) -> bytes:
        """For each chain asked for: its number, its size, and its RGB bytes."""
        plan, pipelines = self._bridge.plan, self._bridge.engine.pipelines
        if plan is not self._plan:
            positions = {chain.name: at for output in plan.outputs.values() for at, chain in enumerate(output.chains)}
            self._plan, self._places = (
                plan,
                [(chain.output, positions[chain.name]) for chain in plan.patch.chains],
            )
        parts, size = [], 0
        for number in numbers:
            if 0 <= number < len(self._places) and size < _MAX_PICTURE:
                output, at = self._places[number]
                pixels = displayed(plan.patch.chains[number], pipelines[output].chain_pixels(at))
                parts += [struct.pack("<II", number, len(pixels)), pixels]
                size += len(pixels)
        return b"".join(parts)
