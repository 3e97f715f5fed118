"""The CPU of smoothing and of the player."""

import itertools
import json
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import harness
from benchmarks.harness import Load, bridge, rig
from benchmarks.measuring import CHAINS_AN_OUTPUT, WARM_UP, WINDOW, Options, Results, load_for, measure, verdict
from bridge.engine.plan import plan_from_text
from bridge.patch.show import UsedChannels
from bridge.player.recorder import Recorder


def smooth(options: Options) -> None:
    """300 pixels whose levels all change 40 times a second. The SPI write is a sleep as long as the transfer."""
    for backend, module in (("ddp", "bridge"), ("spi", "tests.support.fake_spidev")):
        load, results = (
            Load(universes=2, seconds=6, group=0, outputs=int(backend == "ddp"), output_bytes=900),
            Results(),
        )
        for _, name in itertools.product(range(options.rounds), ("plain", "smooth")):
            patch = rig("sacn", 4, pixels=300, dither=name == "smooth", interpolate=name == "smooth")
            if backend == "spi":
                patch["outputs"]["out-0"] = {"backend": "spi", "board": "pi4"}
            with bridge(patch, module) as program:
                result = measure(program, load)
                results[name].append(result | json.loads(harness.get("/api/status"))["outputs"][0])
        core, plain = results.median("smooth", "core"), results.median("plain", "core")
        rate = f"{results.median('smooth', 'fps'):.0f} of {results.median('smooth', 'max_fps'):.0f} frames/s"
        print(f"  {backend}: {core:.1%} of a core ({verdict(core < 0.03)}) at {rate}; {core / plain:.1f} x without")


def player(options: Options) -> None:
    """A zstd file of 512 universes in which every level changes in every frame, beside the same load from a sender."""
    load, results = load_for("sacn"), Results()
    with tempfile.TemporaryDirectory() as folder:
        patch = rig("sacn", 512, CHAINS_AN_OUTPUT) | {"player": {"folder": folder, "idle": "bench.fseq"}}
        channels, noise = UsedChannels(plan_from_text(json.dumps(patch)).patch), np.random.default_rng(1)
        recorder = Recorder(Path(folder, "bench.fseq"), channels, 25, 8, replace=False)
        for frame in range(320):  # 16 levels at random, so that it packs to half, far worse than a real show
            recorder.advance(frame / 40, lambda: (noise.integers(0, 16, channels.size, np.uint8) * 17).tobytes())
            time.sleep(0.01)
        recorder.wait(10)
        for _ in range(options.rounds):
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
