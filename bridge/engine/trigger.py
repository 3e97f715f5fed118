"""The console's channel that starts playlists and files: which of its levels were meant."""

from bridge.mapping.layer import Layer
from bridge.merge.rows import Row, Universe
from bridge.patch import Channels

_HELD_FOR = 0.1  # seconds; a level that stays for less was only passing in a fade
_FORGOTTEN_AFTER = 60.0  # seconds without a sender, after which the same level is a new wish


class TriggerLayer(Layer):
    """It is framed and merged as an output's layer is, but belongs to no picture."""

    def __init__(self, source: Channels, universe: Universe, is_shared: bool) -> None:
        super().__init__()
        self.source, self.universe = source, universe
        self.is_shared = is_shared  # a chain reads its universe too
        self._slot = 0 if source.protocol == "ddp" else source.channel - 1
        self.add(source, lambda _: universe)

    @property
    def level(self) -> int | None:
        return self.levels[0] if any(map(self._sends_it, self.universe.merger.winners)) else None

    def _sends_it(self, row: Row) -> bool:
        """A short packet may end before the channel, and a per-address priority of 0 disowns it."""
        slot, priorities = self._slot, row.slot_priorities
        is_reached = slot < row.longest or self.source.protocol == "ddp"
        return is_reached and (priorities is None or any(priorities[slot : slot + 1]))


class Trigger:
    def __init__(self, layer: TriggerLayer) -> None:
        self.layer = layer  # a reload replaces it, and keeps the rest
        self._level: int | None = None
        self._since = 0.0
        self._fired: int | None = None
        self._untaken: int | None = None

    def commit(self, now: float) -> None:
        """A frame of its layer has ended."""
        self.layer.merge(now)
        self.review(now)

    def review(self, now: float) -> None:
        if self._level is None:
            if now - self._since >= _FORGOTTEN_AFTER:
                self._fired = None
        elif self._level != self._fired and now - self._since >= _HELD_FOR:
            self._fired = self._untaken = self._level
        if (level := self.layer.level) != self._level:
            self._level, self._since = level, now

    def take(self) -> int | None:
        level, self._untaken = self._untaken, None
        return level
