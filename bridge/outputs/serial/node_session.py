"""The bridge's side of a conversation with a node."""

import contextlib
import time
from collections import deque
from collections.abc import Mapping, Sequence

from bridge.outputs.base import OutputError
from bridge.outputs.serial.link import Link
from bridge.text import plural, quoted
from bridge.wire import node_protocol as protocol
from bridge.wire.node_protocol import Boot, ChainConfig, Info, PinUse, Result, Status

COUNTERS = (*protocol.COUNTERS, "resent", "reboots", "crashes", "brownouts")

_BOOT_TIME = 3.0  # opening the port may have rebooted the node
_REPLY_TIME = 0.1
_TRIES = 8
_SLOWEST_USB = 40_000  # bytes a second; under the slowest that is reported of any ESP32
_MEASURED_FRAMES = 32

_PIN_FAULTS = {
    PinUse.MISSING: "the chip has no such output",
    PinUse.FLASH: "it is wired to the flash memory",
    PinUse.USB: "it is a USB pin",
    PinUse.UART: "it is a pin of the serial link",
    PinUse.TWICE: "two chains have it",
}


class NodeSession:
    def __init__(self, link: Link, counters: dict[str, int]) -> None:
        self._link, self._counters = link, counters
        self._parser = protocol.ReplyParser()
        self._sequence = 0
        self._reported: tuple[int, ...] | None = None
        self._chains: Sequence[ChainConfig] = ()
        self._names: Sequence[str] = ()
        self._timeout_ms = 0
        self._wire_time = 0.0
        self._crossings: deque[float] = deque(maxlen=_MEASURED_FRAMES)
        self.info: Info | None = None

    @property
    def usb_time(self) -> float | None:
        """On native USB, the seconds that a frame has lately taken to cross; None on a UART.

        The quickest, since the others may also have waited for the pixel wire or for this machine.
        """
        return min(self._crossings, default=0.0) if self.info and self.info.native_usb else None

    def hello(self, seconds: float) -> Info | None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            if isinstance(info := self._ask(protocol.HELLO, bytes([protocol.VERSION]), 0), Info):
                self.info = info
                return info
        self.info = None
        return None

    def configure(self, chains: Mapping[str, ChainConfig], timeout_ms: int, wire_time: float) -> None:
        """The chains by name, in order."""
        busy_for = max(self._wire_time, wire_time)
        self._names, self._chains = list(chains), list(chains.values())
        self._timeout_ms, self._wire_time = timeout_ms, wire_time
        self._crossings.clear()
        self._introduce(busy_for)

    def _introduce(self, busy_for: float) -> None:
        deadline = time.monotonic() + _BOOT_TIME
        while info := self.hello(deadline - time.monotonic()):
            self._require(info)
            payload = protocol.config(self._chains, self._timeout_ms, info.version)
            if isinstance(status := self._ask(protocol.CONFIG, payload, busy_for), Status):
                if status.result == Result.OK:  # only now does the node forget why it started
                    self._counters["crashes"] += info.boot == Boot.CRASHED
                    self._counters["brownouts"] += info.boot == Boot.BROWNED_OUT
                    return
                self._explain(info, status)
        fix = "check that it runs the pixelbridge firmware (`pixelbridge flash`) and, on a UART, its `baud`"
        raise OutputError(f"the node on {self._link.device} does not answer; {fix}")

    def _name(self, info: Info) -> str:
        return f"the node {quoted(info.name)} on {self._link.device}"

    def _require(self, info: Info) -> None:
        node, size = self._name(info), sum(c.size for c in self._chains)
        again = "flash it with the firmware of this release"
        if not 1 <= info.version <= protocol.VERSION:
            raise OutputError(f"{node} speaks version {info.version} of the protocol, not {protocol.VERSION}; {again}")
        if info.version == 1 and any(chain.gpio is not None for chain in self._chains):
            raise OutputError(f"{node} has the pins that it was built with; remove `gpio`, or {again}")
        if len(self._chains) > info.max_chains:
            message = f"{node} drives {plural(info.max_chains, 'chain')}, not {len(self._chains)}"
            raise OutputError(f"{message}; move some to another output")
        if size > info.max_bytes:
            raise OutputError(f"{node} holds {info.max_bytes} bytes a frame, not {size}; move pixels to another output")
        if not info.tick_ns or protocol.TICK_NS % info.tick_ns:
            raise OutputError(f"{node} times pulses in steps of {info.tick_ns} ns; build it for {protocol.TICK_NS}")

    def _explain(self, info: Info, status: Status) -> None:
        node = self._name(info)
        if status.result == Result.BAD_PIN and status.pin_use == PinUse.UNSET:
            raise OutputError(f"{node} has no usual pin for so many chains; give each chain a `gpio`")
        if status.result == Result.BAD_PIN:
            why = next((words for use, words in _PIN_FAULTS.items() if use == status.pin_use), "it is in use")
            usual = dict(enumerate(info.default_pins))
            pins = [usual.get(line) if chain.gpio is None else chain.gpio for line, chain in enumerate(self._chains)]
            users = " and ".join(
                quoted(name) + " (its usual pin)" * (chain.gpio is None)
                for name, chain, pin in zip(self._names, self._chains, pins, strict=True)
                if pin == status.pin
            )
            free = "".join([f", such as {pin}" for pin in info.default_pins if pin not in (None, *pins)][:1])
            raise OutputError(f"{node} refuses GPIO {status.pin}, as {why}; set another `gpio` for {users}{free}")
        if status.result == Result.BAD_CONFIG:
            also = ", and the pins that it was built with" * (info.version == 1)
            raise OutputError(f"{node} cannot make these pulses; check the chip's windows{also}")

    def show(self, frame: bytes) -> None:
        """Returns when the frame has started on the pixel wire, which is the node's leave to send another."""
        for attempt in range(_TRIES):
            self._counters["resent"] += attempt > 0
            sent_at, status = time.monotonic(), self._ask(protocol.FRAME, frame, self._wire_time)
            result = status.result if isinstance(status, Status) else None
            if result == Result.OK:
                self._crossings.append(time.monotonic() - sent_at)
                return
            if result in (Result.NOT_CONFIGURED, Result.BAD_LENGTH):
                self._counters["reboots"] += 1
                self._introduce(self._wire_time)
        fix = "check its power, or try a shorter cable" + " or a lower `baud`" * (self.usb_time is None)
        raise OutputError(f"the node on {self._link.device} took none of {_TRIES} tries at a frame; {fix}")

    def leave(self) -> None:
        """Stops the node's loss timeout, so that the pixels keep the last frame."""
        with contextlib.suppress(OutputError):
            self._ask(protocol.GOODBYE, b"", 0)

    def _longest_crossing(self, size: int) -> float:
        return max(self._link.seconds(size), 0 if self.usb_time is None else size / _SLOWEST_USB)

    def _ask(self, kind: int, payload: bytes, busy_for: float) -> Info | Status | None:
        self._sequence = self._sequence % 255 + 1
        packet = protocol.packet(kind, self._sequence, payload)
        self._replies(0)  # anything from before is stale
        sent_by = time.monotonic() + self._longest_crossing(len(packet))
        self._link.write(packet)
        deadline = max(sent_by, time.monotonic()) + busy_for + _REPLY_TIME
        while (left := deadline - time.monotonic()) > 0:
            for reply in self._replies(left):
                if reply.sequence == self._sequence:
                    return reply
                if isinstance(reply, Status) and reply.result == Result.CORRUPT:
                    # Probably this packet. Let the rest of it pass, then send again.
                    deadline = min(deadline, max(sent_by, time.monotonic()) + 0.003)
        return None

    def _replies(self, timeout: float) -> list[Info | Status]:
        replies = list(self._parser.feed(self._link.read(timeout)))
        for reply in replies:
            if isinstance(reply, Status):
                self._count(reply.counters)
        return replies

    def _count(self, reported: tuple[int, ...]) -> None:
        """The node's counters start again when it reboots; ours go on, and leave out what it had when we came."""
        before = self._reported or reported
        rebooted = any(new < old for new, old in zip(reported, before, strict=True))
        for name, new, old in zip(protocol.COUNTERS, reported, before, strict=True):
            self._counters[name] += new if rebooted else new - old
        self._reported = reported
