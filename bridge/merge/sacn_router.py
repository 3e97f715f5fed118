from bridge.findings import Finding, Findings
from bridge.inputs.batch import Batch
from bridge.merge.feed import Feed, Sender, Stream
from bridge.merge.router import Stray, who
from bridge.merge.universes import UniverseRouter
from bridge.patch.model import SacnInput
from bridge.protocols import sacn

MAX_SYNC_GROUPS = 64
SLOW_TIMEOUT = 5.0  # for senders whose keep-alives are slower than the standard allows
_KNOWN_SLOW = frozenset({"PyArtNet"})  # source names; its keep-alives come every 2 to 4 s
_MAX_REMEMBERED = 4096
_PRIORITY_CAP = bytes(min(value, sacn.MAX_PRIORITY) for value in range(256))


class SacnRouter(UniverseRouter):
    protocol = "sacn"
    sync_name = "sACN sync"
    sequence_at = sacn.SEQUENCE_AT
    universe_at = sacn.UNIVERSE_AT
    byte_order = "big"
    header_size = sacn.HEADER_SIZE
    settings: SacnInput

    def __init__(self, settings: SacnInput, findings: Findings) -> None:
        super().__init__(settings, findings)
        self._lapsed: dict[tuple[Sender, int], Stream] = {}  # timed out a moment ago
        self._revived: set[Stream] = set()

    def sync_addresses(self) -> list[int]:
        """The sync addresses that data names, whose groups must be joined."""
        named = (address for (_, address), clock in self._clocks.items() if clock.named)
        return list(dict.fromkeys(named))[:MAX_SYNC_GROUPS]

    def _prepare(self, feed: Feed, now: float) -> None:
        if self.settings.sampling:
            feed.sampling_until = now + self.settings.sampling

    def _handle(self, batch: Batch, index: int, now: float) -> tuple[Stream | Stray, int] | None:
        packet = sacn.parse(batch.packet(index))
        sender = Sender(self.protocol, batch.address(index), packet.cid)
        if isinstance(packet, sacn.Sync):
            self._sync(sender, packet, now)
        if not isinstance(packet, sacn.Data):
            return None
        is_levels = packet.start_code == sacn.LEVELS and not (packet.preview or packet.terminated)
        target: Stream | Stray | None = None
        if (feed := self.feed(packet.universe)) is None:
            target = self._stray(packet.universe, len(packet.slots), batch, index, now) if is_levels else None
        elif is_levels:
            target = self._levels(feed, sender, packet, now)
        else:
            self._not_levels(feed, sender, packet, now)
        return (target, len(packet.slots)) if target and not packet.draft else None

    def _levels(self, feed: Feed, sender: Sender, packet: sacn.Data, now: float) -> Stream | None:
        stream = self._stream(feed, sender, packet.priority, now)
        if stream is None:
            return None
        if not stream.packets:
            self._note_keep_alive(stream, packet)
        elif stream.sequence.is_late(packet.sequence):
            # A late packet must not bring back an old priority or sync address.
            stream.receive(packet.sequence, packet.slots, now)
            return None
        stream.name, stream.longest = packet.name, max(stream.longest, len(packet.slots))
        clock = self._clock(sender, packet.sync_address) if packet.sync_address else None
        if stream.clock and stream.clock is not clock:
            stream.clock.forget(stream)
        stream.clock = clock
        if clock:
            clock.named = True
            clock.freezes = self.settings.freeze_on_sync_loss and not packet.force_sync
        stream.receive(packet.sequence, packet.slots, now)
        if stream.priority != packet.priority:
            stream.priority = packet.priority
            feed.reconsider(now)
        return stream

    def _not_levels(self, feed: Feed, sender: Sender, packet: sacn.Data, now: float) -> None:
        is_priorities = packet.start_code == sacn.PRIORITIES and not (packet.preview or packet.terminated)
        stream = self._stream(feed, sender, packet.priority, now) if is_priorities else feed.streams.get(sender)
        # Every start code shares the stream's one counter.
        in_order = stream is not None and stream.sequence.frames_on(packet.sequence, now) > 0
        if packet.preview or not (is_priorities or packet.terminated):
            self.discarded["preview" if packet.preview else "start_code"] += 1
            if packet.preview and not feed.members and not packet.terminated:
                message = f"{feed.key} gets only preview data, from {sender.address}"
                fix = "preview is never shown: take the sender out of blind or preview mode"
                self.findings.report(Finding("preview_only", sender, message, fix), now, linger=2)
        elif stream is None or not in_order:
            return
        elif packet.terminated:
            self._forget_route(stream)
            feed.remove([stream], now, terminated=True)
        else:
            priorities = packet.slots.translate(_PRIORITY_CAP)
            stream.priorities_at = now
            if priorities != stream.slot_priorities:
                stream.slot_priorities = priorities
                if stream.joined:
                    feed.reconsider(now)

    def _sync(self, sender: Sender, packet: sacn.Sync, now: float) -> None:
        if own := self._clock(sender, packet.address):
            if not own.sequence.frames_on(packet.sequence, now):
                self.discarded["out_of_order"] += 1
                return
            own.own_sync_at = now
        # Another device may sync a source, but never one that syncs itself: every LedFx uses one address.
        for (_, address), clock in self._clocks.items():
            if address == packet.address and (clock is own or now - clock.own_sync_at >= clock.timeout):
                clock.sync(now)

    def _note_keep_alive(self, stream: Stream, packet: sacn.Data) -> None:
        lapsed = self._lapsed.pop((stream.sender, packet.universe), None)
        if packet.name in _KNOWN_SLOW:
            stream.timeout = SLOW_TIMEOUT
        elif lapsed and lapsed.levels.startswith(packet.slots) and not lapsed.sequence.is_late(packet.sequence):
            self._revived.add(stream)

    def _timed_out(self, streams: list[Stream], now: float) -> None:
        super()._timed_out(streams, now)
        for stream in streams:
            if len(self._lapsed) < _MAX_REMEMBERED:
                self._lapsed[stream.sender, stream.feed.first] = stream

    def age(self, now: float) -> None:
        # One unchanged packet after a timeout, and then silence again, was a slow keep-alive.
        for stream in [s for s in self._revived if s.packets > 1 or now - s.heard_at > 1.5]:
            self._revived.remove(stream)
            if stream.packets == 1:
                stream.timeout = SLOW_TIMEOUT
                message = f"{who(stream)} repeats its data less often than sACN's 2.5 s; it now gets 5 s"
                fix = "shorten its keep-alive, or set `loss_timeout: 5` on chains with an `on_loss`"
                self.findings.report(Finding("slow_keep_alive", stream.sender, message, fix, remark=True), now)
        super().age(now)
        if self._lapsed:
            self._lapsed = {key: s for key, s in self._lapsed.items() if now - s.heard_at < SLOW_TIMEOUT}
