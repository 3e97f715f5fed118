"""The shipped image keeps both lines fed, whatever the link brings during a transmission."""

import itertools
import random

import pytest

from bridge.wire import node_protocol as protocol
from tests.firmware.board import IMAGE
from tests.firmware.chip import CYCLES_AN_INSTRUCTION, Chip

STEP = 20  # instructions, and so the error of each measurement
RATED, SHORTEST = 1250, 875  # ns a bit; the second is a WS2811 at the highest `max_kbps`
SLOWEST = 2.4  # cycles an instruction
# Beside a second line the first has one block of 48 words. It asks when 24 are left, and fetches up to 2 ahead.
# Half of that time is left for refilling the two lines.
LONGEST_RUN = (24 - 2) * SHORTEST / (SLOWEST * 1000 / 80) / 2

TRAFFIC = {
    "nothing": b"",
    "goodbye": protocol.packet(protocol.GOODBYE, 3),
    "hello": protocol.packet(protocol.HELLO, 3, b"\2"),
    "the next frame": protocol.packet(protocol.FRAME, 3, bytes(range(7, 200))),  # of the wrong length, so not shown
    "noise": b"\1\0" * 3 + protocol.packet(protocol.HELLO, 3, b"\2").replace(b"\3", b"\4") + protocol.packet(9, 3),
}


def answer(chip, link, packet, sequence):
    parser, sent = protocol.ReplyParser(), chip.sent[link]
    chip.links[link].incoming.extend(packet)
    for _ in range(10_000):
        chip.run(5000, step=STEP)
        replies = [reply for reply in parser.feed(bytes(sent)) if reply.sequence == sequence]
        sent.clear()
        if replies:
            return replies[0]
    raise AssertionError("the node does not answer")


def transmit(link, bit, cycles, sizes):
    """Each kind of traffic during a frame of each pair of sizes, which shift the lines against each other."""
    chip, dice = Chip(IMAGE), random.Random(bit)
    chip.slowdown = cycles / CYCLES_AN_INSTRUCTION
    for pair in sizes:
        chains = [protocol.ChainConfig(size, 250, bit - 250, bit - 250, 250, 1, False, 0, None) for size in pair]
        answer(chip, link, protocol.packet(protocol.CONFIG, 1, protocol.config(chains, 0, 2)), 1)
        for packet in TRAFFIC.values():
            count = len(chip.transmissions)
            answer(chip, link, protocol.packet(protocol.FRAME, 2, dice.randbytes(sum(pair))), 2)
            chip.run(dice.randrange(24 * bit), step=STEP)
            assert chip.is_sending
            if packet:
                answer(chip, link, packet, 3)
            assert chip.run(1e7, lambda count=count: len(chip.transmissions) == count + 2, step=STEP)
    return chip


def sweep():
    for case in itertools.product(("usb", "uart"), (RATED, SHORTEST), (1.3, 1.6, 2, SLOWEST)):
        yield pytest.param(*case, marks=() if case == ("usb", SHORTEST, SLOWEST) else pytest.mark.largest)


@pytest.mark.parametrize(("link", "bit", "cycles"), list(sweep()))
def test_no_run_without_a_refill_outlasts_the_first_lines_memory(link, bit, cycles):
    chip = transmit(link, bit, cycles, [(120, 120), (121, 120), (100, 125)])
    slack = min(each.slack for each in chip.transmissions)
    print(f"{link}, {bit} ns, {cycles} cycles: {chip.rmt.longest_run} instructions, {slack / 1000:.1f} us to spare")
    assert 0 < chip.rmt.longest_run < LONGEST_RUN
    pairs = zip(chip.transmissions[::2], chip.transmissions[1::2], strict=True)
    assert max(second.end - first.end for first, second in pairs) < 100_000  # so the two chains latch together
    assert not any(each.stale for each in chip.transmissions)
    assert answer(chip, link, TRAFFIC["goodbye"], 3).counters[protocol.COUNTERS.index("underruns")] == 0
