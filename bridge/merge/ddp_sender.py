"""One DDP sender, and the ways that its packets take into the rows of the patched ranges."""

from bridge.kernels import copy
from bridge.merge.ddp_order import DdpOrder
from bridge.merge.rows import Part, Row
from bridge.merge.sender import SENT_TWICE, Ports, Sender, SenderKey
from bridge.protocols.ddp import Data

_MOST_PARTS = 256  # of one row


class DdpPart(Part):
    """Parts of a row may overlap, so their levels are held in one place, in the order that they came."""

    __slots__ = ("counted_in",)

    def __init__(self, row: Row, slot: int) -> None:
        Part.__init__(self, row, slot, 0)
        self.counted_in = 0  # the row's count of frames when it last came

    def hold(self) -> None:
        copy(self.row.incoming, self.slot, self.packet, self.start, self.end)
        self.row.has_incoming, self.packet = True, b""

    def latch(self) -> None:
        if self.row.has_incoming:
            self.row.levels[:], self.row.has_incoming = self.row.incoming, False


def part_at(row: Row, slot: int) -> DdpPart:
    """Past the limit, a packet counts as the nearest part."""
    address = row.universe.first + slot
    nearest = min(row.parts, key=lambda part: abs(part.address - address), default=None)
    if not (isinstance(nearest, DdpPart) and (nearest.address == address or len(row.parts) >= _MOST_PARTS)):
        row.parts.append(nearest := DdpPart(row, slot))
    return nearest


class Route:
    """Where the bytes go that are sent with one offset and size."""

    def __init__(self, pieces: list[tuple[DdpPart, int, int, int]], is_unpatched: bool, ports: Ports) -> None:
        self.pieces = pieces  # for each patched range: the part, its first slot, and where it is among the levels
        self.is_unpatched, self.ports = is_unpatched, ports


class DdpSender(Sender):
    """One ID of one program. It may skip what has not changed, so it lives and is lost as a whole, not by range."""

    def __init__(self, key: SenderKey, now: float) -> None:
        Sender.__init__(self, key, now)
        self.ddp_id = key.identity[0]
        self.order = DdpOrder()
        self.routes: dict[int, Route] = {}  # by offset and size, as offset * 65536 + size
        self.ports: dict[int, Ports] = {}  # by offset, since a program may use a socket for each
        self.previous: Data | None = None

    def is_double(self, packet: Data, now: float) -> bool:
        before, is_soon = self.previous, now - self.heard_at < SENT_TWICE
        self.previous, self.heard_at = packet, now
        if before is None or packet.offset != before.offset or packet.push != before.push:
            return False
        return (is_soon or 0 != packet.sequence == before.sequence) and packet.levels == before.levels

    def deliver(self, packet: Data, route: Route, now: float) -> list[Part]:
        """Hands the packet's levels to the parts on its route."""
        parts: list[Part] = []
        for part, slot, start, end in route.pieces:
            part.packet, part.start, part.end = packet.packet, packet.start + start, packet.start + end
            part.slot, part.number = slot, packet.sequence
            part.row.packets += part.counted_in == part.row.packets  # one a frame, as for a universe
            part.counted_in, part.row.heard_at = part.row.packets, now
            parts.append(part)
        return parts

    def count_losses(self, now: float) -> None:
        self.losses.lost = max(self.losses.lost, self.order.lost)

    def forget_numbers(self) -> None:
        self.order.number = 0
