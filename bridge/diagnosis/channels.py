"""The channels of one universe, patched or not, each with its sender. For DDP, a universe is a page of 512."""

import contextlib
from typing import Any, NamedTuple

from bridge.engine.loop import Engine
from bridge.inputs.datagram import Datagram
from bridge.merge.rows import RULES, UniverseKey
from bridge.protocols import MalformedError, artnet, ddp, sacn

SIZE = 512
_WATCHED_FOR = 3.0  # seconds after it was last asked for
_MOST_TAPS, _MOST_SENDERS = 4, 8


class _Heard(NamedTuple):
    levels: bytes
    priority: int
    at: float


class Tap:
    """Keeps what the receiver drops: the levels of a universe that is not patched, and DDP outside the patch."""

    def __init__(self, protocol: str, universe: int) -> None:
        self.protocol, self.universe, self.until = protocol, universe, 0.0
        self._heard: dict[str, _Heard] = {}
        self._page: list[tuple[int, str] | None] = [None] * SIZE

    def listen(self, datagrams: list[Datagram]) -> None:
        for packet, origin, arrived in self._candidates(datagrams):
            with contextlib.suppress(MalformedError):
                self._take(packet, origin.address, arrived)

    def _candidates(self, datagrams: list[Datagram]) -> list[Datagram]:
        """Only these are parsed, as a show has thousands of packets a second."""
        if self.protocol == "ddp":
            first = self.universe * SIZE
            return [d for d in datagrams if first - len(d[0]) < int.from_bytes(d[0][4:8]) < first + SIZE]
        if self.universe > 0xFFFF:
            return []
        at, number = (
            (113, self.universe.to_bytes(2)) if self.protocol == "sacn" else (14, self.universe.to_bytes(2)[::-1])
        )
        return [datagram for datagram in datagrams if datagram[0].startswith(number, at)]

    def _take(self, data: bytes, address: str, now: float) -> None:
        packet = {"sacn": sacn, "artnet": artnet, "ddp": ddp}[self.protocol].parse(data)
        if isinstance(packet, ddp.Data):
            start = packet.offset - self.universe * SIZE
            levels = packet.levels[max(0, -start) : max(0, SIZE - start)]
            self._page[max(0, start) : max(0, start) + len(levels)] = [(level, address) for level in levels]
        elif isinstance(packet, artnet.Dmx):
            self._hear(address, _Heard(packet.levels, 0, now))
        elif isinstance(packet, sacn.Data) and packet.is_levels:
            self._hear(_named(packet.name, address), _Heard(packet.slots, packet.priority, now))

    def _hear(self, sender: str, heard: _Heard) -> None:
        if sender in self._heard or len(self._heard) < _MOST_SENDERS:
            self._heard[sender] = heard

    def channels(self, now: float) -> list[tuple[int, str] | None]:
        """Merged as a patched one is by default: by priority, then by the highest level."""
        if self.protocol == "ddp":
            return self._page
        self._heard = {
            name: heard for name, heard in self._heard.items() if now - heard.at < RULES[self.protocol].timeout
        }
        top = max((heard.priority for heard in self._heard.values()), default=0)
        winners = [(name, heard.levels) for name, heard in self._heard.items() if heard.priority == top]
        return [
            max(((levels[slot], name) for name, levels in winners if slot < len(levels)), default=None)
            for slot in range(SIZE)
        ]


class Taps(dict[tuple[str, int], Tap]):
    """Empty, and so free, unless someone is looking."""

    def watch(self, protocol: str, universe: int, now: float) -> Tap:
        tap = self.pop((protocol, universe), None) or Tap(protocol, universe)
        self[protocol, universe], tap.until = tap, now + _WATCHED_FOR
        if len(self) > _MOST_TAPS:
            del self[next(iter(self))]
        return tap

    def listen(self, protocol: str, datagrams: list[Datagram]) -> None:
        for tap in self.values():
            if tap.protocol == protocol:
                tap.listen(datagrams)

    def age(self, now: float) -> None:
        for key in [key for key, tap in self.items() if tap.until < now]:
            del self[key]


def view(engine: Engine, taps: Taps, protocol: str, number: int, now: float) -> dict[str, Any]:
    universe = engine.receivers[protocol].table.universes.get(UniverseKey(protocol, number))
    if universe and protocol != "ddp":
        levels = universe.levels
        channels = [
            (levels[slot], _named(row.sender.name, row.sender.address)) if row and slot < row.longest else None
            for slot, row in enumerate(universe.merger.owners())
        ]
    else:
        channels = taps.watch(protocol, number, now).channels(now)
    senders = list(dict.fromkeys(channel[1] for channel in channels if channel))
    first = number * SIZE if protocol == "ddp" else 0
    return {
        "first": first + 1,
        "levels": [channel and channel[0] for channel in channels],
        "owners": [channel and senders.index(channel[1]) for channel in channels],
        "senders": senders,
        "readers": [
            {"chain": chain.name, "first": span.start + 1, "last": span.start + span.size}
            for chain in engine.plan.patch.chains
            for source in chain.sources()
            if source.protocol == protocol
            for span in source.spans
            if span.universe == number * (protocol != "ddp") and first - span.size < span.start < first + SIZE
        ][:SIZE],
    }


def _named(name: str, address: str) -> str:
    return f"{name} at {address}" if name else address
