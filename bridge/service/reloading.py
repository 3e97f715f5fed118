"""Asks a running bridge to reload, and hears how it went, which a signal cannot tell."""

import asyncio
import contextlib
import hashlib
import os
import re
import socket
import struct
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path

APPLIED = "applied"
_PATIENCE = 60.0
_CREDENTIALS = struct.Struct("iII")  # pid, uid, gid


def _mark(patch: Path) -> str:
    """By the link's own name, if it is one: it may have been pointed at another file."""
    name = os.fsencode(patch.absolute().parent.resolve() / patch.name)
    return hashlib.sha256(name).hexdigest()[:32]


async def serve(patch: Path, reload: Callable[[], Awaitable[object]]) -> None:
    """For root and the bridge's own user, as with a signal. Runs until it is cancelled."""
    if sys.platform == "linux":
        loop = asyncio.get_running_loop()
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as listener:  # SIGHUP works without it
            listener.bind(f"\0pixelbridge-reload-{os.getpid()}-{_mark(patch)}")
            listener.listen()
            listener.setblocking(False)
            while True:
                with contextlib.suppress(ConnectionError), (await loop.sock_accept(listener))[0] as asker:
                    peer = asker.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
                    allowed = _CREDENTIALS.unpack(peer)[1] in (0, os.geteuid())
                    reply = str(await reload() or APPLIED) if allowed else ""
                    asker.send(reply.encode(errors="replace")[:32_000])
    await asyncio.Future()


def ask(bridge: Path | int) -> str:
    """By its patch or process ID. Returns APPLIED, or why it was refused; nothing if this user may not ask."""
    if sys.platform != "linux":
        raise ConnectionRefusedError
    wanted = rf"{bridge}-\w+" if isinstance(bridge, int) else rf"\d+-{_mark(bridge)}"
    if not (found := re.search(f"@(pixelbridge-reload-{wanted})", Path("/proc/net/unix").read_text(errors="replace"))):
        raise ConnectionRefusedError
    with socket.socket(socket.AF_UNIX) as sock:
        sock.settimeout(_PATIENCE)
        sock.connect(f"\0{found[1]}")
        return b"".join(iter(lambda: sock.recv(65536), b"")).decode(errors="replace")
