"""What the readers of a logic analyser's files share."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bridge.text import open_text

UNKNOWN = 2  # a level, beside 0 and 1
Changes = tuple[NDArray[np.float64], NDArray[np.uint8]]  # times in ns, and the level from each on; it may repeat

NS = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0, "ps": 1e-3, "fs": 1e-6}
_LONGEST_LINE = 1 << 20
_CHANGES_AT_ONCE = 1 << 15


class CaptureError(Exception):
    """In words that follow the file's name."""


class Capture:
    """Making one reads the file's header. That and `changes` raise CaptureError and OSError."""

    probes: list[str]
    sample_ns: float | None = None  # if the file says
    resolution_ns = 0.0  # what its times are rounded to

    def changes(self, probe: int) -> Iterator[Changes]:
        """A piece at a time, from the file's start to its end."""
        raise NotImplementedError


def sample_time(text: str) -> float | None:
    """In ns, from a rate such as `24 MHz`."""
    found = re.search(r"(\d{1,12}(?:\.\d+)?) *([kmg]?)(?:hz|$)", text.strip().lower())
    hz = float(found[1]) * 1000 ** " kmg".index(found[2] or " ") if found else 0
    return 1e9 / hz if hz else None


def lines_of(path: Path) -> Iterator[str]:
    with open_text(path) as file:
        rest = ""
        try:
            while block := file.read(_LONGEST_LINE):
                *lines, rest = (rest + block).split("\n")
                if "\0" in block or len(rest) > _LONGEST_LINE:
                    raise CaptureError("is not a VCD, CSV or sigrok file; export the capture as one of those")
                yield from lines
        except UnicodeError:
            raise CaptureError("is not a VCD, CSV or sigrok file, or its text breaks off; export it again") from None
        yield rest


def in_pieces(changes: Iterable[tuple[float, int]]) -> Iterator[Changes]:
    changes = iter(changes)
    while piece := list(islice(changes, _CHANGES_AT_ONCE)):
        times, levels = zip(*piece, strict=True)
        yield np.array(times, np.float64), np.array(levels, np.uint8)


def changes_in(samples: NDArray[np.uint8], first: int, sample_ns: float) -> Changes:
    """Of samples that are numbered from `first`. The last is kept too, since it says how long the level lasts."""
    places = np.concatenate([[0], np.flatnonzero(samples[1:] != samples[:-1]) + 1, [len(samples) - 1]])
    return (places + first) * sample_ns, samples[places]
