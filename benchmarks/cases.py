"""The rigs whose CPU is measured, and the proof that the bridge did their work."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.harness import ROOT, Json, Load, bridge, rig
from benchmarks.measuring import load_for, measure

RATE_TOLERANCE = 0.1
# Half of what the pattern would draw, so that every frame of every chain is limited.
POWER = {"white_balance": [1, 0.9, 0.8], "max_amps": 6}


class Case(NamedTuple):
    name: str
    limit: float | None  # x the floor
    load: Load
    patch: Json
    twin: str | None = None  # the case that has the same rig on sACN

    @property
    def is_dpi(self) -> bool:
        return "hat" in self.patch["outputs"]

    def run(self, home: Path = ROOT) -> Json:
        with bridge(self.patch, "benchmarks.fake_display" if self.is_dpi else "bridge", home) as program:
            result = measure(program, self.load, with_status=self.is_dpi)
        if not self.is_dpi:
            return result | {"faults": []}
        # Nothing comes back from a display, so only the status can tell a cheap bridge from an idle one.
        before, after = result["statuses"]
        frames = after["outputs"][0]["frames"] - before["outputs"][0]["frames"]
        fps = frames / (after["asked_at"] - before["asked_at"])
        return result | {"fps": fps, "faults": list(self._display_faults(after, fps))}

    def _display_faults(self, status: Json, fps: float) -> Iterator[str]:
        (output,) = status["outputs"]
        if output["state"] != "up" or output["faults"]:
            yield f"the output is {output['state']}, after {output['faults']} faults: {output['error']}"
        wanted = output["max_fps"] if self.patch["chains"][0].get("dither") else self.load.fps
        if abs(fps / wanted - 1) > RATE_TOLERANCE:
            yield f"the display got {fps:.1f} frames/s, not {wanted:.1f}"
        if not all(chain["signal"] and chain["power_scale"] < 1 for chain in status["chains"]):
            yield "a chain has no signal, or `max_amps` does not limit it"


def on_ddp(
    name: str, limit: float | None, protocol: str = "sacn", universes: int = 512, chains: int = 8, **load: Any
) -> Case:
    return Case(name, limit, replace(load_for(protocol, universes, chains), **load), rig(protocol, universes, chains))


def on_dpi(name: str, limit: float, **keys: Any) -> Case:
    chains = rig("sacn", 96, **POWER, **keys)["chains"]
    patch = rig("sacn", 96) | {
        "outputs": {"hat": {"backend": "dpi", "board": "pi4"}},
        "chains": [chain | {"output": "hat", "gpio": 4 + lane} for lane, chain in enumerate(chains)],
    }
    return Case(name, limit, replace(load_for("sacn", 96), outputs=0), patch)


CASES = [
    on_ddp("in order", 2.0),
    on_ddp("shuffled", 2.0, traffic="shuffled"),
    on_ddp("with sync", 2.0, traffic="synced"),
    on_ddp("with a backup", 2.0, traffic="backup"),
    on_ddp("two sources merged", 2.0, traffic="merged"),
    on_ddp("colour and power", 2.2, gamma=0)._replace(patch=rig("sacn", 512, 8, order="GRB", reverse=True, **POWER)),
    on_ddp("to 128 outputs", 2.5, chains=1),
    on_ddp("24 universes, 3 outputs", 4.5, universes=24, chains=2),
    on_dpi("24 DPI lanes", 4.0),
    on_dpi("24 DPI lanes, dithered and interpolated", 6.0, dither=True, interpolate=True),
    on_ddp("artnet", 2.0, "artnet"),
    on_ddp("artnet, to 128 outputs", None, "artnet", chains=1),
    on_ddp("artnet, 24 universes", None, "artnet", universes=24, chains=2),
    on_ddp("ddp", None, "ddp")._replace(twin="in order"),
    on_ddp("ddp, to 128 outputs", None, "ddp", chains=1)._replace(twin="to 128 outputs"),
    on_ddp("ddp, 24 universes", None, "ddp", universes=24, chains=2)._replace(twin="24 universes, 3 outputs"),
]
