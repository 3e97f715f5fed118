"""Who sends: a program on a machine, and its streams."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

from bridge.merge.losses import Losses
from bridge.merge.sequence import UNKNOWN, Sequence
from bridge.text import quoted

if TYPE_CHECKING:
    from bridge.merge.rows import Part, Row, Universe

NEVER = -math.inf
SENT_TWICE = 0.004  # seconds within which the same levels again are a double, not the next frame


class SenderKey(NamedTuple):
    """xLights and FPP use one CID on every machine, so the address is part of who a sender is."""

    address: str
    identity: bytes = b""  # the CID, or the DDP ID
    port: int = 0  # only for a second program on the same universe
    physical: int = -1  # only for a second Art-Net input on the same universe


class Sender:
    def __init__(self, key: SenderKey, now: float) -> None:
        self.key = key
        self.address, self.identity, self.port, self.physical = key
        self.name = ""
        self.heard_at = now  # kept up for DDP only, whose senders live and are lost as a whole
        self.rows: dict[Universe, Row] = {}
        self.parts: dict[int, Part] = {}  # of sACN and Art-Net, by the number of the universe
        self.streams: dict[int, Stream] = {}
        # Its last packet, whatever the universe, and how many in a row have counted up by one
        self.last_number, self.run = -2, 0  # no number follows this one
        self.has_counted_on = False  # some packet has
        self.last_row: Row | None = None
        self.last_packet = b""
        self.counted_packets_at = NEVER  # when they last showed one counter for all its universes
        self.is_learnt = False  # kept by the scheduler: the habits of one of its streams are known
        self.losses = Losses()
        self.copy_of: Sender | None = None  # the same machine, by another interface

    def stream(self, sync_address: int) -> Stream:
        if sync_address not in self.streams:
            self.streams[sync_address] = Stream(self, sync_address)
        return self.streams[sync_address]

    def step_to(self, number: int) -> int:
        return 1 if number == 1 and self.last_number == 255 else (number - self.last_number) & 255

    def note_number(self, number: int) -> None:
        if number == self.last_number + 1 or (self.last_number == 255 and number <= 1):
            self.run, self.has_counted_on = self.run + 1, True
        else:
            self.run = 0
        self.last_number = number

    def count_losses(self, now: float) -> None:
        """About once a second."""
        self.losses.settle(self.rows.values(), now)

    def forget_numbers(self) -> None:
        """We have dropped some of its packets ourselves, so the gap says nothing about the network."""
        for row in self.rows.values():
            row.sequence.last = UNKNOWN

    def __str__(self) -> str:
        address = f"{self.address} port {self.port}" if self.port else self.address
        return f"{quoted(self.name)} at {address}" if self.name else address


class Stream:
    """The universes that a sender sends as one frame: those under one sync address."""

    def __init__(self, sender: Sender, sync_address: int) -> None:
        self.sender, self.sync_address = sender, sync_address
        self.rows = 0
        self.synced = False  # its data is held only while its syncs really come
        self.awaits_sync = False  # data has come since the last one
        self.sync_is_early = False  # the last one may have overtaken some of its data
        self.framer: Any = None  # kept by the engine
        self.freezes = False  # keep holding after sync is lost
        self.synced_at = self.own_sync_at = NEVER
        self.sync_sequence = Sequence(zero_is_off=True)  # some senders leave the number of their syncs at 0

    def sync(self, now: float, is_early: bool = False) -> None:
        self.synced, self.synced_at, self.sync_is_early = True, now, is_early


class Ports:
    """Tells a second program on a machine from one that changes its port: only two programs take turns."""

    __slots__ = ("_before", "_first", "_turns", "last", "rival")

    def __init__(self, port: int) -> None:
        self.last = self._first = port
        self.rival = self._before = -1
        self._turns = 0

    def is_rival(self, port: int, counts_on: bool) -> bool:
        """`counts_on`: its sequence number follows the last packet's, as with one program on several sockets."""
        if port not in (self.last, self.rival):
            if port == self._before:
                self._turns = max(0, self._turns + (-1 if counts_on else 2))
            else:
                self._first, self._turns = self.last, 0
            if self._turns >= 3 and port != self._first:
                self.rival, self._turns = port, 0
            else:
                self._before, self.last = self.last, port
        return port == self.rival
