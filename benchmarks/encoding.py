"""The encoders alone, in this process."""

import json
import os
import statistics
import time

import numpy as np

from benchmarks.measuring import Options, one_chain, verdict
from bridge.chips import CHIPS
from bridge.engine.plan import plan_from_text
from bridge.wire.spi_encoding import OneWireEncoder, solve


def dpi(options: Options) -> None:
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
        for picture in pictures * 40 * options.rounds:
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
