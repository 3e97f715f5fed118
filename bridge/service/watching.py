"""Reloads when the patch file changes."""

import asyncio
from pathlib import Path

from bridge.service.bridge import Bridge

_POLL = 0.25


def _signature(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


async def watch(bridge: Bridge) -> None:
    """Polls, since editors replace files in ways that change notifications miss."""
    loaded = seen = _signature(bridge.path)
    while True:
        await asyncio.sleep(_POLL)
        before, seen = seen, await asyncio.to_thread(_signature, bridge.path)
        # Unchanged between two checks, so that a file still being written is left alone.
        if seen and seen == before and seen != loaded:
            loaded = seen
            await bridge.reload()
