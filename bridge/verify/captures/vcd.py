"""A value change dump (IEEE 1364, section 18)."""

import re
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path

from bridge.text import quoted
from bridge.verify.captures.base import NS, UNKNOWN, Capture, CaptureError, Changes, in_pieces, lines_of, sample_time

_LEVELS = {"0": 0, "1": 1} | dict.fromkeys("xXzZ", UNKNOWN)
_MOST_PROBES, _MOST_WORDS, _MOST_DIGITS = 4096, 1000, 20

_Words = Iterator[tuple[int, str]]  # each with the number of its line


def _up_to_end(words: _Words) -> list[str]:
    inside = (word for _, word in takewhile(lambda word: word[1] != "$end", words))
    kept = list(islice(inside, _MOST_WORDS))
    for _ in inside:
        pass
    return kept


class VcdCapture(Capture):
    def __init__(self, path: Path, sample_ns: float | None) -> None:
        self._path, self.probes = path, []
        self._codes: list[str] = []
        for keyword, values in self._declarations(self._words()):
            if keyword == "$timescale" and (scale := re.fullmatch(r"(\d{1,6})([munpf]?s)", "".join(values).lower())):
                self.resolution_ns = int(scale[1]) * NS[scale[2]]
            elif keyword == "$comment" and (rate := re.search(r"\bat ([\d.]+ ?[kMG]?Hz)", " ".join(values))):
                self.sample_ns = sample_time(rate[1])
            elif keyword == "$var" and len(values) >= 4 and values[1] == "1" and len(self.probes) < _MOST_PROBES:
                self._codes.append(values[2])
                self.probes.append(" ".join(values[3:]))
        self.sample_ns = sample_ns or self.sample_ns
        if not self.resolution_ns:
            raise CaptureError("has no $timescale that can be read, so its times mean nothing; export it again")
        if not self.probes:
            raise CaptureError("has no digital probe")

    def _words(self) -> _Words:
        return ((number, word) for number, line in enumerate(lines_of(self._path), 1) for word in line.split())

    def _declarations(self, words: _Words) -> Iterator[tuple[str, list[str]]]:
        for _, word in words:
            if word.startswith("$"):
                yield word, _up_to_end(words)
            if word == "$enddefinitions":
                return
        raise CaptureError("is cut short in its header; export it again")

    def changes(self, probe: int) -> Iterator[Changes]:
        return in_pieces(self._changes(self._codes[probe]))

    def _changes(self, code: str) -> Iterator[tuple[float, int]]:
        words, now, level = self._words(), 0, UNKNOWN
        for _ in self._declarations(words):
            pass
        for line, word in words:
            kind, rest = word[0], word[1:]
            if kind == "#" and rest.isdecimal() and len(rest) <= _MOST_DIGITS:
                if int(rest) < now:
                    raise CaptureError(f"is damaged or cut short: time goes back on line {line}; export it again")
                now = int(rest)
            elif kind in _LEVELS and rest:
                if rest == code:
                    yield now * self.resolution_ns, (level := _LEVELS[kind])
            elif kind in "bBrR":  # a vector or a number, whose code is the next word
                if next(words, (0, ""))[1] == code:
                    yield now * self.resolution_ns, (level := _LEVELS.get(word[-1], UNKNOWN))
            elif word == "$comment":
                _up_to_end(words)
            elif kind != "$":
                raise CaptureError(f"is damaged or cut short: line {line} has {quoted(word)}; export it again")
        yield now * self.resolution_ns, level
