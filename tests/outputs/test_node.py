"""The firmware's core, built with sanitizers, on a pseudo-terminal against the real bridge."""

import contextlib
import itertools
import random
import signal
import struct
import subprocess
from pathlib import Path

import pytest

from bridge.engine.plan import plan_from_text
from bridge.outputs import OutputError
from bridge.outputs.serial.link import Link
from bridge.outputs.serial.node_session import COUNTERS, NodeSession
from bridge.patch import PatchError
from bridge.wire import node_protocol
from tests.support import needs
from tests.support.live import wait_for
from tests.support.node import Node, plug_into_usb
from tests.support.packets import frame, ramp
from tests.support.pixel_chain import DATASHEETS, latched
from tests.support.simulation import as_text, one_chain

FIRMWARE = Path(__file__).parents[2] / "firmware"
RMT_SHORTEST = 3 * 12.5 + 5 * 25  # ns, by the ESP32-S3's manual: periods of the bus, and of RMT's clock


@pytest.fixture(scope="session")
def firmware(tmp_path_factory):
    needs.programs("make", "cc")
    build = tmp_path_factory.mktemp("firmware")
    if subprocess.run(
        ["cc", "-fsanitize=address", "-xc", "-", "-o", build / "probe"], input=b"int main(){}"
    ).returncode:
        needs.lacking("needs a compiler with sanitizers")
    subprocess.run(["make", "-s", "-C", FIRMWARE, "host", f"BUILD={build}"], check=True)
    return build / "host_node"


@pytest.fixture
def node(firmware, tmp_path):
    with contextlib.closing(Node(firmware, tmp_path)) as made:
        yield made


def node_patch(node, pixels=200, settings=None, **keys):
    return one_chain("ddp", pixels, {"outputs": {"out": node.output | (settings or {})}}, **keys)


def test_packets_are_cobs_around_a_crc32():
    # zlib's CRC-32 of 01 01 01 is 0x909fb2f2.
    assert node_protocol.packet(1, 1, b"\1") == bytes.fromhex("00 08 01 01 01 f2 b2 9f 90 00")


@pytest.mark.parametrize("chip", DATASHEETS)
def test_the_patchs_timing_reaches_the_node_and_drives_a_simulated_chain(start_bridge, node, chip):
    bridge = start_bridge(node_patch(node, 4, chip=chip))
    for seed in range(30):
        bridge.send("ddp", *frame("ddp", ramp(12, seed)))
    wait_for(lambda: node.transmissions() and sorted(node.transmissions()[-1].data) == sorted(ramp(12, 29)))
    line, ended = [], 0
    for _, start, end, (t0h, t0l, t1h, t1l), data, _ in node.transmissions():
        line.append((False, (start - ended) * 1000))
        for bit in "".join(f"{byte:08b}" for byte in data):
            line += [(True, t1h), (False, t1l)] if bit == "1" else [(True, t0h), (False, t0l)]
        ended = end
    assert latched(chip, 4, [*line, (False, 1e6)])[-1] == ramp(12, 29)


def test_any_bytes_survive_the_framing(start_bridge, node):
    bridge = start_bridge(node_patch(node, 400))
    for run in (0, 251, 252, 253, 254, 255, 506, 508, 1200):
        levels = (b"\xff" * run + b"\0" + b"\1" * 254 + bytes(1200))[:1200]
        bridge.send("ddp", *frame("ddp", levels))
        node.wait_for(levels)


def test_several_chains_get_their_own_data_and_the_short_one_starts_later(start_bridge, node):
    patch = node_patch(node, 1000)
    patch["chains"].append(patch["chains"][0] | {"name": "short", "chip": "ws2812b", "pixels": 1})
    bridge = start_bridge(patch)
    bridge.send("ddp", *frame("ddp", b"RGB" * 1000))
    node.wait_for(b"GRB", line=1)
    node.wait_for(b"RGB" * 1000)
    for long, short in zip(node.transmissions(0), node.transmissions(1), strict=False):
        assert short.start - long.start > 25_000  # of the long one's 30,000 us


def test_corrupted_dropped_and_split_bytes_never_show_and_the_last_frame_does(start_bridge, node):
    dice, sent = random.Random(1), [bytes(600)]

    def spoil(data):
        at = dice.randrange(len(data))
        data = dice.choice([data[:at] + data[at + 1 :], data[:at] + dice.randbytes(1) + data[at + 1 :], *[data] * 14])
        return [data[:at], data[at : at + 1], data[at + 1 :]]

    def send():
        sent.append(dice.randbytes(600))
        bridge.send("ddp", *frame("ddp", sent[-1]))

    bridge, node.spoil = start_bridge(node_patch(node)), spoil
    wait_for(
        lambda: (
            min(bridge.status()["outputs"][0]["counters"][name] for name in ("crc_errors", "framing_errors", "resent"))
            >= 2
        ),
        doing=send,
    )
    node.wait_for(sent[-1])
    assert all(transmission.data in sent for transmission in node.transmissions())
    assert all(b.start - a.end > 280 for a, b in itertools.pairwise(node.transmissions()))


def test_a_node_that_reboots_mid_stream_is_configured_again(start_bridge, node):
    bridge, seeds = start_bridge(node_patch(node)), itertools.count()
    wait_for(node.transmissions)
    node.reboot.set()
    wait_for(
        lambda: bridge.status()["outputs"][0]["counters"]["reboots"],
        doing=lambda: bridge.send("ddp", *frame("ddp", ramp(600, next(seeds)))),
    )
    bridge.send("ddp", *frame("ddp", b"\7" * 600))
    node.wait_for(b"\7" * 600)


def test_a_reload_reconfigures_the_node_without_a_blink(start_bridge, node):
    bridge = start_bridge(node_patch(node, 2))
    bridge.send("ddp", *frame("ddp", ramp(6)))
    node.wait_for(ramp(6))
    bridge.reload(node_patch(node, 1))
    node.wait_for(ramp(3))
    assert (
        list(itertools.dropwhile(lambda data: not any(data), (t.data[:3] for t in node.transmissions()))).count(
            bytes(3)
        )
        == 0
    )


def test_the_node_blanks_when_the_bridge_dies(start_bridge, node):
    bridge = start_bridge(node_patch(node, 1, {"node_timeout": 2}))
    bridge.send("ddp", *frame("ddp", b"abc"))
    node.wait_for(b"abc")
    bridge.stop(signal.SIGKILL)
    node.wait_for(bytes(3))


def test_a_node_on_native_usb_gets_each_frame_in_one_write(node, monkeypatch, tmp_path):
    plug_into_usb(monkeypatch, tmp_path, node.output["device"], 0x303A)
    with contextlib.closing(plan_from_text(as_text(node_patch(node))).outputs["out"]) as output:
        output.open()
        port, sizes = output._link._port, []
        monkeypatch.setattr(port, "write", lambda data, write=port.write: sizes.append(len(data)) or write(data))
        output.write(ramp(600))
        assert min(sizes) > 600
        node.wait_for(ramp(600))


def test_a_patch_beyond_the_nodes_capabilities_is_explained(start_bridge, node):
    start_bridge(node_patch(node, 1, repeat=5)).wait_for_log("drives 4 chains, not 5")


def own_chip(**windows):
    chip = {"t0h": [220, 380], "t0l": [580, 1600], "t1h": [580, 1600], "t1l": [220, 420], "reset_us": 280} | windows
    output = {"backend": "serial", "protocol": "node", "device": "/dev/ttyACM0"}
    top = {"chips": {"mine": chip | {"order": "RGB"}}, "outputs": {"out": output}}
    return plan_from_text(as_text(one_chain(chip="mine", top=top))).outputs["out"]


@pytest.mark.parametrize("pulse", ["t0h", "t1l"])
def test_no_pulse_is_planned_that_rmt_cannot_make(pulse):
    output = own_chip(**{pulse: [50, 200]})
    signal = output.signal(output.chains[0])
    assert RMT_SHORTEST < min(signal.t0h, signal.bit - signal.t1h) <= 200
    with pytest.raises(PatchError, match="mine needs a pulse under 175 ns"):
        own_chip(**{pulse: [50, 160]})


def test_the_node_refuses_a_pulse_that_rmt_cannot_make(node):
    with contextlib.closing(Link(node.output["device"], 2_000_000)) as link:
        session = NodeSession(link, dict.fromkeys(COUNTERS, 0))
        for place, ns in itertools.product(range(4), (150, 175)):
            pulses = [ns if number == place else 600 for number in range(4)]
            refusal = pytest.raises(OutputError, match="cannot make these pulses")
            with refusal if ns < RMT_SHORTEST else contextlib.nullcontext():
                session.configure({"strip": node_protocol.ChainConfig(3, *pulses, 300, False, 0, None)}, 0, 0)


def test_a_chains_gpio_reaches_the_node_and_counts_on_with_repeat(start_bridge, node):
    start_bridge(node_patch(node, 1, gpio=12, repeat=3))
    assert [wait_for(lambda line=line: node.transmissions(line))[0].gpio for line in range(3)] == [12, 13, 14]


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ({"backend": "rpi_ws281x"}, "move it to the output"),
        ({"backend": "serial", "device": "/dev/ttyUSB0"}, "protocol: node"),
        ({"backend": "virtual"}, "GPIO 4 is also the pin of 'strip'"),
    ],
)
def test_a_pin_that_cannot_be_meant_is_an_error(output, words):
    patch = one_chain(gpio=4, top={"outputs": {"out": output}})
    patch["chains"].append(patch["chains"][0] | {"name": "other"})
    with pytest.raises(PatchError, match=words):
        plan_from_text(as_text(patch))


def test_a_node_with_the_core_of_protocol_1_still_works_and_says_that_its_pins_are_fixed(
    start_bridge, firmware, tmp_path
):
    subprocess.run(
        ["tar", "-xf", Path(__file__).parents[1] / "samples/node-protocol-1.tar.gz"], cwd=tmp_path, check=True
    )
    subprocess.run(["make", "-s", "-C", tmp_path / "firmware", "host"], check=True)
    with contextlib.closing(Node(tmp_path / "build/firmware/host_node", tmp_path)) as old:
        bridge = start_bridge(node_patch(old, 1000, repeat=2))
        bridge.send("ddp", *frame("ddp", ramp(6000)))
        old.wait_for(ramp(6000)[:3000])
        old.wait_for(ramp(6000)[3000:], line=1)
        bridge.reload(node_patch(old, 1, gpio=4))
        bridge.wait_for_log("has the pins that it was built with; remove `gpio`")


def test_a_bridge_of_protocol_1_is_answered_in_its_own_terms(node):
    def ask(kind, payload):
        link.write(node_protocol.packet(kind, 9, payload))
        return wait_for(lambda: [reply for reply in parser.feed(link.read(1)) if reply.sequence == 9])[0]

    parser = node_protocol.ReplyParser()
    with contextlib.closing(Link(node.output["device"], 2_000_000)) as link:
        assert ask(1, b"\1")[1:6] == (1, 4, 8192, 25, "host")
        assert ask(2, struct.pack("<HBI5HBB", 0, 1, 3, 300, 950, 900, 350, 300, 0, 0)).result == 0
        assert ask(3, b"abc").result == 0
    node.wait_for(b"abc")
    assert node.transmissions()[0].gpio == 4


@pytest.mark.parametrize(
    ("channels", "blocks", "shares"),
    [
        (2, 4, "4|1 3"),
        (4, 8, "8|3 5|1 2 5|1 1 1 5"),
        (8, 8, "8|4 4|2 3 3|2 2 2 2|1 1 2 2 2|1 1 1 1 2 2|1 1 1 1 1 1 2|1 1 1 1 1 1 1 1"),
    ],
    ids=["C3", "S3", "ESP32"],
)
def test_the_chains_in_use_get_all_the_rmt_memory_and_each_begins_on_a_channel_that_transmits(
    tmp_path, channels, blocks, shares
):
    needs.programs("cc")
    loop = f'for (int n = 1; n <= {channels}; n++, printf("|")) for (int i = 0; i < n; i++)'
    loop += f' printf(" %u", pb_blocks(i, n, {channels}, {blocks}));'
    source = f'#include <stdio.h>\n#include "pb_node.h"\nint main() {{ {loop} }}'
    subprocess.run(["cc", "-I", FIRMWARE / "core", "-xc", "-", "-o", tmp_path / "a"], input=source.encode(), check=True)
    assert subprocess.check_output([tmp_path / "a"], text=True).replace("| ", "|").strip(" |") == shares
