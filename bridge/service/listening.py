"""Which ports the bridge listens on."""

import asyncio
import contextlib
from functools import partial

from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.inputs import sockets
from bridge.inputs.endpoint import Endpoint
from bridge.inputs.interfaces import Interface, InterfaceWatch
from bridge.inputs.readers import PlainReader
from bridge.merge.sender import NEVER
from bridge.patch import Patch
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.patch.model import Input, Inputs
from bridge.protocols import ddp, sacn
from bridge.service.reading import BUSY_RATE, Reading
from bridge.text import runs

_FRAMES_BUFFERED = 8  # if the kernel allows: the first frames of a large sender take long, as each needs its rows
_TRY_OTHERS_AFTER, _WATCH_LASTS = 2.0, 5.0


def packets_a_frame(patch: Patch, protocol: str) -> int:
    spans = {span for source in patch.received() if source.protocol == protocol for span in source.spans}
    if protocol == "ddp":
        return -(-sum(span.size for span in spans) // ddp.MAX_PAYLOAD)
    return len({span.universe for span in spans})


class Listening:
    def __init__(self, engine: Engine, reading: Reading) -> None:
        self._engine, self._reading = engine, reading
        self.endpoints: dict[str, Endpoint] = {}
        self.buffers: dict[str, int] = {}  # the size that the kernel has granted to each
        self._loop = asyncio.get_running_loop()
        self._packets, self._gauged_at = 0, NEVER
        self._roomy: set[str] = set()  # protocols whose receive buffer holds a whole frame
        self._on_trial: set[str] = set()  # protocols that the patch does not read, in case the sender uses one
        self._has_had_data = False
        self.watched_at = NEVER  # when a page last showed the sources
        self.interfaces: list[Interface] = []
        self._interface_watch = InterfaceWatch()
        self.further_universes: list[int] = []  # of sACN, that someone wants to see
        self._joined: object = None  # what the groups were last matched to
        self._sync_addresses: list[int] = []
        self._failures: dict[str, list[str]] = {}
        self._needed_buffers: dict[str, int] = {}

    def configure(self, patch: Patch) -> None:
        """Raises ListenError, having changed nothing."""
        self._close_trials()
        inputs = patch.settings.inputs
        wanted: dict[str, Input] = {p: getattr(inputs, p) for p in PROTOCOL_TITLES if p in patch.universes}
        before = {protocol: endpoint.settings for protocol, endpoint in self.endpoints.items()}
        listed = inputs.model_fields_set | ({"ddp"} if patch.settings.xlights else set())  # Discover asks by DDP
        try:
            self._switch(wanted, keep=before.keys() & listed)
        except sockets.ListenError:
            self._switch(before, keep=set())
            raise
        # A protocol that is listed but heard no chain is heard only so that its data can be reported.
        for protocol in listed - wanted.keys():
            with contextlib.suppress(sockets.ListenError):
                self._switch({protocol: getattr(inputs, protocol)}, keep=set(self.endpoints))
        self._needed_buffers = {p: sockets.buffer_needed(packets_a_frame(patch, p)) for p in wanted}
        self._joined = None

    def _switch(self, wanted: dict[str, Input], keep: set[str]) -> None:
        for protocol, endpoint in list(self.endpoints.items()):
            new, old = wanted.get(protocol), endpoint.settings
            if (new.bind, new.port) != (old.bind, old.port) if new else protocol not in keep:
                self.endpoints.pop(protocol).close()
        for protocol, settings in wanted.items():
            if protocol in self.endpoints:
                self.endpoints[protocol].reconfigure(settings)
            else:
                self._open(protocol, settings)

    def _open(self, protocol: str, settings: Input, exclusive: bool = True) -> None:
        self.endpoints[protocol] = Endpoint(
            protocol, settings, partial(self._watch, protocol), self._unwatch, exclusive
        )

    def _watch(self, protocol: str, reader: PlainReader) -> None:
        self._reading.readers[reader] = self._engine.receivers[protocol]
        self._loop.add_reader(reader.socket.fileno(), self._reading.on_readable)

    def _unwatch(self, reader: PlainReader) -> None:
        del self._reading.readers[reader]
        self._loop.remove_reader(reader.socket.fileno())

    def gauge(self, now: float) -> None:
        """Finds whether so many packets come that waking up for each would cost more than they do."""
        packets = 0
        for protocol in self._roomy:
            packets += self._engine.receivers[protocol].packets
        self._reading.is_busy = packets - self._packets >= BUSY_RATE * (now - self._gauged_at)
        self._packets, self._gauged_at = packets, now

    def close(self) -> None:
        self._switch({}, keep=set())
        self._interface_watch.close()

    def maintain(self, now: float) -> None:
        """About once a second: follow the interfaces, and report what stands in the way of packets."""
        with contextlib.suppress(OSError):  # the last scan stands
            self.interfaces = self._interface_watch.interfaces()
        self._try_other_protocols(now)
        self._follow()
        self._roomy.clear()
        for protocol, endpoint in self.endpoints.items():
            for finding in self._findings(protocol, endpoint) if protocol in self._needed_buffers else ():
                self._engine.findings.report(finding, now, linger=1.5)

    def _findings(self, protocol: str, endpoint: Endpoint) -> list[Finding]:
        place, port = ("inputs", protocol), endpoint.settings.port
        failures = [failure.partition("; ") for failure in self._failures.get(protocol, ())]
        findings = [Finding("cannot_listen", message, message, fix, place) for message, _, fix in failures]
        needed = self._needed_buffers[protocol]
        granted = self.buffers[protocol] = sockets.grow_buffer(endpoint.socket, _FRAMES_BUFFERED * needed)
        if granted < needed:
            message = f"the kernel caps the {PROTOCOL_TITLES[protocol]} receive buffer at {granted} bytes"
            message += f", and a frame sent as one burst needs {needed}"
            findings.append(Finding("small_buffer", protocol, message, sockets.buffer_fix(needed), place))
        else:
            self._roomy.add(protocol)
        if endpoint.shared:
            message = f"UDP port {port} is also in use by another program, and unicast reaches only one of us"
            fix = f"if that is no console, find it with `sudo ss -lunp sport = :{port}` and stop it"
            findings.append(Finding("shared_port", protocol, message, fix, place, remark=True))
        return findings

    def follow_sync(self) -> None:
        """Join a sync group soon after data first names it."""
        if self._engine.sacn.sync_addresses() != self._sync_addresses:
            self._follow()

    def _follow(self) -> None:
        self._sync_addresses = self._engine.sacn.sync_addresses()
        groups = [
            *self._sacn_universes(),
            *self._sync_addresses,
            *(u for u in self.further_universes if u in sacn.UNIVERSES),
        ]
        state = groups, self.interfaces, list(self.endpoints)
        if state != self._joined or any(self._failures.values()):
            self._joined = state
            self._failures = {p: e.follow(self.interfaces, groups) for p, e in self.endpoints.items()}

    def _sacn_universes(self) -> list[int]:
        """Those patched and, while one has never come, their neighbours: the sender may be off by one."""
        universes = self._engine.pixel_universes("sacn")
        patched = [u.first for u in self._engine.sacn.universes]
        if "sacn" in self._on_trial:
            artnet_firsts = [first for first, _ in runs(u.first for u in self._engine.pixel_universes("artnet"))]
            return [u for u in {1, *artnet_firsts[:8], *(u + 1 for u in artnet_firsts[:8])} if u in sacn.UNIVERSES]
        if any(not u.members and u.heard_at == NEVER for u in universes):
            edges = [u for first, last in runs(u.first for u in universes)[:16] for u in (first - 1, last + 1)]
            patched += [universe for universe in edges if universe in sacn.UNIVERSES]
        return patched

    def _try_other_protocols(self, now: float) -> None:
        """While no patched data arrives, the sender may be using another protocol: listen at first, or if asked."""
        engine = self._engine
        has_data = any(u.members for protocol in engine.receivers for u in engine.pixel_universes(protocol))
        self._has_had_data |= has_data
        if has_data or (self._has_had_data and now - self.watched_at > _WATCH_LASTS):
            self._close_trials()
            return
        defaults = Inputs()
        used = {protocol: self.endpoints[protocol].settings for protocol in self._needed_buffers}
        standard = all(settings.port == getattr(defaults, p).port for p, settings in used.items())
        if not standard or now - engine.applied_at < _TRY_OTHERS_AFTER:
            return
        bind = next(iter(used.values())).bind
        our_targets = {getattr(output, "port", 0) for output in engine.plan.patch.outputs.values()}
        for protocol in PROTOCOL_TITLES.keys() - self.endpoints.keys():
            settings = getattr(defaults, protocol).model_copy(update={"bind": bind})
            if settings.port not in our_targets and sockets.is_free(bind, settings.port):
                with contextlib.suppress(sockets.ListenError):
                    self._open(protocol, settings, exclusive=False)
                    self._on_trial.add(protocol)

    def _close_trials(self) -> None:
        while self._on_trial:
            self.endpoints.pop(self._on_trial.pop()).close()
