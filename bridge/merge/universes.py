"""The receiving that Art-Net and sACN share: whose row a packet is, and whether it is in order."""

from bridge.findings import Findings
from bridge.inputs.datagram import Origin
from bridge.merge.numbering import LATE, packets_missed
from bridge.merge.receiver import Receiver
from bridge.merge.rows import Part, Row, Universe, UniverseKey
from bridge.merge.sender import SENT_TWICE, Ports, Sender, SenderKey
from bridge.patch.model import Input


class UniverseReceiver(Receiver):
    def __init__(self, settings: Input, findings: Findings) -> None:
        super().__init__(settings, findings)
        self._numbered: dict[int, Universe] = {}
        self._last_sender: Sender | None = None

    def configure(self, settings: Input, universes: dict[UniverseKey, Universe], now: float) -> None:
        super().configure(settings, universes, now)
        self._numbered = {key.first: universe for key, universe in universes.items()}

    def _part(self, number: int, origin: Origin, identity: bytes, physical: int) -> Part | None:
        """That of a sender which has sent this universe from this port before."""
        sender = self._last_sender
        if sender is None or sender.identity != identity or sender.address != origin.address:
            sender = self._last_sender = self.senders.get((origin.address, identity, 0, -1))
        part = None if sender is None else sender.parts.get(number)
        return part if part is not None and part.row.port == origin.port and part.row.physical == physical else None

    def _other_part(
        self,
        first: int,
        end: int,
        number: int,
        origin: Origin,
        identity: bytes,
        physical: int,
        priority: int,
        now: float,
    ) -> Part | None:
        """Where `_part` has none: the sender is new or has changed its port, or the universe is not patched."""
        if universe := self._numbered.get(first):
            row = self._row(universe, origin, identity, physical, number, priority, now)
            return row.parts[0] if row else None
        key = SenderKey(origin.address, identity)
        self._note_unpatched(first, end - self.header_size, key, origin.unicast, now)
        if sender := self.senders.get(key):  # it may share a counter with the universes that are patched
            sender.note_number(number)
        return None

    def _find_row(self, universe: Universe, address: str, identity: bytes, port: int, physical: int) -> Row | None:
        """That of a second program or input, if the packet is from one; or else the sender's own."""
        found = None
        for row in universe.rows.values():
            sender = row.sender
            if sender.address == address and sender.identity == identity:
                if sender.port == 0 and sender.physical == -1:
                    found = row
                elif sender.port == port or sender.physical == physical:
                    return row
        return found

    def _row(
        self, universe: Universe, origin: Origin, identity: bytes, physical: int, number: int, priority: int, now: float
    ) -> Row | None:
        """The sender's row, which is made if there is room for it."""
        port = origin.port
        row = self._find_row(universe, origin.address, identity, port, physical)
        key = SenderKey(origin.address, identity)
        if row is not None:
            counts_on = number != row.sequence.last and (number - row.sequence.last) & 255 in (1, row.sequence.step)
            if row.physical != physical:
                key = key._replace(physical=physical)
            elif row.sender.key == key and row.ports.is_rival(port, counts_on):
                key = key._replace(port=port)
                row.sequence.start_over()  # it has been following both
                row.sender.losses.doubt(now)
            else:
                row.port = row.ports.last
                return row
        if not self.table.has_room(universe, priority, self.rules.max_sources, now):
            self._crowded(key.address, str(universe.key), now)
            return None
        if key not in self.senders:
            self.senders[key], self._last_sender = Sender(key, now), None
        row = self.table.add(universe, self.senders[key], priority, now)
        row.port, row.ports, row.physical, row.parts = port, Ports(port), physical, [Part(row, 0, self.header_size)]
        row.sender.parts[universe.first] = row.parts[0]
        return row

    def _accept(self, part: Part, number: int, packet: bytes, end: int, now: float) -> bool:
        """Hands the packet to the part, unless it is late (E1.31 6.7.2) or was sent twice. Its levels stop at `end`."""
        row = part.row
        sender, sequence, missed = row.sender, row.sequence, 0
        if (number - sequence.last) & 255 == sequence.step:
            sequence.last = number
        else:
            missed = packets_missed(row, number, packet[part.start : end], now)
        is_soon = sender.last_row is row and now - row.heard_at < SENT_TWICE
        row.heard_at = now
        if missed == LATE or (is_soon and packet[part.start : end] == sender.last_packet[part.start : part.end]):
            if missed != LATE and number != sender.last_number:
                sender.note_number(number)
            self.discarded["out_of_order"] += 1
            return False
        sender.note_number(number)
        sender.last_row, sender.last_packet = row, packet
        if end != part.end:
            row.lengths_vary |= row.longest != 0
            row.longest = max(row.longest, end - part.start)
        row.packets += 1
        part.packet, part.end, part.number, part.missed = packet, end, number, missed > 0
        return True
