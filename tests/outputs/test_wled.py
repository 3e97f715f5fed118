"""Stock firmware on a pseudo-terminal. WLED's side follows its source: 256 bytes of buffer, read once it is ready."""

import os
import select
import threading
import tty

import pytest

from bridge.engine.plan import plan_from_text
from bridge.outputs import OutputError
from bridge.outputs.serial import greeting
from bridge.outputs.serial.link import Link
from tests.support import decoders
from tests.support.live import wait_for
from tests.support.packets import ramp
from tests.support.simulation import as_text, one_chain

BAUD_COMMANDS = bytes(range(0xB0, 0xB8))
FRAME = (BAUD_COMMANDS * 200)[:900]


class Board:
    """Time is counted in bytes received, so that no test depends on the machine's speed."""

    def __init__(self, hello, answers, ready_after):
        self.fd, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.device, self.frames, self.commands = os.ttyname(self._slave), [], bytearray()
        self._hello, self._answers, self._ready_after = hello, answers, ready_after
        self._buffer, self._seen, self._closed = bytearray(), 0, False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def restart(self):
        self._seen = 0
        os.write(self.fd, self._hello)

    def _run(self):
        while not self._closed:
            if select.select([self.fd], [], [], 0.02)[0]:
                data, was_starting = os.read(self.fd, 65536), self._seen < self._ready_after
                self._buffer += data[: 256 - len(self._buffer)] if was_starting else data
                self._seen += len(data)
                if self._seen >= self._ready_after:
                    self._parse()

    def _parse(self):
        while self._buffer:
            if self._buffer[:1] != b"A":
                self.commands.append(self._buffer.pop(0))
                if self.commands[-1:] == b"v" and self._answers:
                    os.write(self.fd, b"WLED 2412100\r\n")
            elif (frame := decoders.adalight(self._buffer)) is None:
                return
            else:
                self.frames.append(frame)

    def close(self):
        self._closed = True
        self._thread.join()
        os.close(self.fd)
        os.close(self._slave)


@pytest.fixture
def connect(monkeypatch):
    """The port is given what a USB adapter has and a pseudo-terminal lacks: opening it restarts the board."""
    boards = []

    def connect(*behaviour, has_control_lines=True):
        boards.append(board := Board(*behaviour))
        monkeypatch.setattr(greeting, "_ASK_EVERY", 0.01)
        monkeypatch.setattr(Link, "resets_on_open", property(lambda _: board.restart() or has_control_lines))
        patch = one_chain(pixels=300, top={"outputs": {"out": {"backend": "serial", "device": board.device}}})
        output = plan_from_text(as_text(patch)).outputs["out"]
        output.open()
        boards.append(output)
        return board, output

    yield connect
    for thing in boards[::-1]:
        thing.close()


def test_wled_gets_no_pixels_between_its_greeting_and_its_answer(connect):
    board, output = connect(b"\xfe\x00boot\r\nAda\r\n", True, 20)
    output.write(FRAME)
    assert wait_for(lambda: board.frames) == [FRAME] and set(board.commands) == {ord("v")}


def test_a_wled_that_restarts_is_reported_and_waited_for_again(connect):
    board, output = connect(b"Ada\r\n", True, 20)
    board.restart()
    wait_for(lambda: output._link._port.num_unread_bytes() >= 5)
    with pytest.raises(OutputError, match="has restarted"):
        wait_for(lambda: output.write(FRAME))
    output.close()
    board.frames.clear()
    output.open()
    output.write(ramp(900))
    assert wait_for(lambda: board.frames) == [ramp(900)] and set(board.commands) == {ord("v")}


def test_on_a_pseudo_terminal_a_greeting_also_starts_the_wait(connect, monkeypatch):
    monkeypatch.setattr(greeting, "_FIRST_LISTEN", 20)
    board, output = connect(b"Ada\r\n", True, 20, has_control_lines=False)
    output.write(FRAME)
    assert wait_for(lambda: board.frames) == [FRAME] and set(board.commands) == {ord("v")}


@pytest.mark.parametrize("hello", [b"", b"Ada\n", b"Ada\nAda\n"], ids=["silent", "once", "repeating"])
def test_plain_adalight_works_without_answering_and_may_greet_again(connect, monkeypatch, hello):
    monkeypatch.setattr(greeting, "_BOOT_TIME", 0.2)
    monkeypatch.setattr(greeting, "_WLED_START_TIME", 600 if hello.count(b"Ada") > 1 else 0.2)
    board, output = connect(hello, False, 0)
    for count in (1, 2):
        output.write(FRAME)
        wait_for(lambda count=count: board.frames == [FRAME] * count)
        board.restart()
