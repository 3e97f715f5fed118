from collections import deque

from bridge.findings import Findings
from bridge.inputs.datagram import Origin
from bridge.merge.receiver import Taken
from bridge.merge.sender import Stream
from bridge.merge.universes import UniverseReceiver
from bridge.patch.model import Input
from bridge.protocols.artnet import HEADER_SIZE, SEQUENCE_AT, Dmx, Poll, Sync, parse

_PRIORITY = 100  # Art-Net has none; all its sources tie
_OBEYS_SYNC, _IGNORES_SYNC = 0, 1  # in place of sync addresses


class ArtnetReceiver(UniverseReceiver):
    protocol = "artnet"
    sync_name = "ArtSync"
    sequence_at = SEQUENCE_AT
    header_size = HEADER_SIZE

    def __init__(self, settings: Input, findings: Findings) -> None:
        super().__init__(settings, findings)
        self.polls: deque[tuple[Poll, Origin]] = deque(maxlen=256)  # for the caller to answer

    def take(self, datagram: bytes, origin: Origin, now: float) -> Taken:
        packet = parse(datagram)
        if isinstance(packet, Dmx):
            return self._dmx(packet, origin, now)
        if isinstance(packet, Poll):
            self.polls.append((packet, origin))
        return self._sync(origin.address, now) if isinstance(packet, Sync) and self.settings.sync else ()

    def _dmx(self, packet: Dmx, origin: Origin, now: float) -> Taken:
        part = self._part(packet.universe, origin, b"", packet.physical)
        if part is None:
            part = self._other_part(
                packet.universe, packet.end, packet.sequence, origin, b"", packet.physical, _PRIORITY, now
            )
        if part is None or not self._accept(part, packet.sequence, packet.packet, packet.end, now):
            return ()
        row = part.row
        sync_address = _IGNORES_SYNC if row.merges_machines else _OBEYS_SYNC
        if row.stream.sync_address != sync_address:
            self.table.move(row, row.sender.stream(sync_address))
        return part

    def _sync(self, address: str, now: float) -> list[Stream]:
        """ArtSync belongs to a machine: it names no port, and xLights sends it from a socket of its own."""
        streams = [s for s in self.streams() if s.sender.address == address and s.sync_address == _OBEYS_SYNC]
        for stream in streams:
            stream.sync(now)
        return streams
