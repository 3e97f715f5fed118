"""Senders that get in each other's way, or whose frames cannot be told apart."""

import itertools
import math
from collections.abc import Callable, Iterator

from bridge.diagnosis import patch_edits
from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.mapping.layer import TOGETHER
from bridge.merge.receiver import Receiver
from bridge.merge.rows import Universe
from bridge.patch import Place
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.scheduler.frame import Frame
from bridge.scheduler.framer import Framer
from bridge.scheduler.learner import SLOW_PERIOD

_LATELY = 1.5  # seconds
_SEEN_AS_JERKY = 0.06  # seconds between clumps: slower than the 20 frames/s of many shows
_A_REST = 0.6  # a longer silence is the sender's own, as no access point waits so long
_FEWEST_CLUMPS, _MOST_APART = 3, 0.6  # one or two are a hiccup; and a clump has nearly two frames, at the least

PlaceOf = Callable[[Universe], Place]


def conflicts(engine: Engine, place_of: PlaceOf, now: float) -> Iterator[Finding]:
    """One finding for each set of senders that is merged and should not be."""
    for receiver in engine.receivers.values():
        found = set()
        for universe in receiver.universes if len(receiver.senders) > 1 else ():
            senders = tuple([row.sender for row in universe.merger.winners])
            if len(senders) > 1 and senders not in found:
                finding = _ddp_ids(universe, place_of, now) or _fight(receiver, universe, place_of)
                if finding:
                    found.add(senders)
                    yield finding


def _ddp_ids(universe: Universe, place_of: PlaceOf, now: float) -> Finding | None:
    if universe.key.protocol != "ddp" or universe.key.ddp_id:
        return None
    keys = [row.sender.key for row in universe.members if now - row.heard_at < _LATELY]
    for address in dict.fromkeys(key.address for key in keys):
        if len(ids := sorted({key.identity[0] for key in keys if key.address == address})) > 1:
            message = (
                f"{address} sends {universe.key} to the IDs {' and '.join(map(str, ids))}, and the patch reads any"
            )
            fix = f"choose one with `id: {ids[0]}` here, and give the others chains of their own"
            return Finding("ddp_ids", address, message, fix, place_of(universe)[:-1])
    return None


def _fight(receiver: Receiver, universe: Universe, place_of: PlaceOf) -> Finding | None:
    if not universe.merger.disputed_slots():
        return None
    names = tuple(str(row.sender) for row in universe.merger.winners)
    message = f"{' and '.join(names)} are fighting over {universe.key}: both send levels for "
    message += f"the same channels, which are merged ({receiver.settings.merge.upper()})"
    ranking = "give one a higher priority" if receiver.protocol == "sacn" else "move one elsewhere"
    return Finding("senders_fighting", names, message, f"stop one of them, or {ranking}", place_of(universe))


def unheeded(engine: Engine, place_of: PlaceOf) -> Iterator[Finding]:
    """Sequence numbers that are of no use, and levels that lose to another's."""
    for sender in (sender for receiver in engine.receivers.values() for sender in receiver.senders.values()):
        if any(row.sequence.gave_up for row in sender.rows.values()):
            message = f"the sequence numbers of {sender} do not count up; its data is shown anyway"
            yield Finding("bad_sequence", sender.key, message, remark=True)
        told = set()
        for universe, row in sender.rows.items():
            winners = universe.merger.winners
            if row in winners or not row.joined or row.is_copy or _is_black(row.levels):
                continue
            # A backup behind a live main source is as it should be, unless the main one shows nothing.
            if (dark := _is_black(universe.levels)) in told:
                continue
            told.add(dark)
            if winners:
                message = f"{sender} (priority {row.priority}) is outranked on {universe.key} by "
                message += f"{winners[0].sender} (priority {winners[0].priority})" + ", which sends black" * dark
                fix = "to see it, stop the other sender or lower its priority"
            else:
                message = f"{sender} gives every channel of {universe.key} the per-address priority 0"
                fix = "patch those addresses on the console"
            yield Finding("outranked", (sender.key, dark), message, fix, place_of(universe), remark=not dark)


def _is_black(levels: bytes | bytearray) -> bool:
    return levels == bytes(len(levels))


def clumps(engine: Engine, now: float) -> Iterator[Finding]:
    """Only the last frame of each clump can be shown."""
    for framer in engine.framers.values():
        apart, frames = _between_clumps(list(framer.log.starts)), _shown_frames(framer, now)
        if _SEEN_AS_JERKY < apart < _A_REST and any(now - frame.layer.rushed_at < _LATELY for frame in frames):
            protocol, sender = _protocol_of(frames[0]), framer.stream.sender
            message = f"{PROTOCOL_TITLES[protocol]} from {sender} arrives in clumps {apart * 1000:.0f} ms apart, "
            message += f"so only about {1 / apart:.0f} frames/s can be shown"
            fix = "Wi-Fi holds packets back like this, multicast and broadcast most of all: set the sender to unicast, "
            fix += "turn Wi-Fi power saving off on this machine, or use a cable"
            yield Finding("clumps", sender.key, message, fix, ("inputs", protocol))


def _between_clumps(starts: list[float]) -> float:
    """From the times at which a sender's frames began; 0 unless they keep coming several at once."""
    intervals = [later - earlier for earlier, later in itertools.pairwise(starts)]
    long = sorted(interval for interval in intervals if interval > TOGETHER)
    return long[len(long) // 2] if _FEWEST_CLUMPS <= len(long) <= _MOST_APART * len(intervals) else 0.0


def _shown_frames(framer: Framer, now: float) -> list[Frame]:
    frames = framer.expected.frames.items()
    return [frame for layer, frame in frames if now - frame.heard_at < _LATELY and framer.stream in layer.winners]


def _protocol_of(frame: Frame) -> str:
    return next(iter(frame.layer.universes)).key.protocol


def torn_frames(engine: Engine, now: float) -> Iterator[Finding]:
    for framer in engine.framers.values():
        if finding := _tearing(framer, engine.plan.patch.settings.frame_deadline, now):
            yield finding


def _tearing(framer: Framer, deadline: float | None, now: float) -> Finding | None:
    habits, stream = framer.learner.habits, framer.stream
    if habits is None or not framer.learner.lively or (stream.synced and habits.sync_ends_frames):
        return None
    frames = _shown_frames(framer, now)
    is_slow, pause = habits.period > SLOW_PERIOD, habits.gap if habits.ascending else max(habits.gap, habits.span)
    if deadline:  # where the packets cannot tell, the user has
        is_torn = (
            pause > deadline and not (habits.unclear or is_slow) and any(frame.shortfalls & 15 for frame in frames)
        )
    else:
        is_torn = habits.unclear or (is_slow and habits.gap > framer.learner.patience)
    if not (is_torn and any(len(frame.parts) > 1 for frame in frames)):  # only frames of several packets can tear
        return None
    sender, place = f"{PROTOCOL_TITLES[_protocol_of(frames[0])]} from {stream.sender}", ("frame_deadline",)
    if deadline:
        message = f"{sender} pauses for {pause * 1000:.0f} ms inside its frames, so they leave torn"
        enough = min(1.0, math.ceil(min(1.5 * pause, max(habits.pause, 1.1 * pause)) * 1000) / 1000)
        fix = f"set `frame_deadline: {enough:g}`, or remove it so that it is learnt"
        return Finding("torn_frames", stream.sender.key, message, fix, place, mend=patch_edits.setting(place, enough))
    message = f"nothing in the {sender} shows where a frame begins, so frames may be torn or late"
    fix = "if they are, turn the sender's sync on, or set `frame_deadline` just above its longest pause inside a frame"
    return Finding("unclear_frames", stream.sender.key, message, fix, place)
