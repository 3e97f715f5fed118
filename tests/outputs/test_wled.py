"""Stock firmware on a pseudo-terminal. WLED's side follows its source: a queue of 256 bytes, read once it is ready."""

import math
import os
import select
import threading
import tty
import types

import pytest

from bridge.engine.plan import plan_from_text
from bridge.outputs import OutputError
from bridge.outputs.serial import greeting, link, usb
from bridge.outputs.serial.link import Link
from tests.support import decoders
from tests.support.live import wait_for
from tests.support.node import plug_into_usb
from tests.support.packets import ramp
from tests.support.simulation import as_text, one_chain

BAUD_COMMANDS = bytes(range(0xB0, 0xB8))
FRAME = (BAUD_COMMANDS * 200)[:900]
QUEUE = 256
ESPRESSIF, CH340 = 0x303A, 0x1A86


class Board:
    """Time is counted in bytes, so that no test depends on the machine's speed.

    A UART hands over one byte at a time. Native USB hands over all that was written, and the queue drops the excess.
    """

    def __init__(self, hello, answers, ready_after):
        self.fd, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.device, self.frames, self.commands = os.ttyname(self._slave), [], bytearray()
        self._hello, self._answers, self._ready_after = hello, answers, ready_after
        self._buffer, self._seen, self._closed = bytearray(), 0, False
        self._queue, self._lock, self.is_native = bytearray(), threading.Lock(), False
        self.may_read, self.dropped = math.inf, 0
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def restart(self):
        self._seen = 0
        os.write(self.fd, self._hello)

    def _run(self):
        while not self._closed:
            if select.select([self.fd], [], [], 0.02)[0]:
                self.work(0)

    def work(self, time_for_bytes):
        """Takes in all that has been written, and then has the time to read so many more bytes."""
        with self._lock:
            while select.select([self.fd], [], [], 0)[0]:
                data = os.read(self.fd, 65536 if self.is_native else 1)
                room = QUEUE - len(self._queue)
                self._queue += data[:room]
                self._seen, self.dropped = self._seen + len(data), self.dropped + len(data[room:])
                self._read()
            self.may_read += time_for_bytes
            self._read()
            if self.may_read < math.inf:
                self.may_read %= 1  # idle time is not saved up

    def _read(self):
        while self._queue and self.may_read >= 1 and self._seen >= self._ready_after:
            self._buffer.append(self._queue.pop(0))
            self.may_read -= 1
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


class Clock:
    """The link's time. It passes only in sleeps, which overrun, and the board reads no faster than `baud`."""

    def __init__(self, monkeypatch, board, baud, overruns=()):
        self.now, self._board, self._baud, self._overruns = 100.0, board, baud, iter(overruns)
        board.work(0)
        board.may_read = 0
        monkeypatch.setattr(link, "time", self)

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        seconds += next(self._overruns, 0.0001)
        self.now += seconds
        self._board.work(seconds * self._baud / 10)


def planned(board, **settings):
    patch = one_chain(pixels=300, top={"outputs": {"out": {"backend": "serial", "device": board.device, **settings}}})
    return plan_from_text(as_text(patch)).outputs["out"]


@pytest.fixture
def connect(monkeypatch, tmp_path):
    """The port is given what a USB adapter has and a pseudo-terminal lacks: opening it restarts the board."""
    boards = []

    def connect(*behaviour, has_control_lines=True, vendor=CH340, **settings):
        boards.append(board := Board(*behaviour))
        plug_into_usb(monkeypatch, tmp_path, board.device, vendor)
        board.is_native = vendor == ESPRESSIF
        monkeypatch.setattr(greeting, "_ASK_EVERY", 0.01)
        monkeypatch.setattr(Link, "resets_on_open", property(lambda _: board.restart() or has_control_lines))
        output = planned(board, **settings)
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


@pytest.mark.parametrize("baud", [115_200, 921_600])
def test_on_native_usb_wled_gets_whole_frames_at_the_pace_of_baud_and_after_a_reload(connect, monkeypatch, baud):
    board, first = connect(b"Ada\r\n", True, 20, vendor=ESPRESSIF, baud=baud)
    clock, second = Clock(monkeypatch, board, baud), planned(board, baud=baud)
    started = clock.now
    first.write(FRAME)
    assert second.take_over(first)
    second.write(FRAME)
    took = clock.now - started
    clock.sleep(1)
    assert (board.dropped, board.frames, set(board.commands)) == (0, [FRAME] * 2, {ord("v")})
    assert (2 * 906 - 128) * 10 / baud <= took <= 2 * 906 * 10 / baud
    # The wait for the pixels passes during the write, and must not be added to it.
    assert took / 2 + second.measured.settle <= 1.05 * second.timing().period


def test_a_long_oversleep_is_not_made_up_for_in_one_burst(connect, monkeypatch):
    board, output = connect(b"Ada\r\n", True, 20, vendor=ESPRESSIF)
    clock = Clock(monkeypatch, board, 115_200, overruns=[0, 0.1])
    output.write(FRAME)
    clock.sleep(1)
    assert (board.dropped, board.frames) == (0, [FRAME])


def test_packets_do_not_pile_up_in_a_driver_that_is_held_up(connect, monkeypatch):
    board, output = connect(b"Ada\r\n", True, 20, vendor=ESPRESSIF)
    clock, port, held = Clock(monkeypatch, board, 115_200), output._link._port, bytearray()
    free_at, write = clock.now + 0.05, port.write

    def unwritten(data=b""):
        held.extend(data)
        if held and clock.now >= free_at:
            write(bytes(held))
            held.clear()
        return len(held)

    monkeypatch.setattr(port, "write", unwritten)
    monkeypatch.setattr(port, "num_unwritten_bytes", unwritten)
    output.write(FRAME)
    clock.sleep(1)
    assert (board.dropped, board.frames) == (0, [FRAME])


@pytest.mark.parametrize(("vendor", "protocol"), [(CH340, "adalight"), (ESPRESSIF, "awa")])
def test_a_uart_and_hyperserial_get_a_frame_in_one_write(connect, monkeypatch, vendor, protocol):
    _, output = connect(b"Ada\nAda\n", False, 0, vendor=vendor, protocol=protocol)
    writes = []
    monkeypatch.setattr(output._link._port, "write", writes.append)
    output.write(FRAME)
    assert len(writes) == 1 and FRAME in writes[0]


@pytest.mark.parametrize(
    ("platform", "device", "listed"),
    [("win32", r"\\.\com12", "COM12"), ("darwin", "/dev/tty.usbmodem101", "/dev/cu.usbmodem101")],
)
def test_other_systems_are_asked_for_the_vendor_under_either_name_of_the_port(monkeypatch, platform, device, listed):
    ports = [types.SimpleNamespace(device="COM1", vid=CH340), types.SimpleNamespace(device=listed, vid=ESPRESSIF)]
    monkeypatch.setattr("serialx.list_serial_ports", lambda: ports)
    monkeypatch.setattr(usb, "sys", types.SimpleNamespace(platform=platform))
    assert (usb.usb_vendor(device), usb.usb_vendor("COM2")) == (ESPRESSIF, None)
