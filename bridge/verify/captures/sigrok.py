"""A sigrok session, as PulseView and sigrok-cli save it: a zip with its settings, and its samples in pieces."""

import contextlib
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bridge.verify.captures.base import Capture, CaptureError, Changes, changes_in, sample_time

_SAMPLES_AT_ONCE, _LONGEST_SETTINGS, _WIDEST_SAMPLE = 1 << 18, 1 << 16, 32


class SigrokCapture(Capture):
    def __init__(self, path: Path, sample_ns: float | None) -> None:
        self._path = path
        with self._opened() as archive:
            names = archive.namelist()
            if "metadata" not in names:
                raise CaptureError("is a zip, but no sigrok session; export the capture as CSV or VCD")
            with archive.open("metadata") as file:
                text = file.read(_LONGEST_SETTINGS).decode(errors="replace")
        settings = dict(re.findall(r"^([\w ]+?) *= *(.*?)\s*$", text, re.MULTILINE))
        named = {int(key[5:]) - 1: name for key, name in settings.items() if re.fullmatch(r"probe[1-9]\d{0,2}", key)}
        self._bits, self.probes = list(named), list(named.values())
        self.sample_ns = sample_ns or sample_time(settings.get("samplerate", ""))
        self._width = int(size) if re.fullmatch(r"[0-9]{1,2}", size := settings.get("unitsize", "1")) else 0
        if not named:
            raise CaptureError("has no digital probe")
        if not self.sample_ns:
            raise CaptureError("does not say its sample rate; give it with --rate")
        if not max(named) // 8 < self._width <= _WIDEST_SAMPLE:
            raise CaptureError("is damaged: its probes do not fit its samples; save it again")
        stem = settings.get("capturefile", "logic-1")
        count = sum(bool(re.fullmatch(rf"{re.escape(stem)}-\d+", name)) for name in names)
        self._pieces = [f"{stem}-{number}" for number in range(1, count + 1)] or [stem]
        if missing := set(self._pieces) - set(names):
            raise CaptureError(f"is damaged: the samples in {min(missing)} are missing; save it again")

    @contextlib.contextmanager
    def _opened(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self._path) as archive:
                yield archive
        except CaptureError:
            raise
        except Exception as error:  # a damaged zip makes `zipfile` and its decompressors raise a dozen kinds
            raise CaptureError(f"is damaged or cut short ({error}); save or copy it again") from None

    def changes(self, probe: int) -> Iterator[Changes]:
        assert self.sample_ns
        (byte, bit), count = divmod(self._bits[probe], 8), 0
        with self._opened() as archive:
            for name in self._pieces:
                with archive.open(name) as file:
                    while block := file.read(_SAMPLES_AT_ONCE * self._width):
                        if len(block) % self._width:
                            raise CaptureError(f"is damaged: {name} ends inside a sample; save it again")
                        samples = np.frombuffer(block, np.uint8)[byte :: self._width] >> np.uint8(bit) & np.uint8(1)
                        yield changes_in(samples, count, self.sample_ns)
                        count += len(samples)
