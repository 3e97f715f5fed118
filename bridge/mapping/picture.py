"""One output's raw picture: whole source frames laid out on its chains, with loss looks and tests on top."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bridge.mapping import patterns
from bridge.mapping.group import Group
from bridge.mapping.layout import BLACK, channel_offsets
from bridge.merge.feed import NEVER, Feed, FeedKey
from bridge.merge.preference import Option, choose, lost_since
from bridge.patch import Chain, Channels, Segment
from bridge.patch.fields import Rgb

_DIMMER_RANK = -1


@dataclass(frozen=True)
class Test:
    pattern: str
    colour: Rgb
    started_at: float
    ends_at: float


@dataclass(eq=False)
class Run:
    """A lit segment, and which of its sources it shows."""

    chain: Chain
    segment: Segment
    start: int  # in the picture, in bytes
    reads: list[tuple[Group, int]]
    options: list[Option]
    rank: int = 0
    lost_at: float | None = None

    @property
    def end(self) -> int:
        return self.start + self.segment.pixels * self.chain.width


class Picture:
    def __init__(self, chains: Sequence[Chain], feed_of: Callable[[FeedKey], Feed], started_at: float) -> None:
        self.chains = chains
        self.starts = [0, *np.cumsum([chain.size for chain in chains]).tolist()]
        self.tests: dict[int, Test] = {}  # by the chain's position
        self.dimmers = [255] * len(chains)
        self.runs: list[Run] = []
        self._feed_of, self._started_at = feed_of, started_at
        self._groups: dict[tuple[str, int], Group] = {}
        self._dimmer_reads: dict[int, tuple[Group, int, Option]] = {}
        for number, chain in enumerate(chains):
            self._add_chain(number, chain)
        self.groups = list(self._groups.values())
        offset = 0
        for group in self.groups:
            group.offset, offset = offset, offset + group.size
        self._black = offset  # where a zero follows the snapshots
        self._watched = [run for run in self.runs if len(run.options) > 1 or run.chain.on_loss != "hold"]
        self._lost: list[Run] = []
        for run in self._watched:
            for (group, _), option in zip(run.reads, run.options, strict=True):
                group.options.append(option)
        self._index = self._layout()
        self.plain = len(self.groups) == 1 and not self.groups[0].options  # no choice of source, no loss look

    def _add_chain(self, number: int, chain: Chain) -> None:
        for segment in chain.lit_segments:
            run = Run(chain, segment, self.starts[number] + segment.start * chain.width, [], [])
            for rank, source in enumerate(segment.sources):
                group, start, option = self._read(source, rank, chain)
                run.reads.append((group, start))
                run.options.append(option)
            self.runs.append(run)
        if chain.dimmer:
            group, _, option = self._dimmer_reads[number] = self._read(chain.dimmer, _DIMMER_RANK, chain)
            group.options.append(option)

    def _read(self, source: Channels, rank: int, chain: Chain) -> tuple[Group, int, Option]:
        group = self._groups.setdefault((source.protocol, rank), Group(source.protocol))
        start, feeds = group.add(source, self._feed_of)
        return group, start, Option(feeds, chain.loss_timeout)

    def _layout(self) -> np.ndarray | None:
        """For each byte of the picture, its place among the snapshots; None if the one snapshot is it."""
        index = np.full(self.starts[-1], self._black, np.intp)
        for run in self.runs:
            group, start = run.reads[run.rank]
            offsets = channel_offsets(run.segment, run.segment.sources[run.rank], run.chain.width).ravel()
            index[run.start : run.end] = np.where(offsets == BLACK, self._black, offsets + group.offset + start)
        return None if len(self.groups) == 1 and np.array_equal(index, np.arange(self._black)) else index

    def commit(self, group: Group, now: float) -> bool:
        """Take the group's levels as a whole frame. Returns whether the picture shows them."""
        group.capture()
        if self.plain:
            return True
        waking = [option for option in group.options if not option.live]
        for option in waking:
            option.observe(now)
        if any(option.heard_at != NEVER for option in waking):
            self.review(now)
        if len(self.groups) == 1 or any(run.reads[run.rank][0] is group for run in self.runs):
            return True
        return any(read[0] is group for read in self._dimmer_reads.values())

    def review(self, now: float) -> bool:
        """Follow takeovers, signal loss and the end of tests. Returns whether the picture has changed."""
        changed = moved = False
        for run in self._watched:
            for option in run.options:
                if option.live:
                    option.observe(now)
            rank = choose(run.options)
            lost_at = lost_since(run.options, run.chain.loss_timeout, self._started_at, now)
            moved |= rank != run.rank
            changed |= lost_at != run.lost_at and run.chain.on_loss != "hold"
            run.rank, run.lost_at = rank, lost_at
        if moved:
            self._index = self._layout()
        if changed:
            self._lost = [run for run in self._watched if run.lost_at is not None and run.chain.on_loss != "hold"]
        for number in [number for number, test in self.tests.items() if now >= test.ends_at]:
            del self.tests[number]
            changed = True
        return changed or moved

    def moving(self, now: float) -> bool:
        """Whether the picture changes by itself: a test, or a fade."""
        return bool(self.tests) or any(run.chain.on_loss == "fade" and _faded(run, now) < 1 for run in self._lost)

    def raw(self, now: float) -> bytes:
        if self._index is None:
            raw = self.groups[0].snapshot
        else:
            joined = b"".join([*(group.snapshot for group in self.groups), b"\0"])
            raw = np.frombuffer(joined, np.uint8).take(self._index).tobytes()
        if self.plain and not self.tests:
            return raw
        for number, (group, start, option) in self._dimmer_reads.items():
            self.dimmers[number] = self._dimmer(number, group.snapshot[start], option)
        return self._overlay(raw, now) if self._lost or self.tests else raw

    def _dimmer(self, number: int, level: int, option: Option) -> int:
        """Full until it is first heard; nor may it hide a test or a loss colour."""
        chain = self.chains[number]
        shows_colour = isinstance(chain.on_loss, tuple) and all(
            run.lost_at is not None for run in self.runs if run.chain is chain
        )
        return 255 if option.heard_at == NEVER or number in self.tests or shows_colour else level

    def _overlay(self, raw: bytes, now: float) -> bytes:
        picture = np.frombuffer(raw, np.uint8).copy()
        for run in self._lost:
            part, action = picture[run.start : run.end], run.chain.on_loss
            if isinstance(action, tuple):
                part.reshape(-1, run.chain.width)[:] = (*action, 0)[: run.chain.width]
            else:
                part[:] = part * (1 - _faded(run, now) if action == "fade" else 0.0)
        for number, test in self.tests.items():
            chain = self.chains[number]
            drawn = patterns.draw(test.pattern, chain.pixels, chain.width, now - test.started_at, test.colour)
            start = self.starts[number]
            for run in (run for run in self.runs if run.chain is chain):  # skipped pixels stay black
                picture[run.start : run.end] = np.frombuffer(drawn, np.uint8)[run.start - start : run.end - start]
        return picture.tobytes()


def _faded(run: Run, now: float) -> float:
    return 0.0 if run.lost_at is None else min(1.0, max(0.0, (now - run.lost_at) / run.chain.fade_time))
