"""The last few minutes, a sample a second, so that a glitch can be looked at afterwards."""

import itertools
from collections import deque
from typing import NamedTuple

from bridge.engine.loop import Engine
from bridge.engine.pipeline import Pipeline
from bridge.mapping.power import lit_amps
from bridge.merge.sender import Sender

SECONDS = 300


class Sample(NamedTuple):
    at: float
    fps: float  # of the fastest sender
    lost: int  # packets, since the sample before
    amps: float


class History:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.samples: deque[Sample] = deque(maxlen=SECONDS)
        self._lost: dict[Sender | str, int] = {}
        self._amps: dict[Pipeline, tuple[bytes, float]] = {}

    def sample(self, fps: float, kernel_drops: int, now: float) -> None:
        senders = (sender for receiver in self._engine.receivers.values() for sender in receiver.senders.values())
        lost: dict[Sender | str, int] = {sender: sender.losses.lost for sender in senders}
        new = sum(max(0, count - self._lost.get(key, 0)) for key, count in lost.items())
        # A packet that the kernel drops also leaves a gap in its sender's numbers.
        new, self._lost = max(new, kernel_drops - self._lost.get("kernel", 0)), lost | {"kernel": kernel_drops}
        self._amps = {pipeline: self._amps_of(pipeline) for pipeline in self._engine.pipelines.values()}
        self.samples.append(Sample(now, fps, new, sum(amps for _, amps in self._amps.values())))

    def _amps_of(self, pipeline: Pipeline) -> tuple[bytes, float]:
        if (known := self._amps.get(pipeline)) and known[0] is pipeline.pixels:
            return known
        amps, start = 0.0, 0
        for _, group in itertools.groupby(pipeline.output.chains, lambda c: (c.chip.name, c.colours, c.channel_ma)):
            alike = list(group)
            pixels = sum(chain.pixels for chain in alike)
            end = start + pixels * alike[0].width
            amps += lit_amps(alike[0], pipeline.pixels[start:end]) + alike[0].resting_amps(pixels)
            start = end
        return pipeline.pixels, amps
