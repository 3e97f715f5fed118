"""What the web page costs the frames, and what an idle bridge costs."""

import asyncio
import contextlib
import json
import re
import statistics
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import aiohttp

from benchmarks import harness
from benchmarks.encoding import spi_encoding
from benchmarks.harness import Json, bridge, rig
from benchmarks.measuring import CHAINS_AN_OUTPUT, Options, Results, load_for, measure, verdict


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


def gaps(options: Options) -> None:
    disturbances = {
        "left alone": contextlib.nullcontext,
        "during a save": saving,
        "with 16 viewers": lambda: page_open(16),
    }
    for chains in (CHAINS_AN_OUTPUT, 1):
        load, results = load_for("sacn", 512, chains), Results()
        for _ in range(options.rounds):
            for name, disturbance in disturbances.items():
                with bridge(rig("sacn", 512, chains, fade_time=1)) as program, disturbance():
                    results[name].append(measure(program, load))
        for name, runs in results.items():
            periods = [run["longest_gap"] * load.fps for run in runs]
            worst = (
                f"{statistics.median(periods):.2f} periods, {max(periods):.2f} at worst ({verdict(max(periods) < 2)})"
            )
            print(f"  128 chains on {load.outputs} outputs, {name}: {worst}; {results.delivery(name)}")


def idle(patch: Json) -> float:
    with bridge(patch) as program:
        time.sleep(3)
        before = program.cpu()
        time.sleep(10)
        return (program.cpu() - before) / 10


def extras(options: Options) -> None:
    load, results = load_for("sacn"), Results()
    for chains in (CHAINS_AN_OUTPUT, 1):
        core = idle(rig("sacn", 512, chains))
        print(f"  idle, 512 universes on {128 // chains} outputs: {core:.2%} of a core ({verdict(core < 0.01)})")
    for _ in range(options.rounds):
        with bridge(rig("sacn", 512, CHAINS_AN_OUTPUT)) as program:
            results["alone"].append(measure(program, load))
            with page_open():
                results["a browser watching"].append(measure(program, load))
    alone, core = results.median("alone", "core"), results.median("a browser watching", "core")
    print(f"  a browser watching: {core:.1%} of a core, {core / alone:.2f} x without it")
    spi_encoding()
