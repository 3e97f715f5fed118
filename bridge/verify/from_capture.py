"""Measures a chain from a logic analyser's file."""

from pathlib import Path
from typing import Any

from bridge.outputs import Output
from bridge.outputs.hooks import hooks_of
from bridge.patch import Chain
from bridge.text import quoted, squashed, suggestion
from bridge.verify.captures import open_capture
from bridge.verify.captures.base import Capture, CaptureError
from bridge.verify.judge import judge
from bridge.verify.meter import Meter
from bridge.verify.result import Result
from bridge.verify.sampling import guessed_sample

_MOST_PROBES_TRIED = 32


def measure_capture(output: Output[Any], chain: Chain, path: Path, probe: str | None, sample: float | None) -> Result:
    """Raises CaptureError and OSError."""
    capture = open_capture(path, sample)
    for number in [_probe_number(capture, probe)] if probe else range(min(len(capture.probes), _MOST_PROBES_TRIED)):
        meter = Meter(chain.chip)
        for changes in capture.changes(number):
            meter.add(changes)
        meter.end()
        if meter.bits >= 8 * chain.width:
            break
    sample = max(capture.sample_ns or guessed_sample(meter, capture.resolution_ns), capture.resolution_ns)
    judgement = judge(meter, chain.chip, sample, capture.resolution_ns)
    result = Result(chain, "a capture", meter, judgement, line_bits(output, chain))
    if meter.bits and not probe and len(capture.probes) > 1:
        name = quoted(capture.probes[number])
        result.caveats.append(f"This is the probe {name}, the first that has pulses. --probe chooses another.")
    check_line(result, output)
    return result


def line_bits(output: Output[Any], chain: Chain) -> int:
    return 8 * len(hooks_of(output).line_bytes(chain, bytes(chain.size)))


def check_line(result: Result, output: Output[Any]) -> None:
    """For the faults that leave every pulse in its window."""
    chip, rests_high, frames, usual = result.chain.chip, result.meter.rests_high, result.meter.frames, result.line_bits
    if (
        usual in frames
        and any(bits > usual and bits % usual == 0 for bits in frames)
        and result.judgement.verdict == "inside"
    ):
        result.fault = "some frames follow each other with no reset between them"
    if rests_high in (None, chip.inverted) or not result.judgement.pulses:
        return
    level, wanted = ("high", "low") if rests_high else ("low", "high")
    if chip.inverted or getattr(output.settings, "inverter", False):
        result.caveats.append(f"The line rests {level}, which is right if it was taken before an inverting buffer.")
    else:
        result.fault = (
            f"the line rests {level}, and {chip.name} needs it to rest {wanted}; look for an inverting buffer"
        )


def _probe_number(capture: Capture, name: str) -> int:
    for spelling in (str, squashed):
        if spelling(name) in (names := [*map(spelling, capture.probes)]):
            return names.index(spelling(name))
    raise CaptureError(f"has no probe {quoted(name)}; {suggestion(name, capture.probes)}")
