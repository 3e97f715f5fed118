"""Reads a logic analyser's capture, in flat memory."""

from pathlib import Path

from bridge.verify.captures.base import Capture, CaptureError, lines_of
from bridge.verify.captures.csv import CsvCapture
from bridge.verify.captures.sigrok import SigrokCapture
from bridge.verify.captures.vcd import VcdCapture


def open_capture(path: Path, sample_ns: float | None = None) -> Capture:
    """Goes by the content, not the name. `sample_ns` overrules what the file says."""
    if path.exists() and not path.is_file():
        raise CaptureError("is not a file")
    with path.open("rb") as file:
        if file.read(2) == b"PK":
            return SigrokCapture(path, sample_ns)
    # Some versions of sigrok-cli begin every export with a line of their own.
    first = next((text for line in lines_of(path) if (text := line.strip()) and not text.startswith("META ")), None)
    if first is None:
        raise CaptureError("is empty")
    return VcdCapture(path, sample_ns) if first.startswith("$") else CsvCapture(path, sample_ns)
