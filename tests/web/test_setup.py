"""From no patch to lit pixels, with a phone on the network."""

import contextlib
import itertools
import json
import os
import pty
import re
import subprocess
import sys

import pytest

from bridge.engine.plan import load_plan
from bridge.outputs.machine import Machine
from bridge.service import survey
from tests.support.browser import chromium, phone, shoot
from tests.support.live import DdpSink, pixelbridge, repeating, wait_for
from tests.support.packets import frame, ramp
from tests.support.simulation import as_text, one_chain

PI, PHONE, WLED = "10.77.0.2", "10.77.0.1", "10.77.0.3"
PIXELS = 173


class Controller(DdpSink):
    """It answers DDP's query, and has a strip that takes its bytes as blue, red, green."""

    def _read(self):
        packet, asker = self._source.recvfrom(65536, 2)  # only peeked at
        if not packet[0] & 2:
            return super()._read()
        self._source.recv(65536)
        status = json.dumps({"status": {"mod": "Hedge <b>"}}).encode()
        return self._source.sendto(b"\x45\0\0\xfb\0\0\0\0" + len(status).to_bytes(2) + status, asker)

    def strip(self):
        data = (self.frames or [b""])[-1][: 3 * PIXELS]
        return [(red, green, blue) for blue, red, green in zip(*[iter(data)] * 3, strict=True)]


@contextlib.contextmanager
def bridge_in(folder, host):
    """`pixelbridge run` on a terminal. Yields what it has printed so far."""
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    printed = bytearray()

    def said():
        with contextlib.suppress(BlockingIOError):
            printed.extend(os.read(ours, 65536))
        return printed.decode(errors="ignore")

    env = os.environ | {"PYTHONPATH": os.getcwd(), "PYTHONIOENCODING": "utf-8"}  # noqa: PTH109
    command = [*host.prefix, sys.executable, "-m", "bridge", "run"]
    with subprocess.Popen(command, cwd=folder, stdout=theirs, stderr=theirs, env=env) as process:
        try:
            wait_for(lambda: "ready" in said(), said)
            yield said
        finally:
            process.terminate()
    assert process.returncode == 0 and "Traceback" not in said()
    os.close(ours)
    os.close(theirs)


@contextlib.contextmanager
def multicasting(host, levels):
    def send(number):
        for universe, packet in enumerate(frame("sacn", levels, number, first=7), 7):
            sock.sendto(packet, (f"239.255.0.{universe}", 5568))

    with host.socket() as sock, repeating(send, 0.05):
        yield


def answer_by_looking(page, controller):
    def go_on(title):
        page.get_by_role("button", name="Next").tap()
        page.get_by_role("heading", name=title).wait_for()

    page.get_by_label(f"Hedge <b> at {WLED}").check()
    shoot(page, "setup-1")
    go_on("Which chip")
    page.get_by_label("Chip").select_option("ws2811")
    shoot(page, "setup-2")
    go_on("Which colours")
    lit = wait_for(lambda: (strip := controller.strip()) and any(strip[0]) and strip)
    for choice, pixel in zip(page.locator("#setup select").all(), (lit[0], lit[1], lit[3]), strict=True):
        choice.select_option("RGB"[pixel.index(max(pixel))])
    shoot(page, "setup-3")
    go_on("How many")
    while not page.get_by_text("Found:").is_visible():
        count = int(page.get_by_label("Pixels", exact=True).input_value())
        wait_for(lambda count=count: len(last := controller.frames[-1]) == 3 * count and last[-2] > last[-1])
        sees_red = any(red and not (green or blue) for red, green, blue in controller.strip())
        page.get_by_role("button", name="Dark pixels follow" if sees_red else "no red one").tap()
    shoot(page, "setup-4")
    go_on("What should")
    page.reload()  # no answer is lost
    page.get_by_label("sACN universes 7-8").check()
    shoot(page, "setup-5")
    go_on("How much")
    assert max(map(max, controller.frames)) < 32  # all the while, though the console was at full
    page.get_by_label("Max amps").fill("lots")
    page.get_by_role("button", name="Finish").tap()
    page.locator("#setup .note.bad").wait_for()
    page.get_by_label("Max amps").fill("20")
    page.get_by_label("Name").fill("Front yard")
    shoot(page, "setup-6")
    page.get_by_role("button", name="Finish").tap()
    page.get_by_text("all well").wait_for()
    shoot(page, "setup-7")


def announcement(host):
    """The answer to a one-shot mDNS question, spelt out from RFC 6762."""
    with host.socket() as asker, contextlib.suppress(TimeoutError):
        asker.settimeout(0.3)
        asker.sendto(b"\0\7\0\0\0\1" + bytes(6) + b"\5_http\4_tcp\5local\0\0\x0c\0\1", ("224.0.0.251", 5353))
        return asker.recv(2000)
    return b""


@pytest.mark.browser
def test_a_phone_goes_from_no_patch_to_the_right_pixels_and_stays_in_after_a_restart(network, tmp_path):
    pi, desk, levels = network.host(PI), network.host(PHONE), ramp(3 * PIXELS)
    with (
        Controller(network.host(WLED), 4048, "") as controller,
        multicasting(desk, levels),
        chromium(desk, tmp_path) as browser,
        contextlib.ExitStack() as stack,
    ):
        with bridge_in(tmp_path, pi) as said:
            link = re.search(r"page at (\S+)", said())[1]
            assert link.startswith(f"http://{PI}:8080/#token=") and said().count("\x1b[97;40m") > 12
            answer_by_looking(page := stack.enter_context(phone(browser, link)), controller)
            wait_for(lambda: bytes(itertools.chain(*controller.strip())) == levels)
            reply = wait_for(lambda: b"\x0aFront yard" in (found := announcement(desk)) and found)
            assert b"\x1f\x90" in reply and bytes([10, 77, 0, 2]) in reply and link[-16:].encode() not in reply
        plan = load_plan(tmp_path / "patch.yaml")
        assert (plan.patch.chains[0].pixels, plan.warnings, plan.patch.document.text.count("#") > 5) == (
            PIXELS,
            (),
            True,
        )
        assert pixelbridge("link", tmp_path, prefix=pi.prefix).stdout == f"{link}\n"
        assert (tmp_path / "patch.yaml.token").stat().st_mode & 0o077 == 0
        with bridge_in(tmp_path, pi):
            page.reload()
            page.get_by_role("button", name="Blackout").tap()
            wait_for(lambda: not any(controller.frames[-1]))


def test_set_up_never_replaces_a_patch_and_a_misspelt_name_is_still_an_error(start_bridge, tmp_path):
    bridge = start_bridge(one_chain())
    before = bridge.path.read_text()
    assert bridge.request("POST", "/api/setup", {"answers": {}, "finish": True})[0] == 409
    assert bridge.path.read_text() == before and pixelbridge("run", tmp_path / "pathc.yaml").returncode == 2


@pytest.mark.parametrize(("token", "words"), [(None, "Only this machine"), ("open-sesame", "#token=open-sesame")])
def test_link_tells_how_to_get_in(tmp_path, token, words):
    (tmp_path / "patch.yaml").write_text(as_text(one_chain(top={"web": {"token": token}})))
    assert words in pixelbridge("link", tmp_path).stdout


def test_this_machines_ports_are_offered_by_their_lasting_names(tmp_path):
    (tmp_path / "dev/serial/by-id").mkdir(parents=True)
    for name in ("spidev0.0", "spidev0.1", "ttyUSB0", "ttyS0", "leds0"):
        (tmp_path / "dev" / name).touch()
    (tmp_path / "dev/serial/by-id/usb-board").symlink_to("../../ttyUSB0")
    assert [(*found.settings.values(),) for found in survey.devices(Machine(tmp_path))] == [
        ("spi", "/dev/spidev0.0"),
        ("pi5", "/dev/leds0"),
        ("serial", "/dev/serial/by-id/usb-board", "adalight"),
        ("serial", "/dev/serial/by-id/usb-board", "node"),
    ]
