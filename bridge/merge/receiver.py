"""What the three protocols' receivers share: the table, the senders, the counters, and data that is not patched."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from bridge.findings import Finding, Findings
from bridge.inputs.datagram import Origin
from bridge.merge.copies import find_copies
from bridge.merge.rows import RULES, Part, Row, Universe, UniverseKey
from bridge.merge.sender import Sender, SenderKey, Stream
from bridge.merge.table import Table
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.patch.model import Input
from bridge.text import ranges

MAX_UNPATCHED = 256
_UNPATCHED_MEMORY = 5.0

# What a packet brings: most often, levels for one part of a frame. Or else any number of those, of syncs for streams,
# and of rows whose source says goodbye.
Taken = Part | Sequence[Part | Stream | Row]


@dataclass(slots=True)
class Unpatched:
    """Data that the patch has no use for: a universe, or a run of DDP bytes."""

    first: int
    size: int
    sender: SenderKey
    unicast: bool  # it was meant for this machine, not for all on the network
    heard_at: float


def extent(protocol: str, parts: Collection[Universe | Unpatched]) -> str:
    """As `universes 1-3, 7`, or for DDP `channels 1-600`."""
    firsts = [part.first for part in parts]
    if protocol == "ddp":
        return f"channels {min(firsts) + 1}-{max([part.first + part.size for part in parts])}"
    return f"universe{'s' * (len(firsts) > 1)} {ranges(firsts)}"


class Receiver:
    # Each protocol sets these.
    protocol = sync_name = ""
    sequence_at = header_size = 0

    def __init__(self, settings: Input, findings: Findings) -> None:
        self.settings = settings
        self.findings = findings
        self.title, self.rules = PROTOCOL_TITLES[self.protocol], RULES[self.protocol]
        self.table = Table()
        self.senders: dict[tuple[str, bytes, int, int], Sender] = {}  # by their keys
        self.unpatched: dict[int, Unpatched] = {}
        self.packets = 0
        self.waited = 0  # packets that lay long in the socket
        self.malformed: Counter[str] = Counter()
        self.discarded: Counter[str] = Counter()

    def take(self, datagram: bytes, origin: Origin, now: float) -> Taken:
        """One packet, at the time of its arrival. Raises MalformedError."""
        raise NotImplementedError

    @property
    def universes(self) -> Collection[Universe]:
        return self.table.universes.values()

    def streams(self) -> list[Stream]:
        return [stream for sender in self.senders.values() for stream in sender.streams.values()]

    def universe_for(self, key: UniverseKey) -> Universe:
        """The universe in use, with its levels and sources, or else a new one for `configure`."""
        return self.table.universes.get(key) or Universe(key)

    def configure(self, settings: Input, universes: dict[UniverseKey, Universe], now: float) -> None:
        table, ltp = self.table, settings.merge == "ltp"
        old, table.universes, self.settings = table.universes, universes, settings
        for key, universe in universes.items():
            if universe.merger.ltp != ltp:
                table.set_mode(universe, ltp)
            if key not in old:
                self._prepare(universe, now)
        for key, universe in old.items():
            if key not in universes:
                table.remove(universe, list(universe.rows.values()), now)
        for stream in self.streams():
            stream.synced &= settings.sync
        self.unpatched.clear()

    def _prepare(self, universe: Universe, now: float) -> None:
        """Called for each universe that is new to the patch."""

    def age(self, now: float) -> None:
        """Several times a second."""
        # Sync first: what it still holds belongs to rows that may time out next.
        for stream in self.streams():
            if stream.synced and now - stream.synced_at >= self.rules.sync_timeout:
                self._sync_lost(stream, now)
        if gone := self.table.age(now):
            self._timed_out(gone)
            for sender in dict.fromkeys([row.sender for row in gone if row.joined]):
                message = f"{self.title} from {sender} has stopped"
                self.findings.report(Finding("source_lost", sender.key, message, remark=True), now)
        for key in [key for key, sender in self.senders.items() if self._has_left(sender, now)]:
            del self.senders[key]
        for first in [first for first, data in self.unpatched.items() if now - data.heard_at > _UNPATCHED_MEMORY]:
            del self.unpatched[first]
        if len(self.senders) > 1:
            find_copies(self.senders.values(), self.table, now)

    def _has_left(self, sender: Sender, now: float) -> bool:
        return not sender.rows

    def _timed_out(self, rows: list[Row]) -> None:
        """Called with rows that have just left the table."""

    def _sync_lost(self, stream: Stream, now: float) -> None:
        place, key = ("inputs", self.protocol), stream.sender.key
        stopped = f"{self.sync_name} from {key.address} stopped while its data went on"
        if stream.freezes:
            fix = "restart sync at the sender, or turn `freeze_on_sync_loss` off"
            finding = Finding("sync_lost", key, f"{stopped}, so its pixels are frozen", fix, place)
        else:
            message = f"{stopped}; its pixels were held for {self.rules.sync_timeout:g} s and now show data on arrival"
            finding = Finding("sync_lost", key, message, "if it recurs, set `sync: false` here", place)
        if stream.awaits_sync:
            self.findings.report(finding, now)
        stream.synced = stream.freezes

    def _note_unpatched(self, first: int, size: int, sender: SenderKey, unicast: bool, now: float) -> None:
        if data := self.unpatched.get(first):
            data.size, data.sender, data.heard_at = size, sender, now
        elif len(self.unpatched) < MAX_UNPATCHED:
            self.unpatched[first] = Unpatched(first, size, sender, unicast, now)

    def reject(self, reason: str, address: str, now: float) -> None:
        self.malformed[reason] += 1
        message = f"malformed {self.title} packets from {address} are dropped ({reason.replace('_', ' ')})"
        fix = f"check that this sender is set to {self.title}, on port {self.settings.port}"
        self.findings.report(Finding("malformed", (self.protocol, reason), message, fix), now)

    def _crowded(self, address: str, what: str, now: float) -> None:
        self.discarded["too_many_sources"] += 1
        message = f"{what} has its limit of {self.rules.max_sources} sources, so {address} is ignored"
        self.findings.report(Finding("too_many_sources", what, message, "stop one of the others"), now)
