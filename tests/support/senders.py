"""Makes up senders from the habits of real ones, plays them on the fake clock, and judges what the pixels showed.

A sender knows its true frames, so nothing here depends on how the bridge finds them.
"""

import bisect
import itertools
import math
import random
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from tests.support.packets import ART_SYNC, XLIGHTS_PUSH, art_dmx, ddp, sacn, sacn_sync

UNIVERSE = 510
LEARNING = 20  # frames that the bridge gets, after a sender starts or changes its habits
DEADLINE = 0.010
WIRE_TIME = 170 * 24 * 1250e-9 + 280e-6
_BURST_SPACING = 20e-6
_READ_EVERY = 0.00025  # packets closer than this arrive in one batch


@dataclass(frozen=True)
class Habits:
    protocol: str = "sacn"
    universes: int = 4
    fps: float = 40
    order: str = "ascending"  # descending, fixed (any, but always the same), shuffled
    spread: float = 0  # the share of the period that a frame's packets take; 0 is a burst
    changes: str = "all"  # idle (every other part comes once a second), stopped (or never), random, turns
    numbers: str = "own"  # offset (own counters, far apart), frame, shared, zero
    doubles: str = "none"  # same (each packet twice), renumbered, interface (again from a second address)
    sync: str = "none"  # frame, packet, rows (two a frame)
    clumps: float = 0  # seconds between deliveries
    loss: float = 0
    ports: str = "one"  # universe, packet
    ddp_size: int = 1440
    jitter: float = 0  # of each frame's start, as a share of the period
    address: str = "10.0.0.1"
    port: int = 50000
    cid: int = 1
    priority: int = 100
    ddp_id: int = 1
    start_number: int = 0  # of its counters
    first: int = 0  # universes of the rig that lie before its own
    lights: int | None = None  # the one colour of each pixel that it lights; all by default

    @property
    def period(self):
        return 1 / self.fps

    @cached_property
    def parts(self):
        """Each packet's bytes of the rig's frame."""
        size = self.ddp_size if self.protocol == "ddp" else UNIVERSE
        start, end = self.first * UNIVERSE, (self.first + self.universes) * UNIVERSE
        return [slice(at, min(at + size, end)) for at in range(start, end, size)]

    @property
    def spacing(self):
        return max(_BURST_SPACING, self.spread * self.period / len(self.parts))


class Event(NamedTuple):
    time: float
    protocol: str
    address: str
    port: int
    packet: bytes


class TrueFrame(NamedTuple):
    look: bytes  # of the whole rig, with what has reached the bridge
    arrivals: list[tuple[slice, float]]
    lost: list[slice]
    began_at: float
    ended_at: float  # with its sync
    judged: bool
    habits: Habits


@dataclass
class Sender:
    habits: Habits
    seed: int = 0
    time: float = 0.0
    events: list[Event] = field(default_factory=list)
    frames: list[TrueFrame] = field(default_factory=list)
    lost: int = 0

    def __post_init__(self):
        self._dice = random.Random(self.seed)
        self._look = bytearray((self.habits.first + self.habits.universes) * UNIVERSE)
        self._levels, self._sent_at = {}, {}
        self.restart(0)

    def restart(self, pause):
        self.time += pause
        offset = self.habits.numbers == "offset"
        self._counters = {
            part.start: self._dice.randrange(256) * offset + self.habits.start_number for part in self.habits.parts
        }
        self._packets = self._syncs = self._frame = self._known = 0
        self._fixed = {part.start: self._dice.random() for part in self.habits.parts}
        return self

    def change(self, **habits):
        self.habits, self._known = replace(self.habits, **habits), 0
        return self

    def send(self, count, joined_late=False):
        """`joined_late`: the bridge hears only the end of the first frame."""
        for number in range(count):
            parts = self._ordered([part for index, part in enumerate(self.habits.parts) if self._is_sent(index, part)])
            unheard = self._dice.randrange(len(parts)) if joined_late and not number else 0
            self._send_frame(parts, unheard, is_last=number >= count - 2)
            self.time += self.habits.period
            self._frame += 1
            self._known += bool(parts)
        return self

    def _is_sent(self, index, part):
        habits, is_new = self.habits, part.start not in self._levels
        quiet = index % 2 == (self.seed % 2 if len(habits.parts) > 1 else 2)
        if habits.changes == "stopped" and quiet:
            return False
        changes = {"idle": not quiet, "random": self._dice.random() < 0.6}.get(habits.changes, True)
        changes &= habits.changes != "turns" or index == self._frame % len(habits.parts)
        if changes or is_new:
            version = len(self.frames) + 1
            pixel = [1 + version % 250, 1 + version // 250, 1 + index % 250]
            pixel = pixel if habits.lights is None else [pixel[0] * (colour == habits.lights) for colour in range(3)]
            self._levels[part.start] = (bytes(pixel) * 480)[: part.stop - part.start]
        return changes or is_new or self.time - self._sent_at[part.start] >= 1

    def _ordered(self, parts):
        if self.habits.order == "fixed":
            return sorted(parts, key=lambda part: self._fixed[part.start])
        if self.habits.order == "shuffled":
            return self._dice.sample(parts, len(parts))
        return parts[::-1] if self.habits.order == "descending" else parts

    def _send_frame(self, parts, unheard, is_last):
        habits, arrivals, lost, unsynced, began_at = self.habits, [], [], 0, math.inf
        at = ended_at = self.time + habits.jitter * habits.period * self._dice.random()
        for position, part in enumerate(parts):
            last, middle = position == len(parts) - 1, position == (len(parts) - 1) // 2
            syncs = {"frame": last, "packet": True, "rows": last or middle}.get(habits.sync, False)
            packets = [self._packet(part, syncs)]
            packets += {"same": packets[:], "renumbered": [None]}.get(habits.doubles, [])
            packets = [packet or self._packet(part, syncs) for packet in packets]
            self._sent_at[part.start] = self.time
            # A gap shows only between two numbers, and against a known step.
            is_lost = self._frame > 2 and not is_last and self._dice.random() < habits.loss
            if is_lost and not (syncs and habits.protocol == "ddp"):
                self.lost += len(packets)
                lost.append(part)
            elif position >= unheard:
                ended_at = self._emit(packets, at, part.start)
                self._known *= any(self._look[part])  # a universe that is new to the bridge is a change of habits
                self._look[part] = self._levels[part.start]
                arrivals.append((part, ended_at))
                began_at = min(began_at, ended_at)
            if syncs and position >= unheard and (habits.protocol != "ddp" or self._pushes_alone):
                self._syncs += 1
                sync = {"sacn": sacn_sync(7, self._syncs, habits.cid), "artnet": ART_SYNC, "ddp": XLIGHTS_PUSH}
                ended_at = self._emit([sync[habits.protocol]], at, 0)
            if syncs:  # data is held until then
                arrivals[unsynced:] = [(held, ended_at) for held, _ in arrivals[unsynced:]]
                unsynced = len(arrivals)
            at += habits.spacing
        self.frames.append(
            TrueFrame(bytes(self._look), arrivals, lost, began_at, ended_at, self._known >= LEARNING, habits)
        )

    @property
    def _pushes_alone(self):
        return self.habits.sync == "frame" and self.seed % 3 == 0

    def _packet(self, part, syncs):
        habits, levels = self.habits, self._levels[part.start]
        self._packets += 1
        self._counters[part.start] += 1
        counts = {"frame": self._frame + 1, "shared": self._packets, "zero": 0}
        count = counts.get(habits.numbers, self._counters[part.start])
        universe = part.start // UNIVERSE + 1
        if habits.protocol == "ddp":
            push = syncs and not self._pushes_alone
            return ddp(part.start, levels, push, count and (count - 1) % 15 + 1, target=habits.ddp_id)
        if habits.protocol == "artnet":
            return art_dmx(universe, levels, count and (count - 1) % 255 + 1)
        return sacn(universe, levels, count, cid=habits.cid, priority=habits.priority, sync=7 * (habits.sync != "none"))

    def _emit(self, packets, at, start):
        habits = self.habits
        step = habits.clumps or _READ_EVERY
        at = math.ceil(at / step) * step
        port = habits.port + {"universe": start // UNIVERSE, "packet": len(self.events) % 9000}.get(habits.ports, 0)
        for packet in packets:
            self.events.append(Event(at, habits.protocol, habits.address, port, packet))
            if habits.doubles == "interface":
                self.events.append(Event(at + 0.003, habits.protocol, "10.0.1.1", port, packet))
        return at


def rig_patch(protocol, universes, per_output, top=None, **keys):
    """Chains of one universe each. An output's chains run side by side, so its wire is free 185 times a second."""
    starts = [{"channel": 1 + n * UNIVERSE} if protocol == "ddp" else {"universe": 1 + n} for n in range(universes)]
    chains = [
        {"name": f"c{n}", "output": f"o{n // per_output}", "chip": "ws2811", "pixels": 170}
        | {"source": {"protocol": protocol, **start}}
        | keys
        for n, start in enumerate(starts)
    ]
    return {"outputs": {chain["output"]: {"backend": "virtual"} for chain in chains}, "chains": chains} | (top or {})


class Stage:
    """Plays senders, whose times count from its start."""

    def __init__(self, rig, *senders):
        self.rig, self.began = rig, rig.now
        events = sorted((event for sender in senders for event in sender.events), key=lambda event: event.time)
        self._batches = [(at, list(batch)) for at, batch in itertools.groupby(events, lambda event: event[:2])][::-1]

    def play(self, until=math.inf):
        while self._batches and self._batches[-1][0][0] <= until:
            (at, protocol), batch = self._batches.pop()
            self.rig.wait(self.began + at - self.rig.now)
            self.rig.deliver_from(protocol, [(event.packet, event.address, event.port) for event in batch])
        self.rig.wait(0.1 if until == math.inf else self.began + until - self.rig.now)
        return self

    def outputs(self):
        """Each one's bytes of the rig's frame, and its writes as (time, data)."""
        at = 0
        for name, output in self.rig.engine.plan.outputs.items():
            part = slice(at, at := at + sum(chain.size for chain in output.chains))
            yield part, [(write.started - self.began, write.data) for write in self.rig.writes[name]]

    def faults(self, sender, slack=0.0, view=lambda data: data):
        """Torn, dropped and late frames, of those that the bridge has had time to learn."""
        return [fault for part, writes in self.outputs() for fault in _faults(sender, part, writes, slack, view)]


def _faults(sender, output, writes, slack, view):
    def touches(part):
        return part.start < output.stop and output.start < part.stop

    frames = [frame for frame in sender.frames if frame.arrivals]
    looks = [view(frame.look[output]) for frame in frames]
    starts, true_looks, first_shown = [frame.began_at for frame in frames], set(looks), {}
    for at, data in writes:
        first_shown.setdefault(view(data), at)
        index = bisect.bisect_right(starts, at + 1e-9) - 1
        is_judged = index > 0 and frames[index - 1].judged and frames[index].judged and at < frames[-1].ended_at + 0.1
        if is_judged and view(data) not in true_looks:
            yield f"torn at {at:.4f} on {output}"
    for index, (frame, look) in enumerate(zip(frames, looks, strict=True)):
        habits, arrivals = frame.habits, [at for part, at in frame.arrivals if touches(part)]
        following = frames[index + 1] if index + 1 < len(frames) else None
        if not (frame.judged and arrivals) or look in looks[max(0, index - 1) : index]:
            continue
        ready = arrivals[-1]
        allowed = ready + slack + _allowance(frame, any(map(touches, frame.lost)), ready)
        # A newer frame may take its place if it comes in the same clump, or before the wait and the wire are over.
        if following and following.began_at <= allowed + WIRE_TIME * bool(habits.clumps or habits.loss):
            continue
        if look not in first_shown:
            yield f"dropped at {ready:.4f} on {output}"
        elif first_shown[look] > allowed + 1e-6 and not _wire_was_busy(writes, first_shown[look]):
            yield f"late by {first_shown[look] - ready:.4f} at {ready:.4f} on {output}"


def _allowance(frame, lacks_a_packet, ready):
    """How long after its last packet a frame may leave: at once, unless silence has to show that it is over."""
    habits = frame.habits
    if habits.sync == "frame" and not habits.clumps:
        return 0.0
    rest_of_frame = frame.ended_at - ready
    silence = 0.002 + 3 * (habits.spacing + _READ_EVERY)
    if lacks_a_packet:
        return rest_of_frame + max(DEADLINE, silence + 3 * habits.spacing, 1.6 * habits.clumps)
    if habits.changes in ("random", "turns"):
        return rest_of_frame + silence
    # A universe that has just gone idle may still change.
    return rest_of_frame + silence if habits.changes != "all" else 0.0


def _wire_was_busy(writes, at):
    return any(abs(at - before - WIRE_TIME) < 1e-6 for before, _ in writes)


def random_habits(dice):
    """Any mix of habits whose frames the packets can show."""
    protocol = dice.choice(["sacn", "artnet", "ddp"])
    while True:
        habits = Habits(
            protocol=protocol,
            universes=dice.choice([1, 2, 2, 3, 3, 4, 6, 8, 12, 24, 24, 60, 128, 250, 256, 300]),
            fps=dice.choice([20, 25, 30, 40, 44, 60]),
            order=dice.choice(["ascending", "ascending", "descending", "fixed", "shuffled"]),
            spread=dice.choice([0, 0, 0.3, 0.6, 1]),
            changes=dice.choice(["all", "all", "idle", "random", "stopped"]),
            numbers=dice.choice(["own", "offset", "frame", "shared", "zero"]),
            doubles=dice.choice(["none"] * 4 + ["same", "renumbered", "interface"]),
            sync=dice.choice(["none", "none", "frame", "packet", "rows"]),
            clumps=dice.choice([0] * 5 + [0.04, 0.1024]),
            loss=dice.choice([0] * 4 + [0.01]),
            ports=dice.choice(["one"] * 4 + ["universe", "packet"]),
            ddp_size=dice.choice([1440, 450]),
            jitter=dice.choice([0, 0.1]),
        )
        if shows_its_frames(habits):
            return habits


def shows_its_frames(habits):
    """The others are for the finding that says so."""
    if habits.spread == 1 and habits.jitter:  # its frames would overlap
        return False
    if habits.sync == "frame":
        return True
    if habits.spacing > 0.015 and habits.spread > 0.5:  # each packet could be a frame
        return False
    has_pauses = habits.spread < 1 and not habits.clumps
    many = len(habits.parts) > 16
    if habits.changes == "random" or habits.loss:
        return has_pauses and (habits.spread < 0.5 or many)
    return has_pauses or habits.order == "ascending" or (habits.order == "shuffled" and many)
