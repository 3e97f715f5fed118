"""A few lines for a bug report. They have no name, path or address from the patch."""

import platform
from typing import Any

from bridge import __version__
from bridge.kernels import IS_COMPILED
from bridge.outputs import Output
from bridge.outputs.hooks import hooks_of
from bridge.outputs.machine import Machine
from bridge.text import plural
from bridge.verify.result import Result

_HARMLESS_KEYS = ("board", "core_mhz", "max_kbps", "inverter", "gpio", "hat", "fps", "protocol", "baud")


def rate_text(result: Result) -> str:
    if not (rate := result.rate) or not rate.measured_hz:
        return ""
    scale, unit = (1e6, "MHz") if rate.of == "clock" else (1, "Hz")
    return f"{rate.of} {rate.measured_hz / scale:.3f} {unit}, planned {rate.planned_hz / scale:.3f}"


def report(result: Result, output: Output[Any], machine: Machine) -> list[str]:
    chain, settings, pulses = result.chain, output.settings, result.judgement.pulses
    keys = [f", {key} {getattr(settings, key)}" for key in _HARMLESS_KEYS if key in settings.model_fields_set]
    signal, form = hooks_of(output).signal(chain), "compiled" if IS_COMPILED else "interpreted"
    measured = [f"{p.name} {p.mean:.0f} ({p.lengths[0].ns:.0f}-{p.lengths[-1].ns:.0f})" for p in pulses.values()]
    if "reset" in pulses:
        measured[-1] = f"reset {pulses['reset'].lengths[0].ns:.0f} or more"
    lines = {
        "software": f"pixelbridge {__version__} ({form}), Python {platform.python_version()}",
        "board": machine.model or "not a Raspberry Pi",
        "kernel": f"{platform.system()} {platform.release()} {platform.machine()}",
        "chain": f"{plural(chain.pixels, 'pixel')} of {chain.chip.name} on {settings.backend}{''.join(keys)}",
        "source": result.source + f", a sample every {result.judgement.sample:.4g} ns" * bool(result.judgement.sample),
        "planned": signal and f"T0H {signal.t0h:.0f}, T1H {signal.t1h:.0f}, bit {signal.bit:.0f} ns",
        "measured": measured and f"{', '.join(measured)} ns",
        "rate": rate_text(result),
        "verdict": result.summary(),
    }
    return [f"{key + ':':<10}{text}" for key, text in lines.items() if text]
