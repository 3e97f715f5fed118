"""`pixelbridge flash` with the real esptool, against a simulated ROM loader and then the emulated chip."""

import contextlib
import fcntl
import os
import re
import select
import signal
import subprocess
import sys
import types
from pathlib import Path

import pytest

from bridge.cli import main
from bridge.engine.plan import plan_from_text
from tests.firmware import rom_loader
from tests.firmware.board import IMAGE, Board
from tests.firmware.chip import Chip
from tests.support import needs
from tests.support.live import wait_for
from tests.support.simulation import as_text, one_chain


@contextlib.contextmanager
def flashing(port, answer, *options, module="tests.firmware.patient_bridge"):
    needs.module("esptool")
    command = [sys.executable, "-m", module, "flash", port, *options]
    with subprocess.Popen(
        command, text=True, **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    ) as process:
        process.stdin.write(answer)
        process.stdin.close()
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def board():
    with contextlib.closing(Board(image=None)) as made:
        yield made


def test_it_asks_writes_the_image_greets_the_node_and_prints_a_patch_that_loads(board):
    rom = rom_loader.RomLoader(board.fd)
    with flashing(board.output["device"], "y\n") as process:
        board.heard = wait_for(lambda: rom.serve() or process.poll() is not None)
        board.chip = Chip(bytes(rom.flash))
        board.exchange()
        text = process.stdout.read()
        assert process.wait() == 0
    assert rom.flash.startswith(IMAGE) and "100" in text
    assert (
        text.index("ESP32-C3") < text.index("not yet on a real chip") < text.index("[y/N]") < text.index("native USB")
    )
    assert "1646 RGB pixels in all at 40 frames/s" in text  # on each line, 25 ms less a reset, at 30 us a pixel
    plan = plan_from_text(text[text.index("outputs:") :])
    assert [chain.gpio for chain in plan.patch.chains] == [4, 5] and plan.warnings == ()
    assert plan.outputs["node"].settings.model_dump(exclude_unset=True) == board.output


@pytest.mark.parametrize(
    ("chip", "answer", "words"),
    [("esp32c3", "", "add --yes"), ("esp32s3", "y\n", "idf.py set-target esp32s3"), ("esp32c6", "y\n", "stock WLED")],
)
def test_nothing_is_written_without_a_yes_or_to_another_chip(board, chip, answer, words):
    rom = rom_loader.RomLoader(board.fd, chip)
    with flashing(board.output["device"], answer) as process:
        wait_for(lambda: process.poll() is not None, doing=rom.serve)
        assert process.returncode == 1 and words in process.stderr.read()
        assert rom.has_left == (chip != "esp32c6")  # for which esptool has no watchdog reset
    assert rom.flash.startswith(b"old firmware")


@pytest.mark.parametrize(
    ("chip", "lock", "options"),
    [
        ("esp32c3", "secure boot", ["--yes"]),
        ("esp32c3", "flash encryption", []),
        ("esp32c3", "secure download mode", []),
        pytest.param("esp32s3", "secure boot", [], marks=pytest.mark.largest),
    ],
)
def test_a_locked_board_is_refused_before_any_question(board, chip, lock, options):
    rom = rom_loader.RomLoader(board.fd, chip, lock)
    with flashing(board.output["device"], "y\n", *options) as process:
        wait_for(lambda: process.poll() is not None or not rom.flash.startswith(b"old"), doing=rom.serve)
        assert rom.flash.startswith(b"old firmware") and process.returncode == 1
        text, errors = process.stdout.read(), process.stderr.read()
    assert f"locked by its maker ({lock} is on), and nothing was written" in errors and "[y/N]" not in text
    assert rom.has_left == (lock != "secure download mode") and "press RESET" in text


@pytest.mark.largest
def test_a_chip_that_stays_in_its_loader_is_started_by_the_watchdog():
    with contextlib.closing(Board("uart")) as board:
        rom = rom_loader.RomLoader(board.fd)
        with flashing(board.output["device"], "", "--yes", module="bridge") as process:
            wait_for(lambda: rom.has_left or process.poll() is not None, doing=rom.serve)
            assert rom.has_left and rom.flash.startswith(IMAGE)
            while process.poll() is None:
                if select.select([board.fd], [], [], 0.02)[0] or board.heard:
                    board.exchange()
            text = process.stdout.read()
            assert process.returncode == 0 and "answers on its UART" in text
        # What is offered is what `check` then allows.
        offered = int(re.search(r"(\d+) RGB pixels in all at 40 frames/s", text)[1])
        rates = [
            plan_from_text(as_text(one_chain("ddp", pixels, {"outputs": {"out": board.output}}, repeat=2)))
            .outputs["out"]
            .timing()
            .max_fps
            for pixels in (offered // 2, offered // 2 + 1)
        ]
    assert rates[0] >= 40 > rates[1]


def test_a_cable_that_is_pulled_is_named(tmp_path):
    board, port = Board(image=None), tmp_path / "ttyACM0"
    port.symlink_to(board.output["device"])  # esptool opens it again, when another test may have that number
    rom = rom_loader.RomLoader(board.fd)
    with flashing(port, "", "--yes") as process:
        wait_for(lambda: rom.last_command == rom_loader.BEGIN or not rom.flash.startswith(b"old"), doing=rom.serve)
        port.unlink()
        board.close()
        errors = process.stderr.read()
        assert process.wait() == 1 and f"{port} was unplugged" in errors and "Traceback" not in errors


def test_an_interruption_is_a_failure(board):
    rom = rom_loader.RomLoader(board.fd)
    with flashing(board.output["device"], "", "--yes") as process:
        wait_for(lambda: not rom.flash.startswith(b"old"), doing=rom.serve)
        process.send_signal(signal.SIGINT)
        assert "run this again" in process.stderr.read() and process.wait() == 1


def test_a_port_that_is_in_use_forbidden_missing_or_no_port_is_named(board, capsys, monkeypatch, tmp_path):
    needs.module("esptool")

    def complaint(port):
        assert main(["flash", str(port)]) == 1
        return capsys.readouterr().err

    with Path(board.output["device"]).open("rb") as bridge:
        fcntl.flock(bridge, fcntl.LOCK_EX)
        assert "systemctl stop pixelbridge" in complaint(board.output["device"])
    (tmp_path / "file").write_text("precious")
    assert "does not exist" in complaint(tmp_path / "none") and "not a device" in complaint(tmp_path / "file")
    monkeypatch.setattr(os, "open", lambda path, *_, real=os.open: real(path, *_) if path == os.devnull else forbid())

    def forbid():
        raise PermissionError(13, "Permission denied")

    assert "usermod -aG dialout" in complaint(board.output["device"])


@pytest.mark.parametrize(
    ("vendors", "words"),
    [
        ([None, 0x2341], "no board is found"),
        ([0x303A, 0x1A86], "/dev/none0, /dev/none1"),
        ([None, 0x303A], "/dev/none1 does"),
    ],
)
def test_the_port_is_found_if_there_is_one_board(monkeypatch, capsys, vendors, words):
    ports = [types.SimpleNamespace(device=f"/dev/none{number}", vid=vid) for number, vid in enumerate(vendors)]
    monkeypatch.setattr(needs.module("serial.tools.list_ports"), "comports", lambda: ports)
    assert main(["flash"]) and words in capsys.readouterr().err


def test_save_needs_no_board_and_overwrites_nothing_unasked(tmp_path, capsys):
    path = tmp_path / "node.bin"
    assert main(["flash", "--save", str(path), "--chip", "ESP32-C3"]) == 0 and path.read_bytes() == IMAGE
    assert "not yet on a real chip" in capsys.readouterr().out
    assert main(["flash", "--save", os.devnull, "-y"]) == main(["flash", "port", "--save", str(path)]) == 2
    path.write_text("precious")
    assert main(["flash", "--save", str(path)]) == 2 and path.read_text() == "precious"
    assert (
        main(["flash", "--save", str(path), "--chip", "esp32", "--yes"]) == 2 and "ESP-IDF" in capsys.readouterr().err
    )
