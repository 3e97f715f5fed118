"""`make soak`: a full load, while everything that can go wrong does. Exits with 1 if a promise is broken."""

import argparse
import contextlib
import itertools
import json
import os
import random
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from benchmarks import harness
from benchmarks.harness import Json, Load, Program
from tests.support import packets
from tests.support.live import DdpSink, SerialPort
from tests.support.node import Node

LOAD = Load(outputs=8, output_bytes=16 * 2040, faulty=1)
WIRE_TIME = 680 * 24 * 1250e-9 + 280e-6
SIDE_BYTES = 510  # of the three small chains on which faults are played
WALL = 40  # universes of each large output whose sender stops and returns
TIMEOUT = 2.5
RECOVERY = 1.0
PATIENCE = 10  # seconds; a fault that lasts longer is not the machine's
RECENT = 8  # frames of the 40 a second


class Soak:
    def __init__(self, folder: Path, judges_speed: bool) -> None:
        self.folder, self.judges_speed = folder, judges_speed
        self.broken: list[str] = []
        self.slowest: dict[str, float] = {}
        self.pauses: list[tuple[float, float]] = []
        self.frame = 0
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.sink = DdpSink()
        self.wled = SerialPort(folder / "wled")
        self.nodes = [self.plug_node()]
        self.patch = harness.rig("sacn", 512, 16)
        self.patch["inputs"] |= {protocol: {"bind": "127.0.0.1"} for protocol in ("artnet", "ddp")}
        node = self.nodes[0].output | {"device": str(folder / "node")}
        self.patch["outputs"] |= {"wled": self.wled.output, "node": node, "side": self.sink.output}
        sources = {"wled": {"protocol": "artnet", "universe": 0}, "node": {"protocol": "ddp"}}
        for name, source in (sources | {"side": {"protocol": "sacn", "universe": 1000}}).items():
            chain = {"name": name, "output": name, "chip": "ws2811", "pixels": 170, "source": source}
            self.patch["chains"].append(chain)
        self.walls, self.walls_are_fed = {"sacn": DdpSink(), "ddp": DdpSink()}, True
        for protocol, start in (("sacn", {"universe": 1100}), ("ddp", {"channel": 1 + SIDE_BYTES})):
            self.patch["outputs"][f"wall-{protocol}"] = self.walls[protocol].output
            self.patch["chains"].insert(0, {
                "name": f"wall-{protocol}", "output": f"wall-{protocol}", "pixels": 170, "repeat": WALL,
                "on_loss": "blackout", "source": {"protocol": protocol, **start},
            })  # fmt: skip
        self.bridge: Program

    def plug_node(self) -> Node:
        folder = self.folder / f"node-{time.monotonic_ns()}"
        folder.mkdir()
        node = Node(harness.BUILD / "firmware/host_node", folder)
        (self.folder / "node").symlink_to(node.output["device"])
        return node

    def send(self, port: int, *datagrams: bytes) -> None:
        for datagram in datagrams:
            self.socket.sendto(datagram, ("127.0.0.1", port))

    def feed_side_chains(self, until: float) -> None:
        while time.monotonic() < until:
            self.frame += 1
            levels = self.frame.to_bytes(3) * 170
            self.send(6454, packets.art_dmx(0, levels, self.frame % 255 + 1))
            self.send(4048, packets.ddp(0, levels))
            self.send(5568, packets.sacn(1000, levels, self.frame))
            if self.walls_are_fed:
                self.send(5568, *packets.frame("sacn", levels * WALL, self.frame, first=1100))
                blocks = (packets.ddp(SIDE_BYTES * n, levels, n == WALL, target=2) for n in range(1, WALL + 1))
                self.send(4048, *blocks)
            for wall in self.walls.values():
                del wall.frames[:-1], wall.packets[:]
            time.sleep(0.025)

    def expect(self, what: str, holds: bool) -> None:
        if not holds:
            self.broken.append(what)

    def expect_in_time(self, what: str, holds: bool) -> None:
        """For a promise that only a machine with CPU to spare can keep."""
        if self.judges_speed:
            self.expect(what, holds)
        elif not holds:
            print(f"not judged, and missed: {what}", flush=True)

    def expect_soon(self, what: str, condition: Callable[[], object], seconds: float = RECOVERY) -> float:
        """Returns how long it took."""
        began = time.monotonic()
        try:
            harness.wait_for(condition, PATIENCE, what)
        except TimeoutError:
            self.broken.append(what)
        took = time.monotonic() - began
        self.expect_in_time(f"within {seconds:g} s, {what}", took <= seconds)
        return took

    def all_right(self) -> bool:
        last = (self.wled.frames[-1:], self.sink.frames[-1:], self.nodes[-1].latest())
        sized = [(f, 170) for f in last] + [(wall.frames[-1:], 170 * WALL) for wall in self.walls.values()]
        return all(f and f[0] == f[0][:3] * n and 0 <= self.frame - int.from_bytes(f[0][:3]) < RECENT for f, n in sized)

    def recovers(self, fault: str) -> None:
        took = self.expect_soon(f"every output is right after: {fault}", self.all_right)
        self.slowest[fault] = max(self.slowest.get(fault, 0), took)

    def reload(self, text: str, result: str) -> None:
        def count() -> int:
            return int(json.loads(harness.get("/api/status"))["patch"]["reloads"][result])

        before = count()
        (self.bridge.folder / "patch.yaml").write_text(text)
        self.bridge.process.send_signal(signal.SIGHUP)
        time.sleep(0.5)
        harness.wait_for(lambda: count() > before, 10, f"a reload was not {result}")


def unplug_wled(soak: Soak) -> None:
    soak.wled.__exit__()
    time.sleep(1.5)
    soak.wled = SerialPort(soak.folder / "wled")


def stall_wled(soak: Soak) -> None:
    soak.wled.paused = True
    time.sleep(3)
    soak.wled.paused = False


def unplug_node(soak: Soak) -> None:
    (soak.folder / "node").unlink()
    soak.nodes[-1].close()
    time.sleep(1.5)
    soak.nodes.append(soak.plug_node())


def stall_node(soak: Soak) -> None:
    soak.nodes[-1].spoil = lambda data: []
    time.sleep(2)
    soak.nodes[-1].spoil = lambda data: [data]


def a_sender_comes_and_goes(soak: Soak) -> None:
    cid = random.getrandbits(128)
    for n in range(20):
        soak.send(5568, packets.sacn(1000, b"\xff" * SIDE_BYTES, n, cid=cid, priority=150))
        time.sleep(0.025)
    soak.expect_soon("a higher priority takes over", lambda: soak.sink.frames[-1] == b"\xff" * SIDE_BYTES)
    if random.random() < 0.5:
        soak.send(5568, packets.sacn(1000, b"", 20, cid=cid, options=packets.TERMINATED))
    else:
        time.sleep(2.5)


def senders_of_large_outputs_stop_and_return(soak: Soak) -> None:
    def lit() -> list[bool]:
        return [any(wall.frames[-1]) for wall in soak.walls.values()]

    def is_lost() -> bool:
        chains = [] if any(lit()) else json.loads(harness.get("/api/status"))["chains"]
        return [chain["signal"] for chain in chains if chain["name"].startswith("wall")] == [False] * 2 * WALL

    soak.walls_are_fed = False
    time.sleep(TIMEOUT - 0.5)
    soak.expect_in_time("a large output holds its look until the timeout", all(lit()))
    soak.expect_soon("a large output whose sender stops is lost", is_lost, 0.5 + RECOVERY)
    soak.walls_are_fed = True


def reload_a_good_patch(soak: Soak) -> None:
    soak.patch["chains"][-1]["fade_time"] = random.random() + 1
    soak.reload(yaml.safe_dump(soak.patch), "applied")


def reload_a_bad_patch(soak: Soak) -> None:
    soak.reload(yaml.safe_dump(soak.patch).replace("gamma", "gama"), "refused")


def browsers_hang(soak: Soak) -> None:
    upgrade = "GET /api/preview HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
    upgrade += f"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {'A' * 22}==\r\n\r\n"
    ask = json.dumps(list(range(24))).encode()
    with contextlib.ExitStack() as stack:
        for number in range(80):
            browser = stack.enter_context(socket.create_connection(("127.0.0.1", 8080)))
            with contextlib.suppress(OSError):  # the bridge turns some away
                browser.sendall(upgrade.encode() if number < 4 else b"GET /api/sta")
                if number < 4:
                    time.sleep(0.05)
                    browser.sendall((bytes([0x81, 0x80 | len(ask), 0, 0, 0, 0]) + ask) * 200)
        time.sleep(2)


def pause_the_process(soak: Soak) -> None:
    began = time.monotonic()
    soak.bridge.process.send_signal(signal.SIGSTOP)
    time.sleep(1.5)
    shown = len(soak.sink.frames)
    soak.bridge.process.send_signal(signal.SIGCONT)
    resumed_at = soak.frame
    soak.pauses.append((began, time.monotonic()))
    time.sleep(0.3)
    old = {frame for frame in soak.sink.frames[shown:] if int.from_bytes(frame[:3]) < resumed_at - RECENT}
    # The frame that was on its way, and the newest that the kernel kept.
    soak.expect_in_time("no backlog is replayed after a pause", len(old) <= 2)


def floods(soak: Soak) -> None:
    for _ in range(100):
        for _ in range(10):
            cid, universe = random.getrandbits(128), random.randrange(2000, 64000)
            soak.send(random.choice([6454, 5568, 4048]), b"\xff" + os.urandom(random.randrange(700)))
            soak.send(5568, packets.sacn(universe, b"abc", cid=cid), packets.sacn_sync(universe, cid=cid))
            soak.send(5568, packets.sacn(1000, b"abc", cid=cid, priority=1, name=f"{cid:x}", sync=universe))
            soak.send(6454, packets.art_poll(), packets.art_dmx(universe // 2, b"abc"))
            soak.send(4048, packets.ddp_query(251))
        time.sleep(0.02)


FAULTS: list[Callable[[Soak], None]] = [
    floods, unplug_wled, reload_a_good_patch, stall_node, a_sender_comes_and_goes, pause_the_process, browsers_hang,
    senders_of_large_outputs_stop_and_return, stall_wled, reload_a_bad_patch, unplug_node,
]  # fmt: skip


def undisturbed(reports: list[Json], pauses: list[tuple[float, float]]) -> Iterator[tuple[Json, Json]]:
    """Each second of the load, but those in which the whole process was paused."""
    for before, after in itertools.pairwise(reports[:-1]):
        if not any(began < after["time"] and before["time"] < ended + RECOVERY for began, ended in pauses):
            yield before, after


def judge(soak: Soak, reports: list[Json], megabytes: list[float]) -> None:
    def share(seconds: list[tuple[Json, Json]], key: str, outputs: int) -> list[float]:
        return [(b[key] - a[key]) / outputs / (b["frames_sent"] - a["frames_sent"]) for a, b in seconds]

    seconds, last = list(undisturbed(reports, soak.pauses)), reports[-1]
    healthy = share(seconds, "frames", LOAD.outputs - LOAD.faulty)
    mean = sum(healthy) / len(healthy)
    torn = sum(b["torn"] - a["torn"] for a, b in seconds)
    settled = [(a, b) for a, b in seconds if not a["faults"] and not b["faults"]]
    wires = [node.transmissions() for node in soak.nodes]
    node_reset = min(b.start - a.end for wire in wires for a, b in itertools.pairwise(wire))
    series = sum(not line.startswith(b"#") for line in harness.get("/metrics").splitlines())
    later = megabytes[len(megabytes) // 3 :]
    print(f"healthy outputs: {mean:.2%} of frames, {min(healthy):.0%} in the worst second")
    print(f"{torn} of {last['frames']} frames torn")
    print(f"least slack {(last['shortest_gap'] - WIRE_TIME) * 1e6:.0f} us; the node's shortest reset {node_reset} us")
    print(f"memory {later[0]:.1f} MB after a third, {later[-1]:.1f} at the end, {max(megabytes):.1f} at most")
    print(f"{len(soak.bridge.log.splitlines())} log lines, {series} metric series")
    print("slowest recovery: " + ", ".join(f"{fault} {took:.2f} s" for fault, took in soak.slowest.items()))
    soak.expect("no crash", soak.bridge.process.poll() is None and "Traceback" not in soak.bridge.log)
    soak.expect("no reset is violated", last["shortest_gap"] >= WIRE_TIME and node_reset > 280)
    soak.expect("healthy outputs keep going", mean >= 0.5)
    soak.expect_in_time("healthy outputs keep their rate", mean >= 0.95)
    # The sender shares this machine: when it is held up past the frame deadline, a torn frame is the right answer.
    soak.expect("healthy outputs are mostly whole", torn <= last["frames"] / 10)
    soak.expect_in_time("healthy outputs are whole", torn <= last["frames"] / 200)
    mended = sum(share(settled, "faulty_torn", 1)) <= len(settled) / 50
    soak.expect_in_time("the lossy output is whole once loss ends", mended)
    soak.expect_in_time("no frame is over 0.2 s old", last["stale"] <= 2 * LOAD.outputs * len(soak.pauses))
    # What a pause borrows is given back a fault or two later, so growth is judged by the least of three readings.
    growth = min(later[-3:]) - min(later[:3])
    soak.expect(f"memory is under 100 MB (it took {max(megabytes):.1f})", max(megabytes) < 100)
    soak.expect(f"memory is flat (it grew by {growth:.1f} MB)", growth < 5)
    soak.expect("the log is bounded", len(soak.bridge.log.splitlines()) < 150 + 2 * len(reports))
    soak.expect("metric labels are bounded", series < 200)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--busy-machine", action="store_true", help="report slowness and lag, but do not fail on them")
    args = parser.parse_args()
    seconds = max(args.seconds, 50)  # time for each fault once
    harness.enter_private_network()
    random.seed(1)
    with TemporaryDirectory() as folder:
        soak = Soak(Path(folder), judges_speed=not args.busy_machine)
        with harness.bridge(soak.patch) as soak.bridge, Load(**vars(LOAD) | {"seconds": seconds}).start() as load:
            end, reports, megabytes = time.monotonic() + seconds, [], []
            reader = threading.Thread(target=lambda: reports.extend(map(json.loads, load.stdout or ())))
            reader.start()
            threading.Thread(target=soak.feed_side_chains, args=(end,), daemon=True).start()
            soak.recovers("start")
            for fault in itertools.takewhile(lambda _: time.monotonic() < end - 6, itertools.cycle(FAULTS)):
                fault(soak)
                soak.recovers(fault.__name__.replace("_", " "))
                megabytes.append(soak.bridge.megabytes())
                time.sleep(0.5)
            reader.join()
            judge(soak, reports, megabytes)
            if soak.broken:
                print(soak.bridge.log[-4000:])
        soak.nodes[-1].close()
    print("\n".join(f"BROKEN: {what}" for what in soak.broken) or "all promises kept")
    return bool(soak.broken)


if __name__ == "__main__":
    sys.exit(main())
