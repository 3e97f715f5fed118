"""What the bridge has to tell the user: bounded, and logged once."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from bridge.patch import Place
from bridge.patch.changes import Change

MAX_PER_KIND = 16
_REPEAT_AFTER = 600.0  # seconds that a finding must have been gone to be logged again
_LINGER = 5.0


class PatchEdit(NamedTuple):
    words: str
    changes: tuple[Change, ...]


@dataclass(frozen=True)
class Finding:
    kind: str  # one of a fixed set, so that it can label a metric
    subject: Hashable  # tells findings of one kind apart
    message: str
    fix: str = ""
    place: Place = ()  # what to change in the patch
    remark: bool = False  # worth a line in the log, but no fault
    mend: PatchEdit | None = field(default=None, compare=False)


class Findings:
    def __init__(self) -> None:
        self._kinds: dict[str, dict[Hashable, tuple[Finding, float]]] = {}
        self._unlogged: list[Finding] = []
        self._withdrawn_at = 0.0

    def report(self, finding: Finding, now: float, linger: float = _LINGER) -> None:
        """The finding stands for `linger` seconds; report it again for as long as it holds."""
        known = self._kinds.setdefault(finding.kind, {})
        previous = known.get(finding.subject)
        if previous is None and len(known) >= MAX_PER_KIND:
            oldest = min(known, key=lambda subject: known[subject][1])
            # A full table keeps even what has just cleared, or a flood would rotate through the log.
            if known[oldest][1] + 60 > now:
                return
            del known[oldest]
        changed_by_reload = previous and previous[1] <= self._withdrawn_at and previous[0] != finding
        if previous is None or previous[1] + _REPEAT_AFTER < now or changed_by_reload:
            self._unlogged.append(finding)
        known[finding.subject] = finding, now + linger

    def standing(self, now: float) -> list[Finding]:
        return [
            finding
            for known in self._kinds.values()
            for finding, until in known.values()
            if until > now and not finding.remark
        ]

    def take_unlogged(self) -> list[Finding]:
        unlogged, self._unlogged = self._unlogged, []
        return unlogged

    def withdraw(self, now: float) -> None:
        """For a new patch. What still holds will be reported again, and logged only if its words have changed."""
        for known in self._kinds.values():
            known.update({subject: (finding, min(until, now)) for subject, (finding, until) in known.items()})
        self._withdrawn_at = now
