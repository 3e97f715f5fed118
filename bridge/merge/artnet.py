from collections import deque

from bridge.findings import Findings
from bridge.inputs.batch import Arrival, Batch
from bridge.merge.sender import SenderKey
from bridge.merge.universes import Levels, Parsed, UniverseReceiver
from bridge.patch.model import Input
from bridge.protocols import artnet

_PRIORITY = 100  # Art-Net has none; all its sources tie
_OBEYS_SYNC, _IGNORES_SYNC = 0, 1  # in place of sync addresses


class ArtnetReceiver(UniverseReceiver):
    protocol = "artnet"
    sync_name = "ArtSync"
    sequence_at = artnet.SEQUENCE_AT
    header_size = artnet.HEADER_SIZE

    def __init__(self, settings: Input, findings: Findings) -> None:
        super().__init__(settings, findings)
        self.polls: deque[tuple[artnet.Poll, Arrival]] = deque(maxlen=256)  # for the caller to answer

    def _parse(self, batch: Batch, index: int, now: float) -> Parsed:
        packet = artnet.parse(batch.packet(index))
        if isinstance(packet, artnet.Dmx):
            return self._dmx(packet, batch.arrival(index), now)
        if isinstance(packet, artnet.Poll):
            self.polls.append((packet, batch.arrival(index)))
        if not (isinstance(packet, artnet.Sync) and self.settings.sync):
            return []
        # ArtSync belongs to a machine: it names no port, and xLights sends it from a socket of its own.
        address = batch.address(index)
        streams = [s for s in self.streams() if s.sender.address == address and s.sync_address == _OBEYS_SYNC]
        for stream in streams:
            stream.sync(now)
        return streams

    def _dmx(self, packet: artnet.Dmx, arrival: Arrival, now: float) -> Parsed:
        key = SenderKey(arrival.address)
        if (universe := self._universe(packet.universe)) is None:
            return self._note_unpatched(packet.universe, len(packet.levels), key, arrival.unicast, now)
        row = self._row(universe, key, arrival.port, packet.sequence, _PRIORITY, now, packet.physical)
        if row is None:
            return []
        self._set_sync_address(row, _IGNORES_SYNC if universe.merges_machines else _OBEYS_SYNC)
        return Levels(row, packet.sequence, packet.levels, repeatable=True)
