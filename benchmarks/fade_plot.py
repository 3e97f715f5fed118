"""Draws docs/fade.svg from what the engine sends on a fake clock: `python -m benchmarks.fade_plot`."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from tests.support.packets import ddp
from tests.support.simulation import Simulation, one_chain

PIXELS, GAMMA, FPS, SECONDS, TOP_LEVEL = 300, 2.2, 40, 4, 40
CYCLE = 8  # frames of dither at this chain's rate
LEFT, BOTTOM, ACROSS, UP = 60, 320, 160, 60  # the last two for a second and a level


def fade(**keys: bool) -> tuple[np.ndarray, np.ndarray]:
    """The times of the frames, and the first pixel's red."""
    rig = Simulation(one_chain("ddp", PIXELS, gamma=GAMMA, **keys))
    began = rig.now
    for frame in range(FPS * SECONDS + 1):
        rig.send(ddp(0, [round(TOP_LEVEL * frame / FPS / SECONDS)] * 3 * PIXELS), wait=1 / FPS)
    writes = rig.writes["out"]
    return np.array([write.started - began for write in writes]), np.array([write.data[0] for write in writes])


def line(times: Iterable[float], levels: Iterable[float], colour: str, width: float) -> str:
    points = [(round(LEFT + t * ACROSS), round(BOTTOM - y * UP)) for t, y in zip(times, levels, strict=True)]
    steps = "".join(f"H{x}V{y}" for (x, y), (_, before) in zip(points[1:], points, strict=False) if y != before)
    return f'<path d="M{LEFT} {BOTTOM}{steps}H{points[-1][0]}" fill="none" stroke="{colour}" stroke-width="{width}"/>'


def text(x: float, y: float, words: str, colour: str = "#222") -> str:
    return f'<text x="{x}" y="{y}" fill="{colour}">{words}</text>'


def main() -> None:
    times, levels = fade(dither=True, interpolate=True)
    means = np.convolve(levels, np.ones(CYCLE) / CYCLE, "same")[: -CYCLE // 2]
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 740 360" font-family="sans-serif" font-size="14">',
        '<rect width="740" height="360" fill="white"/>',
        *(text(LEFT - 50, BOTTOM + 5 - level * UP, f"level {level}") for level in range(5)),
        *(text(LEFT - 8 + second * ACROSS, BOTTOM + 25, f"{second} s") for second in range(SECONDS + 1)),
        line(times, levels, "#c5dcf2", 1),
        line(*fade(), "#c0362c", 2),
        line(times[: len(means)], means, "#14558f", 2),
        text(80, 30, f"A fade from 0 to {TOP_LEVEL} of 255, at gamma {GAMMA}, on {PIXELS} pixels"),
        text(80, 60, "without", "#c0362c"),
        text(80, 80, f"with dither and interpolate: the mean of {CYCLE} frames", "#14558f"),
        text(80, 100, "and its single frames", "#6f9fca"),
        "</svg>\n",
    ]
    (Path(__file__).parents[1] / "docs/fade.svg").write_text("\n".join(parts))


if __name__ == "__main__":
    main()
