"""Where backends written for version 0.1 import these from. Our own code uses `bridge.wire.signal`."""

from bridge.wire.signal import (
    GOOD_MARGIN,
    RATED_KBPS,
    Check,
    Encoding,
    Level,
    MaxKbps,
    Signal,
    encodings,
    longest_bit,
    margin,
    misses,
    preamble,
)

__all__ = [
    "GOOD_MARGIN",
    "RATED_KBPS",
    "Check",
    "Encoding",
    "Level",
    "MaxKbps",
    "Signal",
    "encodings",
    "longest_bit",
    "margin",
    "misses",
    "preamble",
]
