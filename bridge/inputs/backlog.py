"""Packets that have waited too long in a socket: which of them can be dropped unread."""

from collections import Counter
from collections.abc import Hashable

from bridge.inputs.datagram import Datagram

STALE = 0.1  # seconds; with the frames that are kept, this holds a slow machine under half a second behind


def newest_frames(backlog: list[Datagram], frames: int, sequence_at: int, header_size: int) -> list[Datagram]:
    """The backlog without each sender's older frames.

    Packets whose headers differ only in their sequence numbers are of the same universe. Every universe of a sender
    loses as many as the others, so its frames still end where they are expected to. One that is sent more rarely keeps
    its last two, so no change is missed. Packets without levels, such as syncs, are all kept.
    """
    universes: list[tuple[str, bytes] | None] = [
        (origin.address, packet[:sequence_at] + packet[sequence_at + 1 : header_size])
        if len(packet) > header_size
        else None
        for packet, origin, _ in backlog
    ]
    counts = {universe: count for universe, count in Counter(universes).items() if universe}
    excess: dict[str, int] = {}
    for (address, _), count in counts.items():
        excess[address] = max(excess.get(address, 0), count - frames)
    to_drop: dict[Hashable, int] = {None: 0}
    for universe, count in counts.items():
        to_drop[universe] = excess[universe[0]] if count > excess[universe[0]] else count - 2
    kept = []
    for datagram, key in zip(backlog, universes, strict=True):
        if to_drop[key] > 0:
            to_drop[key] -= 1
        else:
            kept.append(datagram)
    return kept
