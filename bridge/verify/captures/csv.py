"""A table of levels, as Saleae's Logic and sigrok export it: a row for each change or each sample."""

import csv
import math
import re
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from itertools import islice
from pathlib import Path

from bridge.text import quoted
from bridge.verify.captures.base import NS, UNKNOWN, Capture, CaptureError, Changes, in_pieces, lines_of, sample_time

_LEVELS = {"0": 0, "1": 1, "x": UNKNOWN, "X": UNKNOWN}
_UNITS = {"seconds": "s", "milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns", "picoseconds": "ps"}
_SAMPLE_LABELS = ("sample", "samples", "sample number")
_ROWS_LOOKED_AT = 200
_COMMENT = re.compile(r'[\s"]*(;|# |META |sep=)')
_PADDING = " \t,;"  # spreadsheets add empty columns and rows
_NO_RATE = "does not say its sample rate; give it with --rate"


class CsvCapture(Capture):
    def __init__(self, path: Path, sample_ns: float | None) -> None:
        self._path = path
        top = [text for line in islice(lines_of(path), _ROWS_LOOKED_AT) if (text := line.rstrip(_PADDING))]
        comments = "\n".join(line for line in top if _COMMENT.match(line))
        if not (rows := [line for line in top if not _COMMENT.match(line)]):
            raise CaptureError("has no samples")
        rate = re.search(r"sample ?rate: *(.*)", comments, re.IGNORECASE)
        self.sample_ns = sample_ns or (sample_time(rate[1]) if rate else None)
        self._separator = next((mark for mark in "\t;" if mark in rows[0]), ",")
        labels = self._labels(rows[0])
        self._has_labels = not re.fullmatch(r"[-+\d.,eE]+", labels[0])
        self._columns, rows = len(labels), rows[self._has_labels :]
        listed = re.search(r"Channels \(\d+/\d+\): (.*)", comments, re.IGNORECASE)
        names = [name.strip(' "') for name in re.split("[,;\t]", listed[1])] if listed else []
        # What a number in the first column is worth, in ns; 0 if there is no column of times.
        self._unit = self._time_unit(labels[0], len(labels) == len(names) + 1 and bool(names), "sigrok" in comments)
        labels = labels[bool(self._unit) :]
        are_names = self._has_labels and {label.lower() for label in labels} != {"logic"}
        self.probes = names if len(names) == len(labels) else labels if are_names else [*map(str, range(len(labels)))]
        if not self.probes or not (self._unit or self._has_levels(rows)):
            raise CaptureError("is not a VCD, CSV or sigrok file of levels; export the capture as one of those")
        if self._unit:
            self._read_times([row.partition(self._separator)[0] for row in rows], "sigrok" in comments)
        elif not self.sample_ns:
            raise CaptureError(f"has no times in its first column, and {_NO_RATE}")

    def _labels(self, line: str) -> list[str]:
        try:
            return [label.strip() for label in next(csv.reader([line], delimiter=self._separator))]
        except csv.Error as error:
            raise CaptureError(f"has a first row that cannot be read ({error}); export it again") from None

    def _has_levels(self, rows: list[str]) -> bool:
        return bool(rows) and rows[0].partition(self._separator)[0].strip(' "') in _LEVELS

    def _time_unit(self, label: str, has_extra_column: bool, is_sigroks: bool) -> float:
        label = label.lower().replace("\u00b5", "u")
        if label in _UNITS:
            return NS[_UNITS[label]]
        if unit := re.fullmatch(r"time *[\[(]([munp]?s)[\])]", label):
            return NS[unit[1]]
        if not (label in (*_SAMPLE_LABELS, "time") or has_extra_column):
            return 0.0
        if label == "time" and not is_sigroks:
            return NS["s"]
        if not self.sample_ns:
            raise CaptureError(_NO_RATE)
        # sigrok takes the largest unit that a sample is not shorter than.
        units = (ns for ns in NS.values() if ns <= self.sample_ns)
        return self.sample_ns if label in _SAMPLE_LABELS else next(units, NS["fs"])

    def _read_times(self, cells: list[str], is_sigroks: bool) -> None:
        try:
            times = [Decimal(cell.strip(' "').replace(",", ".")) for cell in cells[:-1] or cells]  # the last may be cut
        except InvalidOperation:
            return  # `changes` says which
        if places := [exponent for time in times if isinstance(exponent := time.as_tuple().exponent, int)]:
            self.resolution_ns = self._unit * 10.0 ** min(0, min(places))
        # libsigrok 0.5 rounds the sample time down, and then counts in it: 24 MHz comes out 1.6 % too fast.
        if is_sigroks and self.sample_ns and places and times[0] == int(self.sample_ns / self._unit) > 0:
            self._unit, self.resolution_ns = self.sample_ns / int(times[0]), 0.0
        elif self._unit == self.sample_ns:
            self.resolution_ns = 0.0

    def changes(self, probe: int) -> Iterator[Changes]:
        return in_pieces(self._changes(probe + bool(self._unit)))

    def _changes(self, column: int) -> Iterator[tuple[float, int]]:
        lines = enumerate(lines_of(self._path), 1)
        rows = ((n, text) for n, line in lines if (text := line.rstrip(_PADDING)) and not _COMMENT.match(text))
        now, level, step = -math.inf, None, self.sample_ns or 0.0
        for count, (number, line) in enumerate(islice(rows, self._has_labels, None)):
            cells = line.split(self._separator)
            if len(cells) != self._columns or not (cell := cells[column].strip(' "')):
                raise CaptureError(f"is damaged or cut short: line {number} lacks a column, or has one too many")
            before, now = now, self._time(cells[0], number) if self._unit else count * step
            if now < before:
                raise CaptureError(f"is damaged: time goes back on line {number}; export it again")
            if (found := _LEVELS.get(cell)) is None:
                raise CaptureError(f"has {quoted(cell)} on line {number}, not 0 or 1; export a digital channel")
            if found != level:
                yield now, (level := found)
        if level is not None:
            yield now, level

    def _time(self, cell: str, line: int) -> float:
        try:
            if abs(ns := float(cell.strip(' "').replace(",", ".")) * self._unit) < 1e15:
                return ns
        except ValueError:
            pass
        raise CaptureError(
            f"has {quoted(cell)} on line {line}, not a time; export it with times as plain numbers, without dates"
        )
