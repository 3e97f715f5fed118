"""All that `verify` has found out about one chain, in words and as JSON."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from bridge.outputs.built_in import Rate
from bridge.patch import Chain
from bridge.text import plural
from bridge.verify.judge import Judgement, Measured, Verdict
from bridge.verify.meter import Meter, Spot
from bridge.wire.signal import preamble

_COARSE = 50  # ns a sample, above which the verdict says what it may have missed


def time_text(ns: float) -> str:
    return f"{ns:.0f} ns" if ns < 10_000 else f"{ns / 1000:.0f} us"


def window_text(measured: Measured) -> str:
    window = measured.window
    if window is None:
        return ""
    return f"over {time_text(window.low)}" if measured.name == "reset" else f"{window} ns"


@dataclass
class Result:
    chain: Chain
    source: str  # its kind, which may go into a bug report
    meter: Meter
    judgement: Judgement
    line_bits: int  # of a frame of the chain
    rate: Rate | None = None
    fault: str = ""  # something wrong beside the pulses' lengths
    why_unknown: str = ""  # in place of the usual reasons why nothing can be told
    caveats: list[str] = field(default_factory=list)

    @property
    def verdict(self) -> Verdict:
        return "outside" if self.fault else self.judgement.verdict

    @property
    def pixels(self) -> int | None:
        """In most of the whole frames."""
        return self._pixels_in(self.meter.frames.most_common(1)[0][0]) if self.meter.frames else None

    def _pixels_in(self, bits: int) -> int:
        chain = self.chain  # a driver may pad a frame, to a whole number of its own words
        return chain.pixels if bits == self.line_bits else max(0, bits // 8 - len(preamble(chain))) // chain.width

    def summary(self) -> str:
        """The verdict, as one sentence."""
        judgement, chip = self.judgement, self.chain.chip.name
        if self.fault:
            return f"OUTSIDE: {self.fault}."
        if judgement.verdict == "cannot_tell":
            return f"CANNOT TELL: {self.why_unknown or self._why_unknown()}."
        if judgement.verdict == "inside":
            for close in (measured for measured in judgement.pulses.values() if measured.is_in_doubt):
                what = f"{close.name} looks like {time_text(close.mean)} (window {window_text(close)})"
                return f"INSIDE only by the allowance for sampling: {what}; record faster, or at another rate."
            limit = f", as far as a sample every {time_text(judgement.sample)} can show" * (judgement.sample > _COARSE)
            return f"INSIDE: all {self.meter.bits:,} bits are inside the windows of {chip}{limit}."
        faults = [self._fault_of(measured) for measured in judgement.pulses.values() if measured.is_outside]
        more = f", and {plural(len(faults) - 1, 'more kind')} of pulse" * (len(faults) > 1)
        return f"OUTSIDE the windows of {chip}: {faults[0]}{more}."

    def _why_unknown(self) -> str:
        sample, longest = self.judgement.sample, self.judgement.longest_sample
        if sample > longest:
            what = f"a sample every {time_text(sample)} is too coarse to tell a zero from a one"
            return f"{what}; record at 24 MHz, or at least at {1000 / longest + 0.5:.0f} MHz"
        return "there are no pixel data on this line; check the probe, and that frames were being sent"

    def _fault_of(self, measured: Measured) -> str:
        name, window = measured.name, window_text(measured)
        count = sum(length.seen for length in measured.strays)
        if measured.mean_is_outside and not 0 < count <= max(1, measured.count / 10) and name != "reset":
            return f"{name} is {time_text(measured.mean)} on average (window {window})"
        worst = measured.strays[0] if measured.strays else measured.lengths[0]
        where = self._place(worst.first)
        if name == "reset":
            return f"the line rests for only {time_text(worst.ns)} after {where}, and a reset is {window}"
        return f"{count:,} of {measured.count:,} {name} outside {window}, the worst {time_text(worst.ns)} at {where}"

    def _place(self, spot: Spot) -> str:
        when = f"{spot.ns / 1e6:.3f} ms into the capture"
        if spot.bit is None or (bit := spot.bit - 8 * len(preamble(self.chain))) < 0:
            return f"the bit {when}"
        pixel, bit = divmod(bit, 8 * self.chain.width)
        return f"pixel {pixel + 1}, bit {bit + 1} ({when})"

    def notes(self) -> Iterator[str]:
        if self.judgement.pulses:
            yield from self._frame_notes()
            yield from self._pulse_notes()
        yield from self.caveats

    def _frame_notes(self) -> Iterator[str]:
        frames, chain, pixels = self.meter.frames, self.chain, self.pixels
        if pixels is None:
            yield "No frame was seen from its start to its end, so the pixels were not counted."
        elif len(frames) > 1:
            yield f"The frames differ in length, from {min(frames):,} to {max(frames):,} bits."
        elif (bits := min(frames)) != self.line_bits and (bits - 8 * len(preamble(chain))) % (8 * chain.width):
            yield f"A frame has {bits:,} bits, which is no whole number of {chain.chip.name} pixels; check `chip`."
        if pixels is not None and pixels != chain.pixels:
            yield f"The frames have {plural(pixels, 'pixel')}, but the patch gives this chain {chain.pixels}."
        if "reset" not in self.judgement.pulses:
            rest = self.meter.longest_rest
            seen = f" The line rested for at least {time_text(rest)}." * (rest > chain.reset_time * 1e9)
            yield f"No reset was seen from its start to its end.{seen}"

    def _pulse_notes(self) -> Iterator[str]:
        pulses = self.judgement.pulses
        if "T0H" not in pulses:
            yield "No bit looks like a zero. Unless the picture was white, the zeros have been stretched into ones."
        if "T1H" not in pulses:
            yield "No bit was a one, so T1H was not measured. A picture that is not black has some."

    def as_json(self) -> dict[str, Any]:
        pulses = self.judgement.pulses
        means = {name.lower(): round(pulses[name].mean, 1) if name in pulses else None for name in _MEANS}
        return {
            "verdict": self.verdict,
            "summary": self.summary(),
            **means,
            "sample_ns": round(self.judgement.sample, 3),
            "bits": self.meter.bits,
            "frames": self.meter.frames.total(),
            "pixels": self.pixels,
            "pulses": [_pulse_json(measured) for measured in pulses.values()],
            "rate": self.rate and self.rate._asdict(),
            "notes": list(self.notes()),
        }


_MEANS = ("T0H", "T0L", "T1H", "T1L", "bit")


def _pulse_json(measured: Measured) -> dict[str, Any]:
    return {
        "pulse": measured.name,
        "count": measured.count,
        "mean": round(measured.mean, 1),
        "shortest": round(measured.lengths[0].ns, 1),
        "longest": None if measured.name == "reset" else round(measured.lengths[-1].ns, 1),
        "window": measured.window,
        "inside": not measured.is_outside,
    }
