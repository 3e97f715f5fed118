"""Packets that have waited too long in a socket: which of them can be dropped unread."""

from bridge.inputs.datagram import Datagram

STALE = 0.1  # seconds; with the frames that are kept, this holds a slow machine under half a second behind


def newest_frames(backlog: list[Datagram], frames: int, sequence_at: int, header_size: int) -> list[Datagram]:
    """The backlog without each sender's older frames.

    Packets whose headers differ only in their sequence numbers are of the same universe. Every universe of a sender
    loses as many as the others, so its frames still end where they are expected to. One that is sent more rarely keeps
    its last two, so no change is missed. Packets without levels, such as syncs, are all kept.
    """
    kept: list[int] = []
    machines: dict[str, dict[bytes, list[int]]] = {}  # the places of each universe's packets
    for place in range(len(backlog)):
        packet, origin, _ = backlog[place]
        if len(packet) <= header_size:
            kept.append(place)
            continue
        if (universes := machines.get(origin.address)) is None:
            universes = machines[origin.address] = {}
        header = packet[:sequence_at] + packet[sequence_at + 1 : header_size]
        if (places := universes.get(header)) is None:
            places = universes[header] = []
        places.append(place)
    for universes in machines.values():
        excess = max(0, max(map(len, universes.values())) - frames)
        for places in universes.values():
            kept += places[excess:] if len(places) > excess else places[-2:]
    return [backlog[place] for place in sorted(kept)]
