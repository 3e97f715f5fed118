"""One mpv process, and its JSON socket. Nothing else can reach the socket, and mpv ends when the bridge does."""

import asyncio
import contextlib
import itertools
import json
import shutil
import socket
import subprocess
import threading
from collections.abc import Callable, Sequence
from typing import Any

_ANSWER = 3.0  # seconds
_FIRST_ANSWER = 20.0  # mpv has some 200 libraries to load from a slow card
_MOST_UNSENT = 1 << 16
_LONGEST_LINE = 1 << 20


class LostError(Exception):
    """The text completes "mpv ..."."""


class Mpv:
    def __init__(
        self, options: Sequence[str], on_event: Callable[[dict[str, Any]], None], on_lost: Callable[[str], None]
    ) -> None:
        """`on_lost` is called once at most, and not after `end`."""
        self._loop, self._on_event, self._on_lost = asyncio.get_running_loop(), on_event, on_lost
        self._process: subprocess.Popen[bytes] | None = None
        self._writer: asyncio.StreamWriter | None = None
        self._asked: dict[int, asyncio.Future[Any]] = {}
        self._numbers = itertools.count(1)
        self._why_ended = ""
        self._settled, self.has_exited = asyncio.Event(), asyncio.Event()
        self._reader = self._loop.create_task(self._read(options))

    async def started(self) -> None:
        """Raises LostError."""
        await self._settled.wait()
        if self._why_ended:
            raise LostError(self._why_ended)

    def tell(self, *command: object, number: int = 0) -> None:
        if self._writer and not self._writer.is_closing():
            line = json.dumps({"command": command, "request_id": number}, ensure_ascii=False) + "\n"
            self._writer.write(line.encode(errors="surrogateescape"))  # a path's own bytes
            if self._writer.transport.get_write_buffer_size() > _MOST_UNSENT:
                self._lose("has stopped answering")

    async def ask(self, *command: object) -> Any:
        """None if mpv has no answer, as for the position between songs. Raises LostError."""
        if not self._why_ended:
            number, limit = next(self._numbers), self._loop.call_later(_ANSWER, self._lose, "has stopped answering")
            answer = self._asked[number] = self._loop.create_future()
            try:
                self.tell(*command, number=number)
                await answer
            finally:
                limit.cancel()
                del self._asked[number]
        if self._why_ended:
            raise LostError(self._why_ended)
        return answer.result()

    def end(self, why: str = "was closed") -> None:
        """It has nothing to save, and one that hangs would ignore anything gentler than a kill."""
        self._why_ended = self._why_ended or why
        if self._process:
            self._process.kill()
        if self._writer:
            self._writer.transport.abort()
        self._settled.set()
        for answer in self._asked.values():
            if not answer.done():
                answer.set_result(None)

    def _lose(self, why: str) -> None:
        if not self._why_ended:
            self.end(why)
            self._on_lost(why)

    async def _read(self, options: Sequence[str]) -> None:
        limit = self._loop.call_later(_FIRST_ANSWER, self._lose, "does not answer")
        try:
            ours, theirs = socket.socketpair()
            reader, self._writer = await asyncio.open_connection(sock=ours, limit=_LONGEST_LINE)
            threading.Thread(target=self._keep, args=(options, theirs), name="mpv", daemon=True).start()
        except (OSError, RuntimeError) as error:
            self._lose(f"cannot be started: {error}")
            self.has_exited.set()
        else:
            self.tell("client_name")
            with contextlib.suppress(OSError, ValueError):
                while not self._why_ended and (line := await reader.readline()):
                    limit.cancel()
                    self._take(json.loads(line.decode(errors="replace")))
            self._lose("has crashed" if self._settled.is_set() else "ended as soon as it was started")
            self.end()
        finally:
            limit.cancel()

    def _take(self, message: dict[str, Any]) -> None:
        self._settled.set()
        if "event" in message:
            self._on_event(message)
        elif (answer := self._asked.get(message.get("request_id", 0))) and not answer.done():
            answer.set_result(message.get("data"))

    def _keep(self, options: Sequence[str], theirs: socket.socket) -> None:
        """On a thread that lasts as long as mpv, since Linux sends the death signal when the parent thread ends."""
        with theirs:
            try:
                self._process = _spawn(options, theirs.fileno())
            except OSError as error:
                why = "is not installed" if isinstance(error, FileNotFoundError) else f"cannot be started: {error}"
                self._from_thread(lambda: self._lose(why))
        if self._process:
            if self._why_ended:
                self._process.kill()
            self._process.wait()
        self._from_thread(self.has_exited.set)

    def _from_thread(self, call: Callable[[], None]) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(call)


def _spawn(options: Sequence[str], socket_fd: int) -> subprocess.Popen[bytes]:
    if not (program := shutil.which("mpv")):
        raise FileNotFoundError
    # mpv quits by itself when the socket closes, unless it hangs.
    tied = [setpriv, "--pdeathsig", "KILL"] if (setpriv := shutil.which("setpriv")) else []
    return subprocess.Popen(
        [*tied, program, *options, f"--input-ipc-client=fd://{socket_fd}"],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=[socket_fd],
        start_new_session=True,  # or Ctrl-C would look like a crash
    )
