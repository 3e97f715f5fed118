from collections.abc import Callable

from bridge.inputs.batch import Arrival, Batch
from bridge.merge.feed import Sender, Stream
from bridge.merge.router import Stray
from bridge.merge.universes import UniverseRouter
from bridge.protocols import artnet

_PRIORITY = 100  # Art-Net has none; all its sources tie


class ArtnetRouter(UniverseRouter):
    protocol = "artnet"
    sync_name = "ArtSync"
    sequence_at = artnet.SEQUENCE_AT
    universe_at = artnet.UNIVERSE_AT
    byte_order = "little"
    header_size = artnet.HEADER_SIZE
    on_poll: Callable[[artnet.Poll, Arrival, float], None] | None = None

    def _handle(self, batch: Batch, index: int, now: float) -> tuple[Stream | Stray, int] | None:
        packet = artnet.parse(batch.packet(index))
        # ArtSync belongs to a machine: it names no port, and xLights sends it from a socket of its own.
        machine = Sender(self.protocol, batch.address(index))
        if isinstance(packet, artnet.Dmx):
            count = len(packet.levels)
            if (feed := self.feed(packet.universe)) is None:
                stray = self._stray(packet.universe, count, batch, index, now)
                return (stray, count) if stray else None
            sender = machine._replace(identity=bytes([packet.physical]))
            if stream := self._stream(feed, sender, _PRIORITY, now):
                stream.clock = self._clock(machine, 0)
                stream.longest = max(stream.longest, count)
                stream.receive(packet.sequence, packet.levels, now)
                return stream, count
        elif isinstance(packet, artnet.Sync):
            if clock := self._clock(machine, 0):
                clock.sync(now)
        elif isinstance(packet, artnet.Poll) and self.on_poll:
            self.on_poll(packet, batch.arrival(index), now)
        return None
