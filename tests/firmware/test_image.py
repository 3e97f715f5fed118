"""The shipped image on Unicorn, against the real bridge."""

import contextlib
import random
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.firmware.board import IMAGE, Board
from tests.firmware.chip import BROWNOUT, Chip
from tests.support import needs
from tests.support.live import wait_for
from tests.support.packets import frame
from tests.support.pixel_chain import DATASHEETS, latched

FIRMWARE = Path(__file__).parents[2] / "firmware"
MOST_PIXELS = 16_384 // 3


class Rig:
    def __init__(self, start_bridge, board, chains):
        self.board, self.chip = board, board.chip
        self.bridge = start_bridge(self.patch(chains), module="tests.firmware.patient_bridge")

    def patch(self, chains):
        self.sizes = [3 * chain["pixels"] for chain in chains]
        starts = [1 + sum(self.sizes[:number]) for number in range(len(chains))]
        return {
            "outputs": {"out": self.board.output | {"node_timeout": 0}},
            "chains": [
                {"name": f"c{start}", "output": "out", "source": {"protocol": "ddp", "channel": start}, **chain}
                for chain, start in zip(chains, starts, strict=True)
            ],
        }

    def show(self, seed):
        """Returns each chain's levels, once the frame has begun on the wire."""
        levels = random.Random(seed).randbytes(sum(self.sizes))
        self.bridge.send("ddp", *frame("ddp", levels))
        last = f"/api/trace?chain=c{1 + sum(self.sizes[:-1])}&pixel={self.sizes[-1] // 3}"
        wait_for(lambda: bytes(self.bridge.request("GET", last)[1]["raw"]) == levels[-3:])
        self.board.serve_until(lambda: sorted(self.board.last_frame) == sorted(levels))
        return levels[: self.sizes[0]], levels[self.sizes[0] :]

    def finish(self):
        """The shorter chain starts later, so the wire is quiet only once all have ended."""
        self.chip.run(5e9, lambda: not self.chip.is_sending)

    def output(self):
        return self.bridge.status()["outputs"][0]


@pytest.fixture
def rig(start_bridge):
    with contextlib.ExitStack() as stack:
        yield lambda *chains, link="usb": Rig(
            start_bridge, stack.enter_context(contextlib.closing(Board(link))), chains
        )


def test_the_image_is_what_the_source_builds(tmp_path):
    needs.programs("make", "riscv64-unknown-elf-gcc")
    needs.module("esptool")
    if "(12.2.0-14" not in subprocess.check_output([shutil.which("riscv64-unknown-elf-gcc"), "--version"], text=True):
        needs.lacking("needs Debian 12's RISC-V compiler")
    command = ["make", "-s", "-C", FIRMWARE, "image", f"BUILD={tmp_path}", f"ESPTOOL={sys.executable} -m esptool"]
    subprocess.run(command, check=True)
    assert (tmp_path / "node-esp32c3.bin").read_bytes() == IMAGE, "run `make node-image`"


def largest(*values):
    return pytest.param(*values, marks=pytest.mark.largest)


@pytest.mark.parametrize(
    ("link", "first", "second", "pixels"),
    [
        ("usb", "ws2811", "ws2811f", (60, 23)),
        ("uart", "ws2811s", "ws2812d", (17, 48)),
        ("usb", "ws2808f", "ws2808f", (40, 40)),
        *(
            largest(link, chip, None, (MOST_PIXELS,))
            for chip, link in zip(DATASHEETS, ["usb", "uart"] * 3, strict=False)
        ),
        *(largest(link, chip, chip, (2731, 2730)) for chip, link in zip(DATASHEETS, ["uart", "usb"] * 3, strict=False)),
    ],
)
def test_every_pulse_and_pixel_is_exact_while_the_next_frame_arrives(rig, link, first, second, pixels):
    chips, pins = (first, second)[: len(pixels)], (7, 2)
    chains = ({"chip": chip, "pixels": n, "gpio": pin} for chip, n, pin in zip(chips, pixels, pins, strict=False))
    made = rig(*chains, link=link)
    frames = [made.show(seed) for seed in range(2)]
    made.finish()
    for number, chip in enumerate(chips):
        shown = [
            look for look in dict.fromkeys(latched(chip, pixels[number], made.board.line(pins[number]))) if any(look)
        ]
        assert shown == [levels[number] for levels in frames]
    sent = made.chip.transmissions
    assert made.board.overlaps and not any(each.stale for each in sent) and made.output()["counters"]["underruns"] == 0
    assert max(each.end for each in sent[-len(chips) :]) - min(each.end for each in sent[-len(chips) :]) < 100_000
    assert {*made.chip.driven_pins()} == {*pins[: len(chips)]} and made.chip.boots == 1
    assert max(channel.words.stop for channel in made.chip.rmt.channels[: len(chips)]) == 4 * 48
    print(f"least slack {min(each.slack for each in sent) / 1000:.1f} us")


def test_a_slowed_processor_is_reported_as_underruns(rig):
    made = rig({"pixels": 60}, {"pixels": 60})
    made.show(0)
    assert "node_underruns" not in made.bridge.findings()
    made.chip.slowdown = 5
    made.show(1)
    finding = made.board.serve_until(lambda: made.bridge.findings().get("node_underruns"))
    assert "wrong colours" in finding["message"] and any(each.stale for each in made.chip.transmissions)


def test_no_spoilt_transmission_goes_uncounted_at_any_speed(rig):
    made = rig({"pixels": 30}, {"pixels": 30})
    for slowdown in (1.5, 2, 2.5, 3, 4, 8, 1, 1):
        made.chip.slowdown = slowdown
        made.show(slowdown * 10 + len(made.chip.transmissions))
    spoilt = sum(each.stale > 0 for each in made.chip.transmissions)
    assert spoilt and wait_for(lambda: made.output()["counters"]["underruns"] >= spoilt)


def test_a_hang_trips_the_watchdog_and_the_show_goes_on(rig):
    made = rig({"pixels": 8, "chip": "ws2811"})
    made.show(0)
    made.finish()
    made.chip.run(300e6, step=20_000)
    assert made.chip.boots == 1
    made.chip.trap()
    assert made.chip.run(1e9, lambda: made.chip.boots == 2, step=20_000)
    levels, _ = made.show(1)
    made.finish()
    assert latched("ws2811", 8, made.board.line(4))[-1] == levels
    assert "watchdog (1 time)" in wait_for(lambda: made.bridge.findings().get("node_restarts"))["message"]
    made.chip.boot(BROWNOUT)
    made.show(2)
    assert wait_for(lambda: made.output()["counters"]["brownouts"]) == made.output()["counters"]["crashes"] == 1


def test_flash_usb_and_link_pins_are_refused_by_name_and_never_driven(rig):
    made = rig({"pixels": 1, "gpio": 11})
    for gpio, why in ((11, "flash"), (17, "flash"), (18, "USB"), (21, "serial link"), (22, "no such output")):
        made.bridge.reload(made.patch([{"pixels": 1, "gpio": gpio}]))
        assert why in made.board.serve_until(lambda n=gpio: f"GPIO {n}," in (e := made.output()["error"] or "") and e)
    made.bridge.reload(made.patch([{"pixels": 1, "gpio": 5}, {"pixels": 1}]))
    made.board.serve_until(lambda: "for 'c1' and 'c4' (its usual pin)" in made.output()["error"])
    assert made.chip.driven_pins() == {}


def test_a_chain_that_moves_to_another_pin_leaves_the_old_one_dark_and_at_rest(rig):
    made = rig({"pixels": 8, "chip": "ws2811"})
    levels, _ = made.show(0)
    made.bridge.reload(made.patch([{"pixels": 8, "chip": "ws2811", "gpio": 9}]))
    made.board.serve_until(lambda: any(each.gpio == 9 for each in made.chip.transmissions))
    assert [latched("ws2811", 8, made.board.line(gpio))[-1] for gpio in (4, 9)] == [bytes(24), levels]
    assert made.chip.driven_pins()[4].value == 128  # the plain output, which is low


def test_a_reload_to_a_refused_pin_names_the_chain_and_leaves_nothing_lit(rig):
    made = rig({"pixels": 5, "chip": "ws2811", "gpio": 6}, {"pixels": 5, "chip": "ws2811", "gpio": 7})
    made.show(0)
    made.bridge.reload(made.patch([{"pixels": 5, "chip": "ws2811", "gpio": pin} for pin in (6, 12)]))
    error = made.board.serve_until(lambda: made.output()["error"])
    made.finish()
    assert "GPIO 12" in error and "for 'c16', such as 4" in error
    assert [latched("ws2811", 5, made.board.line(pin))[-1] for pin in (6, 7)] == [bytes(15)] * 2


def test_an_inverted_chip_gets_an_inverted_pin(rig):
    made = rig({"pixels": 2, "chip": "tm1814"})
    assert made.board.serve_until(lambda: made.chip.transmissions)[0].inverted


def test_native_usb_is_paced_by_what_it_carries_and_the_uart_by_its_baud_rate(rig):
    for link in ("usb", "uart"):
        made = rig({"pixels": 100}, {"pixels": 100}, link=link)
        planned = made.output()["max_fps"]
        assert planned == pytest.approx(1 / (611 * 10 / 921_600 + 0.002), abs=0.1)
        made.board.exchange()
        made.board.exchange()
        if link == "usb":  # nothing has been measured yet, so only the wire sets the pace
            wait_for(lambda made=made: made.output()["limit"] == "wire" and made.output()["max_fps"] > 280)
        made.show(0)
        if link == "usb":  # the emulator is a slow link
            wait_for(lambda made=made: made.output()["limit"] == "link")
        assert (made.output()["max_fps"] == planned) == (link == "uart")


@pytest.mark.parametrize(("revision", "brownout", "glitch"), [(1, 0, 0), (2, 1, 0), (3, 1, 1)])
def test_early_revisions_get_their_errata_as_in_esp_idfs_bootloader(revision, brownout, glitch):
    chip = Chip(IMAGE, revision)
    resets = (
        chip.registers["rtc_cntl.BROWN_OUT"]["BROWN_OUT_ANA_RST_EN"],
        chip.registers["rtc_cntl.ANA_CONF"]["GLITCH_RST_EN"],
    )
    assert (resets, chip.analogue.get((0x6A, 1)), chip.mhz) == ((brownout, glitch), 12 if revision < 3 else None, 80)
