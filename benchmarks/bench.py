"""`make bench`: the bridge beside olad and a C floor, in one run. docs/performance.md has the method."""

import argparse
import asyncio
import contextlib
import itertools
import json
import os
import re
import statistics
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import aiohttp
import numpy as np

from benchmarks import harness
from benchmarks.harness import Json, Load, Program, bridge, floor, olad, rig
from bridge.chips import CHIPS
from bridge.engine.plan import plan_from_text
from bridge.patch.show import Tape
from bridge.player.recorder import Recorder
from bridge.wire.spi_encoding import OneWireEncoder, solve

PROTOCOLS = ("sacn", "artnet", "ddp")
CHAINS_AN_OUTPUT = 8
WARM_UP, WINDOW = 2, 3  # seconds


def load_for(protocol: str, universes: int = 512, chains_an_output: int = CHAINS_AN_OUTPUT, group: int = 16) -> Load:
    outputs, size = universes // 4 // chains_an_output, 2040 * chains_an_output
    return Load(protocol, universes, seconds=WARM_UP + WINDOW + 1, group=group, outputs=outputs, output_bytes=size)


def measure(program: Program, load: Load) -> Json:
    """The load's own account, with the program's CPU over a window in the middle of it."""
    drops, marks = harness.kernel_drops(), []
    with load.start() as process:
        assert process.stdout
        for line in process.stdout:  # one a second
            marks.append((json.loads(line), program.cpu()))
    (first, cpu_before), (last, cpu_after), result = marks[WARM_UP - 1], marks[WARM_UP + WINDOW - 1], marks[-1][0]
    cpu = cpu_after - cpu_before
    return result | {
        "us": cpu / (last["packets_sent"] - first["packets_sent"]) * 1e6,
        "core": cpu / (last["time"] - first["time"]),
        "longest_gap": max(report["longest_gap"] for report, _ in marks[1:]),  # not of the first second
        "torn": result["torn"] - marks[0][0]["torn"],  # once the sender is learnt
        "lost": harness.kernel_drops() - drops,
        "shown": result["frames"] / (result["frames_sent"] * load.outputs or 1),
        "megabytes": program.megabytes("VmHWM"),
    }


class Results(defaultdict[str, list[Json]]):
    def __init__(self) -> None:
        super().__init__(list)

    def run(self, name: str, program: contextlib.AbstractContextManager[Program], load: Load) -> None:
        with program as running:
            self[name].append(measure(running, load))

    def median(self, name: str, key: str) -> float:
        return float(statistics.median(result[key] for result in self[name]))

    def total(self, name: str, key: str) -> int:
        return sum(result[key] for result in self[name])

    def delivery(self, name: str) -> str:
        shown = min(result["shown"] for result in self[name])
        return f"{self.total(name, 'lost')} lost, {self.total(name, 'torn')} torn, {shown:.1%} of frames shown"


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


class Case(NamedTuple):
    name: str
    limit: float | None  # x the floor
    load: Load
    patch: Json


def case(
    name: str, limit: float | None, protocol: str = "sacn", universes: int = 512, chains: int = 8, **load: Any
) -> Case:
    return Case(name, limit, replace(load_for(protocol, universes, chains), **load), rig(protocol, universes, chains))


# Half of what the pattern would draw, so that every frame of every chain is limited.
COLOUR = {"white_balance": [1, 0.9, 0.8], "order": "GRB", "reverse": True, "max_amps": 6}
CASES = [
    case("in order", 2.0),
    case("shuffled", 2.0, traffic="shuffled"),
    case("with sync", 2.0, traffic="synced"),
    case("with a backup", 2.0, traffic="backup"),
    case("two sources merged", 2.0, traffic="merged"),
    case("to 128 outputs", 2.4, chains=1),
    case("colour and power", 3.5, gamma=0)._replace(patch=rig("sacn", 512, 8, **COLOUR)),
    case("24 universes, 3 outputs", 4.5, universes=24, chains=2),
    *(
        case(f"{protocol}{name}", None, protocol, **size)
        for protocol in ("artnet", "ddp")
        for name, size in (
            ("", {}),
            (", to 128 outputs", {"chains": 1}),
            (", 24 universes", {"universes": 24, "chains": 2}),
        )
    ),
]


def cpu(rounds: int, cases: Sequence[Case] = CASES) -> None:
    results = Results()
    for _ in range(rounds):  # in turns, so that a noisy minute hits all alike
        for name, _, load, patch in cases:
            results.run(f"{name} floor", floor(load.protocol), replace(load, outputs=0))
            results.run(name, bridge(patch), load)
    for name, limit, _, _ in cases:
        us, least, core = (
            results.median(name, "us"),
            results.median(f"{name} floor", "us"),
            results.median(name, "core"),
        )
        against = f" (at most {limit}: {verdict(us <= limit * least)})" if limit else ""
        print(f"  {name}: {us:.1f} us, floor {least:.1f}, {us / least:.2f} x floor{against}; {core:.1%} of a core")
        print(f"    {results.delivery(name)}; at most {max(r['megabytes'] for r in results[name]):.0f} MB")


def burst(rounds: int) -> None:
    results = Results()
    results.run("olad", olad(512), replace(load_for("sacn", group=0), outputs=0))
    results.run("olad, spread", olad(512), replace(load_for("sacn"), outputs=0))
    print(f"  olad, only receiving a frame that is spread out: {results.median('olad, spread', 'us'):.1f} us a packet")
    print(f"  olad: {results.total('olad', 'lost') / results.total('olad', 'packets_sent'):.0%} of packets lost")
    for protocol in PROTOCOLS:
        for chains in (CHAINS_AN_OUTPUT, 1):
            name = f"{protocol}, {128 // chains} outputs"
            for _ in range(rounds):
                results.run(name, bridge(rig(protocol, 512, chains)), load_for(protocol, 512, chains, group=0))
            clean = results.total(name, "lost") == results.total(name, "torn") == 0
            print(f"  {name}: {results.median(name, 'us'):.1f} us; {results.delivery(name)} ({verdict(clean)})")


def one_chain(protocol: str) -> Json:
    patch = rig(protocol, 4)
    patch["chains"][0] |= {"pixels": 1024, "chip": "ws2811", "gamma": 1}
    return patch


def latency(rounds: int) -> None:
    for protocol in PROTOCOLS:
        load = Load(protocol, universes=7, fps=25, seconds=12, group=0, outputs=1, output_bytes=3072, gamma=1)
        results = Results()
        for _ in range(rounds):
            results.run("bridge", bridge(one_chain(protocol)), load)
            results.run("floor", floor(protocol, 3072), load)
        p50, p99, floor_p50, floor_p99 = (
            results.median(name, f"latency_{share}") * 1e3 for name in ("bridge", "floor") for share in ("p50", "p99")
        )
        beside = f"the floor {floor_p50:.2f} and {floor_p99:.2f}"
        print(f"  {protocol}: p50 {p50:.2f} ms, p99 {p99:.2f} ms ({verdict(p99 < 1)}); {beside}")
    for name, group in (("as one burst", 0), ("spread over the frame", 4)):
        load, results = replace(load_for("sacn", 120, 30, group), seconds=12), Results()
        for _ in range(rounds):
            results.run("bridge", bridge(rig("sacn", 120, 30)), load)
        p50, p99 = (results.median("bridge", f"latency_{share}") * 1e3 for share in ("p50", "p99"))
        print(f"  120 universes to one output, {name}: p50 {p50:.2f} ms, p99 {p99:.2f} ms")


def saturation(rounds: int) -> None:
    period = 1024 * 24 * 1250e-9 + 280e-6  # from the datasheet
    for protocol in PROTOCOLS:
        load = Load(protocol, universes=7, fps=100, seconds=6, group=0, outputs=1, output_bytes=3072, gamma=1)
        results = Results()
        for _ in range(rounds):
            results.run("bridge", bridge(one_chain(protocol)), load)
        share, gap = results.median("bridge", "fps") * period, min(r["shortest_gap"] for r in results["bridge"])
        met = verdict(share >= 0.98 and gap >= period)
        print(f"  {protocol}: {share:.1%} of the wire's rate; least slack {(gap - period) * 1e6:.0f} us ({met})")


def scale(rounds: int) -> None:
    most = 0
    for universes in (64, 640, 2048, 3072, 4096, 5120):
        results = Results()
        for _ in range(rounds if universes <= 2048 else 1):
            results.run("bridge", bridge(rig("sacn", universes, CHAINS_AN_OUTPUT)), load_for("sacn", universes))
        us, core = results.median("bridge", "us"), results.median("bridge", "core")
        print(f"  {universes} universes: {us:.1f} us a packet, {core:.0%} of a core; {results.delivery('bridge')}")
        # The sender shares the machine; a run in which it fell behind proves nothing.
        kept_up = results.median("bridge", "fps") > 39
        if results.total("bridge", "lost") or not kept_up:
            break
        most = universes
    print(f"  the most without loss, at 40 frames/s: {most}")


@contextlib.contextmanager
def page_open(viewers: int = 1) -> Iterator[None]:
    """Asks what the page asks: the status each second, and eight chains' pixels as fast as they are given."""
    closed = threading.Event()

    async def watch() -> None:
        async with (
            aiohttp.ClientSession("http://127.0.0.1:8080") as session,
            session.ws_connect("/api/preview") as socket,
        ):
            asked_at = 0.0
            while not closed.is_set():
                await socket.send_json(list(range(8)))
                await socket.receive_bytes()
                if time.monotonic() - asked_at > 1:
                    asked_at = time.monotonic()
                    await (await session.get("/api/status")).read()

    async def watch_all() -> None:
        await asyncio.gather(*(watch() for _ in range(viewers)))

    viewer = threading.Thread(target=asyncio.run, args=(watch_all(),))
    viewer.start()
    yield
    closed.set()
    viewer.join()


@contextlib.contextmanager
def saving() -> Iterator[None]:
    """Saves the patch from the page twice during a load, with a change to every chain that leaves its bytes alone."""

    def save() -> None:
        for fade_time in (2, 3):
            time.sleep(1.5)
            current = json.loads(harness.get("/api/patch"))
            text = re.sub(r"fade_time: \d", f"fade_time: {fade_time}", current["text"])
            harness.request("PUT", "/api/patch", {"text": text, "revision": current["revision"]})

    with ThreadPoolExecutor(1) as pool:
        saves = pool.submit(save)
        yield
        saves.result()


def gaps(rounds: int) -> None:
    disturbances = {
        "left alone": contextlib.nullcontext,
        "during a save": saving,
        "with 16 viewers": lambda: page_open(16),
    }
    for chains in (CHAINS_AN_OUTPUT, 1):
        load, results = load_for("sacn", 512, chains), Results()
        for _ in range(rounds):
            for name, disturbance in disturbances.items():
                with bridge(rig("sacn", 512, chains, fade_time=1)) as program, disturbance():
                    results[name].append(measure(program, load))
        for name, runs in results.items():
            periods = [run["longest_gap"] * load.fps for run in runs]
            worst = (
                f"{statistics.median(periods):.2f} periods, {max(periods):.2f} at worst ({verdict(max(periods) < 2)})"
            )
            print(f"  128 chains on {load.outputs} outputs, {name}: {worst}; {results.delivery(name)}")


def smooth(rounds: int) -> None:
    """300 pixels whose levels all change 40 times a second. The SPI write is a sleep as long as the transfer."""
    for backend, module in (("ddp", "bridge"), ("spi", "tests.support.fake_spidev")):
        load, results = (
            Load(universes=2, seconds=6, group=0, outputs=int(backend == "ddp"), output_bytes=900),
            Results(),
        )
        for _, name in itertools.product(range(rounds), ("plain", "smooth")):
            patch = rig("sacn", 4, pixels=300, dither=name == "smooth", interpolate=name == "smooth")
            if backend == "spi":
                patch["outputs"]["out-0"] = {"backend": "spi", "board": "pi4"}
            with bridge(patch, module) as program:
                result = measure(program, load)
                results[name].append(result | json.loads(harness.get("/api/status"))["outputs"][0])
        core, plain = results.median("smooth", "core"), results.median("plain", "core")
        rate = f"{results.median('smooth', 'fps'):.0f} of {results.median('smooth', 'max_fps'):.0f} frames/s"
        print(f"  {backend}: {core:.1%} of a core ({verdict(core < 0.03)}) at {rate}; {core / plain:.1f} x without")


def player(rounds: int) -> None:
    """A zstd file of 512 universes in which every level changes in every frame, beside the same load from a sender."""
    load, results = load_for("sacn"), Results()
    with tempfile.TemporaryDirectory() as folder:
        patch = rig("sacn", 512, CHAINS_AN_OUTPUT) | {"player": {"folder": folder, "idle": "bench.fseq"}}
        tape, noise = Tape(plan_from_text(json.dumps(patch)).patch), np.random.default_rng(1)
        recorder = Recorder(Path(folder, "bench.fseq"), tape, 25, 8, replace=False)
        for frame in range(320):  # 16 levels at random, so that it packs to half, far worse than a real show
            recorder.advance(frame / 40, lambda: (noise.integers(0, 16, tape.size, np.uint8) * 17).tobytes())
            time.sleep(0.01)
        recorder.wait(10)
        for _ in range(rounds):
            results.run("receiving", bridge(rig("sacn", 512, CHAINS_AN_OUTPUT)), load)
            with (
                bridge(patch) as program,
                replace(load, universes=0, seconds=WARM_UP + WINDOW).start(),
            ):  # it only listens
                time.sleep(WARM_UP)
                before = program.cpu()
                time.sleep(WINDOW - 1)
                output = json.loads(harness.get("/api/status"))["outputs"][0]
                results["playing"].append(output | {"core": (program.cpu() - before) / (WINDOW - 1)})
    core, receiving, fps = (
        results.median(*key) for key in (("playing", "core"), ("receiving", "core"), ("playing", "fps"))
    )
    met = verdict(core < receiving and fps > 39)
    print(f"  playing at {fps:.0f} frames/s: {core:.1%} of a core, {core / receiving:.2f} x receiving it ({met})")


def idle(patch: Json) -> float:
    with bridge(patch) as program:
        time.sleep(3)
        before = program.cpu()
        time.sleep(10)
        return (program.cpu() - before) / 10


def extras(rounds: int) -> None:
    load, results = load_for("sacn"), Results()
    for chains in (CHAINS_AN_OUTPUT, 1):
        core = idle(rig("sacn", 512, chains))
        print(f"  idle, 512 universes on {128 // chains} outputs: {core:.2%} of a core ({verdict(core < 0.01)})")
    for _ in range(rounds):
        with bridge(rig("sacn", 512, CHAINS_AN_OUTPUT)) as program:
            results["alone"].append(measure(program, load))
            with page_open():
                results["a browser watching"].append(measure(program, load))
    alone, core = results.median("alone", "core"), results.median("a browser watching", "core")
    print(f"  a browser watching: {core:.1%} of a core, {core / alone:.2f} x without it")
    spi_encoding()


def dpi(rounds: int) -> None:
    """Into ordinary memory, with the caches as cold as a frame's sleep leaves them."""
    core = ("ws2811", "ws2811f", "ws2811s", "ws2812d", "ws2808f")
    for name, chips in (("one chip", core[:1]), ("five chips", core)):
        chain = {"output": "hat", "pixels": 800, "source": {"protocol": "ddp"}}
        chains = [chain | {"name": f"c{n}", "gpio": 4 + n, "chip": chips[n % len(chips)]} for n in range(24)]
        output = plan_from_text(json.dumps({"outputs": {"hat": {"backend": "dpi"}}, "chains": chains})).outputs["hat"]
        raster, times = output.raster, []
        pictures = [np.empty((raster.mode.height, raster.mode.width), np.uint32) for _ in range(2)]
        for picture in pictures:
            raster.prepare(picture)
        for picture in pictures * 40 * rounds:
            frame = os.urandom(24 * 2400)
            time.sleep(raster.mode.period)
            before = time.thread_time()
            raster.draw(picture, output.lane_bytes(frame))
            times.append(time.thread_time() - before)
        each = statistics.median(times)
        share = f"{each / raster.mode.period:.1%} of a refresh"
        print(f"  encoding 24 x 800 pixels, {name}: {each * 1e3:.2f} ms ({verdict(each <= 2e-3)}), {share}")


def spi_encoding() -> None:
    (chain,) = plan_from_text(json.dumps(one_chain("sacn"))).patch.chains
    encoding = solve(CHIPS["ws2811"].pulses, 500, 800)
    encoder, frame = OneWireEncoder(chain, encoding, invert=False), os.urandom(chain.size)
    before = time.process_time()
    for _ in range(2000):
        encoder.encode(frame)
    each = (time.process_time() - before) / 2000
    print(f"  SPI encoding, 1024 pixels: {each * 1e6:.0f} us a frame, {each / chain.wire_time:.2%} of its wire time")


PARTS: dict[str, Callable[[int], None]] = {
    f.__name__: f for f in (cpu, burst, latency, saturation, scale, gaps, smooth, dpi, player, extras)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    if unknown := set(args.parts) - PARTS.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    harness.enter_private_network()
    for name in args.parts or PARTS:
        print(f"{name} (medians of {args.rounds})", flush=True)
        PARTS[name](args.rounds)


if __name__ == "__main__":
    main()
