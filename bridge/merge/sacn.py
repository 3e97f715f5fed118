from typing import NamedTuple

from bridge.findings import Finding, Findings
from bridge.inputs.batch import Arrival, Batch
from bridge.merge.rows import Row, Universe
from bridge.merge.sender import SenderKey, Stream
from bridge.merge.sequence import WINDOW
from bridge.merge.universes import Levels, Parsed, UniverseReceiver
from bridge.patch.model import SacnInput
from bridge.protocols import sacn

MAX_SYNC_GROUPS = 64
SLOW_TIMEOUT = 5.0  # for senders whose keep-alives are slower than the standard allows
_KNOWN_SLOW = frozenset({"PyArtNet"})  # source names; its keep-alives come every 2 to 4 s
_MAX_REMEMBERED = 4096
_PRIORITY_CAP = bytes(min(value, sacn.MAX_PRIORITY) for value in range(256))


class _Lapsed(NamedTuple):
    levels: bytes
    number: int
    heard_at: float


class SacnReceiver(UniverseReceiver):
    protocol = "sacn"
    sync_name = "sACN sync"
    sequence_at = sacn.SEQUENCE_AT
    header_size = sacn.HEADER_SIZE
    settings: SacnInput

    def __init__(self, settings: SacnInput, findings: Findings) -> None:
        super().__init__(settings, findings)
        self._lapsed: dict[tuple[SenderKey, int], _Lapsed] = {}  # timed out a moment ago
        self._revived: set[Row] = set()

    def sync_addresses(self) -> list[int]:
        """The sync addresses that data names, whose groups must be joined."""
        named = (stream.sync_address for stream in self.streams() if stream.sync_address and self.settings.sync)
        return list(dict.fromkeys(named))[:MAX_SYNC_GROUPS]

    def _prepare(self, universe: Universe, now: float) -> None:
        if self.settings.sampling:
            universe.sampling_until = now + self.settings.sampling

    def _parse(self, batch: Batch, index: int, now: float) -> Parsed:
        packet = sacn.parse(batch.packet(index))
        key = SenderKey(batch.address(index), packet.cid)
        if not isinstance(packet, sacn.Data):
            return self._sync(key, packet, now) if isinstance(packet, sacn.Sync) and self.settings.sync else []
        arrival, universe = batch.arrival(index), self._universe(packet.universe)
        if packet.start_code != sacn.LEVELS or packet.preview or packet.terminated:
            return (universe and self._not_levels(universe, key, arrival, packet, now)) or []
        if universe is None:
            return self._note_unpatched(packet.universe, len(packet.slots), key, arrival.unicast, now)
        row = self._row(universe, key, arrival.port, packet.sequence, packet.priority, now)
        return self._levels(row, packet) if row else []

    def _levels(self, row: Row, packet: sacn.Data) -> Levels:
        if not row.packets:
            self._note_keep_alive(row, packet)
        elif row.sequence.is_late(packet.sequence):  # it must not bring back an old priority or sync address
            return Levels(row, packet.sequence, packet.slots, repeatable=False)
        row.sender.name = packet.name
        self._set_sync_address(row, packet.sync_address)
        row.stream.freezes = self.settings.freeze_on_sync_loss and not packet.force_sync
        if row.priority != packet.priority:
            row.priority = packet.priority
            self.table.select(row.universe)
        return Levels(row, packet.sequence, packet.slots, repeatable=not packet.draft)

    def _not_levels(
        self, universe: Universe, key: SenderKey, arrival: Arrival, packet: sacn.Data, now: float
    ) -> Row | None:
        """Returns the row, if its source has terminated."""
        is_priorities = packet.start_code == sacn.PRIORITIES and not (packet.preview or packet.terminated)
        row = self._find_row(universe, key, arrival.port)
        if is_priorities and row is None:
            row = self._row(universe, key, arrival.port, packet.sequence, packet.priority, now)
        # Every start code shares the row's one counter.
        in_order = row is not None and row.sequence.frames_on(packet.sequence, now) > 0
        if packet.preview or not (is_priorities or packet.terminated):
            self.discarded["preview" if packet.preview else "start_code"] += 1
            if packet.preview and not universe.members and not packet.terminated:
                message = f"{universe.key} gets only preview data, from {key.address}"
                fix = "preview is never shown: take the sender out of blind or preview mode"
                self.findings.report(Finding("preview_only", key, message, fix), now, linger=2)
        elif row and in_order:
            if packet.terminated:
                return row
            self.table.set_priorities(row, packet.slots.translate(_PRIORITY_CAP), now)
        return None

    def _sync(self, key: SenderKey, packet: sacn.Sync, now: float) -> list[Stream]:
        streams = []
        for stream in (stream for stream in self.streams() if stream.sync_address == packet.address):
            if stream.sender.key[:2] == key[:2]:
                if not stream.sync_sequence.frames_on(packet.sequence, now):
                    self.discarded["out_of_order"] += 1
                    continue
                stream.own_sync_at = now
            # Another device may sync a source, but never one that syncs itself: every LedFx uses one address.
            elif now - stream.own_sync_at < self.rules.sync_timeout:
                continue
            stream.sync(now)
            streams.append(stream)
        return streams

    def _note_keep_alive(self, row: Row, packet: sacn.Data) -> None:
        lapsed = self._lapsed.pop((row.sender.key, packet.universe), None)
        if packet.name in _KNOWN_SLOW:
            row.timeout = SLOW_TIMEOUT
        elif (
            lapsed
            and lapsed.levels.startswith(packet.slots)
            and 0 < (packet.sequence - lapsed.number) & 255 <= 256 - WINDOW
        ):
            self._revived.add(row)

    def _timed_out(self, rows: list[Row]) -> None:
        for row in rows:
            if len(self._lapsed) < _MAX_REMEMBERED:
                self._lapsed[row.sender.key, row.universe.first] = _Lapsed(
                    bytes(row.levels), row.sequence.last, row.heard_at
                )

    def age(self, now: float) -> None:
        # One unchanged packet after a timeout, and then silence again, was a slow keep-alive.
        for row in [row for row in self._revived if row.packets > 1 or now - row.heard_at > 1.5]:
            self._revived.remove(row)
            if row.packets == 1 and row.in_table:
                row.timeout = SLOW_TIMEOUT
                message = f"{row.sender} repeats its data less often than sACN's 2.5 s; it now gets 5 s"
                fix = "shorten its keep-alive, or set `loss_timeout: 5` on chains with an `on_loss`"
                self.findings.report(Finding("slow_keep_alive", row.sender.key, message, fix, remark=True), now)
        super().age(now)
        if self._lapsed:
            self._lapsed = {key: last for key, last in self._lapsed.items() if now - last.heard_at < SLOW_TIMEOUT}
