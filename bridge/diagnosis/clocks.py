"""Outputs that are up, although their device does not keep the time that was planned."""

from collections.abc import Iterator

from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.text import quoted

REFRESH_TOLERANCE = 0.002  # a time server may bend the clock that it is measured by, up to a quarter of this
_FASTEST_CLOCK = 1.05  # SPI that only looks slow is a busy machine, and SPI that is slow takes its output down


def findings(engine: Engine) -> Iterator[Finding]:
    for name, pipeline in engine.pipelines.items():
        if not (rate := pipeline.hooks.rate()) or not rate.measured_hz or pipeline.lane.state != "up":
            continue
        of, planned, measured = rate.of, rate.planned_hz, rate.measured_hz
        if of == "refresh" and abs(measured / planned - 1) > REFRESH_TOLERANCE:
            message = f"the display of the output {quoted(name)} refreshes at {measured:.2f} Hz"
            message += f" in place of {planned:.2f}"
            fix = "its pulses may differ from the plan, so check them with a logic analyser and `pixelbridge verify`"
            yield Finding("wrong_rate", name, message, fix, ("outputs", name))
        elif of == "clock" and measured / planned > _FASTEST_CLOCK:
            message = f"the SPI clock of the output {quoted(name)} runs at {measured / 1e6:.2f} MHz in place of "
            message += f"{planned / 1e6:.2f}, so its pulses are too short"
            fix = "`pixelbridge doctor` shows how to pin the core clock"
            yield Finding("wrong_rate", name, message, fix, ("outputs", name))
