"""A machine that cannot keep up, on the fake clock: each packet that is worked on takes time."""

import asyncio
import math
import re
import socket
import sys
import time
from collections import deque

import pytest

from bridge.diagnosis.channels import Taps
from bridge.inputs import readers
from bridge.inputs.backlog import STALE
from bridge.inputs.datagram import Origin
from bridge.inputs.recvmmsg import Batch
from bridge.service.background import Background
from bridge.service.reading import Reading
from tests.support.live import wait_for
from tests.support.packets import TERMINATED, sacn
from tests.support.senders import Habits, Sender, Stage, rig_patch
from tests.support.simulation import Simulation

DESK = Origin("10.0.0.1", 50000)


def starved(sender, packets_a_second):
    """Plays the sender. Returns the stage, and the findings that stood before the end."""
    habits = sender.habits
    stage = Stage(rig := Simulation(rig_patch(habits.protocol, habits.universes, 32)))
    receiver, findings = rig.engine.receivers[habits.protocol], {}
    waiting = deque((event.packet, DESK, stage.began + event.time) for event in sender.events)
    while waiting:
        if waiting[0][2] > rig.now:
            rig.wait(waiting[0][2] - rig.now)
        most, datagrams = len(waiting) if rig.now - waiting[0][2] > STALE else 256, []  # as the reader does
        while waiting and waiting[0][2] <= rig.now + 1e-9 and len(datagrams) < most:
            datagrams.append(waiting.popleft())
        dropped = receiver.discarded["stale"]
        rig.engine.intake.receive(receiver, datagrams, rig.now)
        rig.now += (len(datagrams) - receiver.discarded["stale"] + dropped) / packets_a_second
        rig.hurry(min(rig.now, waiting[0][2] - 1e-6) if waiting else rig.now)
        findings = rig.findings if waiting else findings
    rig.wait(0.1)
    return stage, findings


@pytest.mark.parametrize(
    "habits",
    [
        Habits("sacn", 100),
        Habits("sacn", 100, spread=1, order="shuffled", numbers="offset"),
        Habits("sacn", 100, spread=0.6, sync="frame"),
        Habits("artnet", 100, spread=1, numbers="zero"),
        Habits("artnet", 100, numbers="shared", order="descending"),
        Habits("ddp", 100, spread=1, ddp_size=510, sync="frame"),
    ],
    ids=lambda habits: f"{habits.protocol}-{habits.order}-{habits.sync}",
)
def test_frames_get_fewer_but_stay_whole_and_fresh(habits):
    sender = Sender(habits, seed=1).send(320)
    stage, findings = starved(sender, 0.4 * 4000)
    for part, writes in stage.outputs():
        ended_at = {frame.look[part]: frame.ended_at for frame in sender.frames}
        assert all(data in ended_at for _, data in writes)
        assert max(at - ended_at[data] for at, data in writes) <= 0.5
        assert len(writes) > 25 and writes[-1][1] == sender.frames[-1].look[part]
    assert list(findings) == ["too_slow"]
    assert [source["lost"] for source in stage.rig.sources()] == [0]


def test_the_rate_that_the_finding_advises_cures_it():
    _, findings = starved(Sender(Habits("sacn", 100)).send(200), 1600)
    fps = int(re.search(r"rate to (\d+) frames/s", findings["too_slow"].fix)[1])
    stage, findings = starved(Sender(Habits("sacn", 100, fps=fps)).send(5 * fps), 1600)
    assert (findings, len(stage.rig.looks("o0"))) == ({}, 5 * fps)


def test_a_machine_that_shows_next_to_nothing_says_so_and_advises_no_rate():
    _, findings = starved(Sender(Habits("sacn", 100)).send(400), 200)
    assert "hardly any frames" in findings["too_slow"].message and "rate" not in findings["too_slow"].fix


def test_a_stale_change_or_goodbye_that_nothing_has_overtaken_is_not_dropped():
    rig = Simulation(rig_patch("sacn", 3, 1, on_loss="blackout"))
    rig.send(*(sacn(u, [1] * 510, 1) for u in (1, 2, 3)), wait=0.5)
    packets = [
        sacn(2, [77] * 510, 2),
        sacn(3, [1], 2, options=TERMINATED),
        *(sacn(1, [n] * 510, n) for n in range(2, 18)),
    ]
    rig.read("sacn", [(packet, DESK, rig.now - 0.45 + 0.025 * n) for n, packet in enumerate(packets)])
    rig.wait(0.2)
    assert [rig.shown(output)[0] for output in ("o0", "o1", "o2")] == [17, 77, 0]
    assert rig.engine.sacn.discarded["stale"] >= 10


def test_a_long_pause_that_filled_the_socket_is_no_loss_of_signal():
    rig = Simulation(rig_patch("sacn", 1, 1, on_loss="blackout"))
    rig.send(sacn(1, [1] * 510, 1), wait=0.025)
    paused_at, rig.now = rig.now, rig.now + 9
    rig.read("sacn", [(sacn(1, [n] * 510, n), DESK, paused_at + 0.025 * n) for n in range(2, 40)])
    rig.wait(0.5)
    assert [data[0] for data in rig.looks("o0")] == [1, 39]


def test_a_long_backlog_is_thinned_while_it_is_read_and_ends_in_its_last_whole_frame():
    rig, sender = Simulation(rig_patch("sacn", 100, 100)), Sender(Habits("sacn", 100), seed=1).send(80)
    waiting = [(event.packet, DESK, time.monotonic() - 3 + event.time) for event in sender.events]

    class Socket(readers.PlainReader):
        def read(self):
            datagrams, waiting[:256] = waiting[:256], []
            self.has_more = bool(waiting)
            return datagrams

    async def read_it():
        reading = Reading(rig.engine, Background(), Taps(), print)
        reader = Socket(None, 256, 0)
        backlog = reading._read_backlog(reader, rig.engine.sacn, reader.read(), math.inf)
        reading.close()
        return backlog

    backlog = asyncio.run(read_it())
    assert not waiting and len(backlog) < 1500
    rig.read("sacn", [(packet, DESK, rig.now - 0.2 + at - backlog[-1][2]) for packet, _, at in backlog])
    rig.wait(0.1)
    assert rig.shown("o0") == sender.frames[-1].look and rig.engine.sacn.packets == 8000


def test_a_larger_buffer_is_advised_only_with_a_size_that_would_have_held_the_burst():
    rig = Simulation(rig_patch("sacn", 1, 1))
    rig.wait(0.85)
    rig.buffers["sacn"], rig.kernel_drops["sacn"] = 4 << 20, 300
    rig.read("sacn", [(sacn(1, [n], n), DESK, rig.now - 0.05) for n in range(200)])
    rig.wait(1)
    assert f"rmem_max={10 << 20}" in rig.findings["kernel_drops"].fix


@pytest.mark.skipif(sys.platform != "linux", reason="needs the kernel's times of arrival")
class TestTimesOfArrival:
    @pytest.fixture
    def ends(self):
        with socket.socket(type=socket.SOCK_DGRAM) as ours, socket.socket(type=socket.SOCK_DGRAM) as theirs:
            ours.bind(("127.0.0.1", 0))
            theirs.connect(ours.getsockname())
            yield ours, theirs

    def test_they_are_those_of_the_kernel_and_not_of_reading(self, ends):
        reader = readers.MultiReader(ends[0], 4, 64)

        def is_stamped_on_arrival():  # Linux takes a moment to begin stamping
            before, _, after = time.monotonic(), ends[1].send(b"a"), time.monotonic()
            time.sleep(0.005)
            return any(before - 1e-3 <= at <= after + 1e-3 for _, _, at in reader.read())

        assert wait_for(is_stamped_on_arrival)

    @pytest.mark.parametrize("step", [-3600, 3600])
    def test_a_wall_clock_that_is_set_while_they_wait_does_not_move_them(self, ends, step, monkeypatch):
        class Stepped:
            def __init__(self, *arguments):
                self.read = lambda offset, batch=Batch(*arguments): batch.read(offset + step)  # noqa: B008

        monkeypatch.setattr(readers, "Batch", Stepped)
        reader, before = readers.MultiReader(ends[0], 4, 64), time.monotonic()
        ends[1].send(b"a")
        ((_, _, at),) = wait_for(reader.read)
        assert before <= at <= time.monotonic()
