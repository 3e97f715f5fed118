"""The bridge's side of a conversation with a node."""

import contextlib
import time
from collections.abc import Sequence

from bridge.outputs.base import OutputError
from bridge.outputs.serial.link import Link
from bridge.text import plural, quoted
from bridge.wire import node_protocol as protocol
from bridge.wire.node_protocol import ChainConfig, Info, Result, Status

_BOOT_TIME = 3.0  # opening the port may have rebooted the node
_REPLY_TIME = 0.1
_TRIES = 8


class NodeSession:
    def __init__(self, link: Link, counters: dict[str, int]) -> None:
        self._link, self._counters = link, counters
        self._parser = protocol.ReplyParser()
        self._sequence = 0
        self._reported = (0,) * len(protocol.COUNTERS)
        self._chains: Sequence[ChainConfig] = ()
        self._timeout_ms = 0
        self._wire_time = 0.0

    def configure(self, chains: Sequence[ChainConfig], timeout_ms: int, wire_time: float) -> None:
        busy_for = max(self._wire_time, wire_time)
        self._chains, self._timeout_ms, self._wire_time = chains, timeout_ms, wire_time
        self._introduce(busy_for)

    def _introduce(self, busy_for: float) -> None:
        deadline, result = time.monotonic() + _BOOT_TIME, None
        while result != Result.OK:
            if time.monotonic() > deadline:
                fix = f"check that it runs the pixelbridge firmware, at {self._link.baud} baud"
                raise OutputError(f"the node on {self._link.device} does not answer; {fix}")
            if isinstance(info := self._ask(protocol.HELLO, bytes([protocol.VERSION]), 0), Info):
                self._require(info)
                result = self._result(protocol.CONFIG, protocol.config(self._chains, self._timeout_ms), busy_for)
                if result == Result.BAD_CONFIG:
                    raise OutputError(
                        f"the node {quoted(info.name)} cannot make these pulses; check the chip's windows"
                    )

    def _require(self, info: Info) -> None:
        node, size = f"the node {quoted(info.name)} on {self._link.device}", sum(c.size for c in self._chains)
        if info.version != protocol.VERSION:
            fix = "flash it with the firmware of this release"
            raise OutputError(f"{node} speaks version {info.version} of the protocol, not {protocol.VERSION}; {fix}")
        if len(self._chains) > info.max_chains:
            message = f"{node} drives {plural(info.max_chains, 'chain')}, not {len(self._chains)}"
            raise OutputError(f"{message}; move some to another output")
        if size > info.max_bytes:
            raise OutputError(f"{node} holds {info.max_bytes} bytes a frame, not {size}; move pixels to another output")
        if not info.tick_ns or protocol.TICK_NS % info.tick_ns:
            raise OutputError(f"{node} times pulses in steps of {info.tick_ns} ns; build it for {protocol.TICK_NS}")

    def show(self, frame: bytes) -> None:
        """Returns when the frame has started on the pixel wire, which is the node's leave to send another."""
        for attempt in range(_TRIES):
            self._counters["resent"] += attempt > 0
            result = self._result(protocol.FRAME, frame, self._wire_time)
            if result == Result.OK:
                return
            if result in (Result.NOT_CONFIGURED, Result.BAD_LENGTH):
                self._counters["reboots"] += 1
                self._introduce(self._wire_time)
        fix = "check its power, or try a shorter cable or a lower `baud`"
        raise OutputError(f"the node on {self._link.device} took none of {_TRIES} tries at a frame; {fix}")

    def leave(self) -> None:
        """Stops the node's loss timeout, so that the pixels keep the last frame."""
        with contextlib.suppress(OutputError):
            self._ask(protocol.GOODBYE, b"", 0)

    def _result(self, kind: int, payload: bytes, busy_for: float) -> int | None:
        reply = self._ask(kind, payload, busy_for)
        return reply.result if isinstance(reply, Status) else None

    def _ask(self, kind: int, payload: bytes, busy_for: float) -> Info | Status | None:
        self._sequence = self._sequence % 255 + 1
        packet = protocol.packet(kind, self._sequence, payload)
        self._replies(0)  # anything from before is stale
        sent_by = time.monotonic() + self._link.seconds(len(packet))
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
        """The node's counters start again when it reboots; ours go on."""
        rebooted = any(new < old for new, old in zip(reported, self._reported, strict=True))
        for name, new, old in zip(protocol.COUNTERS, reported, self._reported, strict=True):
            self._counters[name] += new if rebooted else new - old
        self._reported = reported
