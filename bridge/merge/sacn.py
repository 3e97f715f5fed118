from typing import NamedTuple

from bridge.findings import Finding, Findings
from bridge.inputs.datagram import Origin
from bridge.merge.receiver import Taken
from bridge.merge.rows import Row, Universe, UniverseKey
from bridge.merge.sender import SenderKey, Stream
from bridge.merge.sequence import WINDOW
from bridge.merge.universes import UniverseReceiver
from bridge.patch.model import Input, SacnInput
from bridge.protocols.sacn import (
    FORCE_SYNC,
    HEADER_SIZE,
    MAX_PRIORITY,
    PREVIEW,
    PRIORITIES,
    SEQUENCE_AT,
    TERMINATED,
    Data,
    Sync,
    parse,
)

MAX_SYNC_GROUPS = 64
SLOW_TIMEOUT = 5.0  # for senders whose keep-alives are slower than the standard allows
_KNOWN_SLOW = frozenset({"PyArtNet"})  # source names; its keep-alives come every 2 to 4 s
_NAME_READ_EVERY = 64  # packets of a universe; a name seldom changes
_MAX_REMEMBERED = 4096
_PRIORITY_CAP = bytes([min(value, MAX_PRIORITY) for value in range(256)])


class _Lapsed(NamedTuple):
    levels: bytes
    number: int
    heard_at: float


class SacnReceiver(UniverseReceiver):
    protocol = "sacn"
    sync_name = "sACN sync"
    sequence_at = SEQUENCE_AT
    header_size = HEADER_SIZE
    settings: SacnInput

    def __init__(self, settings: SacnInput, findings: Findings) -> None:
        super().__init__(settings, findings)
        self._lapsed: dict[tuple[SenderKey, int], _Lapsed] = {}  # timed out a moment ago
        self._revived: set[Row] = set()
        self._may_freeze = False

    def configure(self, settings: Input, universes: dict[UniverseKey, Universe], now: float) -> None:
        super().configure(settings, universes, now)
        self._may_freeze = self.settings.freeze_on_sync_loss

    def sync_addresses(self) -> list[int]:
        """The sync addresses that data names, whose groups must be joined."""
        named = [stream.sync_address for stream in self.streams() if stream.sync_address and self.settings.sync]
        return list(dict.fromkeys(named))[:MAX_SYNC_GROUPS]

    def _prepare(self, universe: Universe, now: float) -> None:
        if self.settings.sampling:
            universe.sampling_until = now + self.settings.sampling

    def take(self, datagram: bytes, origin: Origin, now: float) -> Taken:
        packet = parse(datagram)
        if isinstance(packet, Data):
            return self._data(packet, origin, now)
        if isinstance(packet, Sync) and self.settings.sync:
            return self._sync(SenderKey(origin.address, packet.cid), packet, now)
        return ()

    def _data(self, packet: Data, origin: Origin, now: float) -> Taken:
        if not packet.is_levels:
            return self._not_levels(packet, origin, now)
        part = self._part(packet.universe, origin, packet.cid, 0)
        if part is None:
            part = self._other_part(
                packet.universe, packet.end, packet.sequence, origin, packet.cid, 0, packet.priority, now
            )
        if part is None or not self._accept(part, packet.sequence, packet.packet, packet.end, now):
            return ()
        row = part.row
        if row.packets % _NAME_READ_EVERY == 1:
            self._read_name(row, packet)
        if row.stream.sync_address != packet.sync_address:
            self.table.move(row, row.sender.stream(packet.sync_address))
        if row.priority != packet.priority:
            row.priority = packet.priority
            self.table.select(row.universe)
        row.stream.freezes = self._may_freeze and not packet.options & FORCE_SYNC
        return part

    def _read_name(self, row: Row, packet: Data) -> None:
        row.sender.name = packet.name
        if row.packets == 1:
            self._note_keep_alive(row, packet)

    def _not_levels(self, packet: Data, origin: Origin, now: float) -> list[Row]:
        """Returns the row, if its source has terminated."""
        if (universe := self._numbered.get(packet.universe)) is None:
            return []
        preview, terminated = packet.options & PREVIEW, packet.options & TERMINATED
        is_priorities = packet.start_code == PRIORITIES and not (preview or terminated)
        row = self._find_row(universe, origin.address, packet.cid, origin.port, 0)
        if is_priorities and row is None:
            row = self._row(universe, origin, packet.cid, 0, packet.sequence, packet.priority, now)
        # Every start code shares the row's one counter.
        in_order = row is not None and row.sequence.frames_on(packet.sequence, now) > 0
        if preview or not (is_priorities or terminated):
            self.discarded["preview" if preview else "start_code"] += 1
            if preview and not universe.members and not terminated:
                message = f"{universe.key} gets only preview data, from {origin.address}"
                fix = "preview is never shown: take the sender out of blind or preview mode"
                finding = Finding("preview_only", SenderKey(origin.address, packet.cid), message, fix)
                self.findings.report(finding, now, linger=2)
        elif row and in_order:
            if terminated:
                return [row]
            self.table.set_priorities(row, packet.slots.translate(_PRIORITY_CAP), now)
        return []

    def _sync(self, key: SenderKey, packet: Sync, now: float) -> list[Stream]:
        streams = []
        for stream in [stream for stream in self.streams() if stream.sync_address == packet.address]:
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

    def _note_keep_alive(self, row: Row, packet: Data) -> None:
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
