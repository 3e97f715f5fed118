"""Microcontrollers on a serial port: stock firmware, or our own node."""

import contextlib
import math
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Annotated, Literal, Self

from pydantic import Field

from bridge.chips import CHIPS, DEFAULT_CHIP, Pulses, Window
from bridge.outputs.base import OutputError, Timing
from bridge.outputs.built_in import BuiltInOutput
from bridge.outputs.devices import PortName, device_problems
from bridge.outputs.machine import Machine
from bridge.outputs.remedies import Remedy
from bridge.outputs.serial.greeting import Greeting
from bridge.outputs.serial.link import BITS_A_BYTE, IF_MISSING, USB_PACKET, Link
from bridge.outputs.serial.node_session import COUNTERS, NodeSession
from bridge.outputs.serial.usb import ESPRESSIF, usb_vendor
from bridge.patch import Chain, OutputSettings, Problem
from bridge.patch.fields import spelled
from bridge.wire import node_protocol, stock
from bridge.wire.signal import (
    GOOD_MARGIN,
    RATED_KBPS,
    Encoding,
    MaxKbps,
    Signal,
    encodings,
    longest_bit,
    preamble,
)

NODE_BAUD = 921_600
_NODE_MAX_CHAINS = 8
_NODE_ROUND_TRIP = 0.002  # a USB poll each way
_NODE_RESET_MARGIN_US = 20
_DRIVER_BUFFER = 4096  # a write returns once its last bytes are in here

_Protocol = Literal["adalight", "awa", "tpm2", "node"]


class SerialSettings(OutputSettings):
    device: PortName
    protocol: Annotated[_Protocol, spelled(_Protocol)] = "adalight"
    baud: int | None = Field(default=None, ge=1200, le=100_000_000)
    """By default that of the protocol's usual firmware. A node's native USB has none."""
    max_kbps: MaxKbps = RATED_KBPS
    """For `node`: above 800 overclocks, as far as the chip's windows allow."""
    node_timeout: Annotated[float, Field(ge=0, le=60)] = 5
    """For `node`: seconds without the bridge after which it blanks its pixels; 0 for never."""


@lru_cache(maxsize=256)
def _node_encoding(pulses: Pulses, max_kbps: int) -> Encoding | None:
    best, shortest = _best_encoding(pulses, max_kbps), node_protocol.SHORTEST_PULSE_NS
    if best is None or min(best.zero_high, best.slots - best.one_high) * best.slot >= shortest:
        return best
    t0h, t0l, t1h, t1l = (Window(max(window.low, shortest), window.high) for window in pulses[:4])
    return _best_encoding(Pulses(t0h, t0l, t1h, t1l, pulses.period), max_kbps)


def _best_encoding(pulses: Pulses, max_kbps: int) -> Encoding | None:
    tick = node_protocol.TICK_NS
    slots = [(tick, count) for count in range(2, min(int(longest_bit(pulses, max_kbps)), 65_535) // tick + 1)]
    found = encodings(pulses, slots, max_kbps)
    return min(found, key=lambda encoding: (-min(encoding.margin, GOOD_MARGIN), encoding.bit), default=None)


def node_pixels(info: node_protocol.Info, fps: int) -> int:
    """How many of the usual RGB pixels the node's lines and link carry at this rate, shared evenly."""
    chip = CHIPS[DEFAULT_CHIP]
    line = int((1e6 / fps - chip.reset_us - _NODE_RESET_MARGIN_US) * 1000 / (24 * chip.bit_ns))
    pixels = min(line * info.max_chains, info.max_bytes // 3)
    while pixels and not info.native_usb and _node_link_time(3 * pixels, NODE_BAUD) > 1 / fps:
        pixels -= 1
    return pixels


def _node_link_time(size: int, baud: int) -> float:
    return node_protocol.longest_packet(size) * BITS_A_BYTE / baud + _NODE_ROUND_TRIP


class SerialOutput(BuiltInOutput[SerialSettings]):
    Settings = SerialSettings

    def __init__(self, name: str, settings: SerialSettings, chains: Sequence[Chain]) -> None:
        super().__init__(name, settings, chains)
        self._stock = stock.PROTOCOLS.get(settings.protocol)
        self._baud = settings.baud or (self._stock.usual_baud if self._stock else NODE_BAUD)
        self._link: Link | None = None
        self._session: NodeSession | None = None
        self._is_paced = False
        self._usual_pins: Sequence[int | None] = ()
        self._greeting = Greeting(may_be_wled=settings.protocol != "awa")
        self._counters = {} if self._stock else dict.fromkeys(COUNTERS, 0)

    @property
    def far_end_reorders(self) -> bool:
        return self._stock is not None

    @property
    def has_pins(self) -> bool:
        return self._stock is None

    @property
    def resource(self) -> Hashable:
        return self.settings.device

    @classmethod
    def review_together(cls, outputs: Sequence[Self]) -> Iterator[Problem]:
        first: dict[str, Self] = {}
        for output in outputs:
            other = first.setdefault(os.path.realpath(output.settings.device), output)
            if other.resource != output.resource:
                message = f"is another name for the device of the output '{other.name}'"
                yield Problem((*output.place, "device"), message, "give each output its own")

    def review(self) -> Iterator[Problem]:
        protocol, first = self.settings.protocol, self.chains[0]
        if self._stock:
            yield from self.one_chain_only(f"{protocol} carries one (`protocol: node` carries several)")
            if first.size > self._stock.max_bytes:
                limit = self._stock.max_bytes // first.width
                yield Problem((*first.place, "pixels"), f"{protocol} carries at most {limit} pixels", "split the chain")
            if first.width > 3:
                count = "four" if first.width == 4 else first.width
                message = f"{protocol} is sent {count} bytes a pixel, but stock firmware reads three"
                yield Problem(
                    (*first.place, "chip"),
                    message,
                    "use `protocol: node`" + " or `backend: ddp`" * (first.width == 4),
                    warning=True,
                )
            return
        if len(self.chains) > _NODE_MAX_CHAINS:
            yield Problem(self.place, f"a node drives at most {_NODE_MAX_CHAINS} chains", "add another node")
        if 0 < self.settings.node_timeout < 2:
            message = "would blank a still picture, which is repeated once a second"
            yield Problem((*self.place, "node_timeout"), message, "use 2 or more, or 0")
        for chain in self.chains:
            if self.signal(chain) is None and chain.chip.pulses and _node_encoding(chain.chip.pulses, RATED_KBPS):
                message = f"is too slow for the windows of {chain.chip.name}"
                yield Problem((*self.place, "max_kbps"), message, f"raise it, up to the usual {RATED_KBPS}")
            elif self.signal(chain) is None and chain.chip.pulses and _best_encoding(chain.chip.pulses, RATED_KBPS):
                message = (
                    f"{chain.chip.name} needs a pulse under {node_protocol.SHORTEST_PULSE_NS} ns, a node's shortest"
                )
                yield Problem((*chain.place, "chip"), message, "check the chip's windows, or use `backend: spi`")
            elif self.signal(chain) is None:
                fix = "use `backend: spi`" if chain.chip.clocked else "check the chip's windows and `max_kbps`"
                yield Problem((*chain.place, "chip"), f"a node cannot drive {chain.chip.name}", fix)

    def inspect(self, machine: Machine) -> Iterator[Problem]:
        yield from device_problems(machine, self.settings.device, self.place, Remedy(IF_MISSING), "dialout")

    def notes(self) -> Iterator[str]:
        yield f"{self.settings.protocol} at {self._baud} baud, {self._link_time * 1000:.2f} ms a frame on the link"
        if not self._stock:
            yield "a node on native USB has no baud rate: the bridge measures that link as it runs"
        if self.settings.protocol == "tpm2" and self.chains[0].size // 256 % 3:
            yield "WLED miscounts TPM2 frames of this length: use adalight with WLED"

    def signal(self, chain: Chain) -> Signal | None:
        if self._stock or not chain.chip.pulses:
            return None
        encoding = _node_encoding(chain.chip.pulses, self.settings.max_kbps)
        return encoding.signal((math.ceil(chain.chip.reset_us) + _NODE_RESET_MARGIN_US) * 1000) if encoding else None

    @cached_property
    def _size(self) -> int:
        return sum(len(preamble(chain)) + chain.size for chain in self.chains)

    @property
    def _link_time(self) -> float:
        if self._stock:
            return len(self._stock.encode(bytes(self.chains[0].size))) * BITS_A_BYTE / self._baud
        return _node_link_time(self._size, self._baud)

    def timing(self) -> Timing:
        return self._timing(self._link_time)

    @cached_property
    def _wire_time(self) -> float:
        return super().timing().period

    def _timing(self, link: float, buffered: int = _DRIVER_BUFFER) -> Timing:
        wire = self._wire_time
        if self._stock:
            # A long write blocks while its first part crosses the link; that much of the wait is then over.
            settle = max(0.0, wire - max(0.0, link - buffered * BITS_A_BYTE / self._baud))
        else:
            wire, settle = wire + _NODE_RESET_MARGIN_US * 1e-6, 0.0  # the node keeps the reset itself
        return Timing(max(wire, link), settle, "link" if link > wire else "wire")

    def open(self) -> None:
        self._link = link = Link(self.settings.device, self._baud)
        if not self._stock:
            self._configure(NodeSession(link, self._counters))
        else:
            # Espressif's own USB has no baud rate, and WLED drops what overflows its queue of 256 bytes.
            self._pace(self.settings.protocol != "awa" and usb_vendor(link.device) == ESPRESSIF)
            self._greeting.wait(link)

    def _pace(self, is_paced: bool) -> None:
        self._is_paced = is_paced
        self.measured = self._timing(self._link_time, USB_PACKET) if is_paced else None

    def _configure(self, session: NodeSession) -> None:
        configs = {}
        for chain in self.chains:
            signal, extra = self.signal(chain), len(preamble(chain))
            assert signal, "`review` refuses a chip that has none"
            t0h, t1h, bit, reset = (round(ns) for ns in (signal.t0h, signal.t1h, signal.bit, signal.reset / 1000))
            size, inverted = extra + chain.size, chain.chip.inverted
            pulses = t0h, bit - t0h, t1h, bit - t1h
            configs[chain.name] = node_protocol.ChainConfig(size, *pulses, reset, inverted, extra, chain.gpio)
        session.configure(configs, round(self.settings.node_timeout * 1000), self._wire_time)
        self._session, self._usual_pins = session, session.info.default_pins if session.info else ()
        self._measure(session)

    def _measure(self, session: NodeSession) -> None:
        self.measured = None if (link := session.usb_time) is None else self._timing(link)

    @property
    def faster_link(self) -> str:
        if self._is_paced:
            return "send to the board with `backend: ddp`, or try a higher `baud`"
        if self.measured:
            return "move pixels to another node"
        return "raise `baud`" if self._stock else "use the board's native USB port, or firmware with a higher `baud`"

    def _pins(self, chains: Sequence[Chain]) -> list[Hashable]:
        """Where the node has not said which pin a chain gets, its position stands for that."""
        usual = dict(enumerate(self._usual_pins))
        return [usual.get(line, f"line {line}") if c.gpio is None else c.gpio for line, c in enumerate(chains)]

    def still_driven(self, successor: Self) -> list[int]:
        sizes = dict(zip(self._pins(successor.chains), (chain.size for chain in successor.chains), strict=True))
        return [min(c.size, sizes.get(pin, 0)) for c, pin in zip(self.chains, self._pins(self.chains), strict=True)]

    def take_over(self, previous: Self) -> bool:
        """Opening the port again would reboot the board, and blink the chains that have not changed."""
        if (previous.resource, previous._baud, previous._stock) != (self.resource, self._baud, self._stock):
            return False
        self._link, self._counters, self._greeting = previous._link, previous._counters, previous._greeting
        self._pace(previous._is_paced)
        if session := previous._session:
            try:
                self._configure(session)
            except OutputError:
                # Nothing more will reach the old chains, so they must not be left lit.
                with contextlib.suppress(OutputError):
                    if session.info:
                        previous._configure(session)
                        previous.write(bytes(sum(chain.size for chain in previous.chains)))
                raise
        return True

    def write(self, frame: bytes) -> None:
        assert self._link
        if self._stock:
            self._link.wait_until_sent()
            self._greeting.watch(self._link)
            write = self._link.write_paced if self._is_paced else self._link.write
            write(self._stock.encode(frame))
            return
        parts, start = [], 0
        for chain in self.chains:
            parts += [preamble(chain), frame[start : start + chain.size]]
            start += chain.size
        session, self._session = self._session, None  # no goodbye, if this fails
        assert session
        session.show(b"".join(parts))
        self._session = session
        self._measure(session)

    def close(self) -> None:
        link, session, self._link, self._session = self._link, self._session, None, None
        if session:
            session.leave()
        if link:
            link.close()

    def counters(self) -> Mapping[str, int]:
        return self._counters
