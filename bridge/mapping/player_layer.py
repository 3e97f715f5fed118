"""The player's frames, as one more layer of a picture; and for the recorder, the senders' levels in the same form."""

from typing import NamedTuple

from bridge.mapping.layer import Layer
from bridge.mapping.layout import recoded
from bridge.mapping.sources import LitSegment, Sources
from bridge.merge.sender import NEVER
from bridge.patch import Channels
from bridge.patch.fields import Rgb
from bridge.patch.show import UsedChannels


class PlayerFrame(NamedTuple):
    """What the player shows wherever no sender is live: levels for the used channels, or one colour."""

    levels: bytes = b""
    colour: Rgb | None = None
    name: str = ""
    number: int = 0
    step: float = 0.0  # seconds; 0 if the frame does not follow from the one before
    brightness: float = 1.0

    @property
    def is_dark(self) -> bool:
        """For as long as it lasts, unlike a black frame of a file."""
        return not self.brightness or (self.colour is not None and not any(self.colour))


class PlayerLayer(Layer):
    """A file stands in for each segment's first source, and for dimmers."""

    def __init__(self, sources: Sources) -> None:
        super().__init__()
        self.frame: PlayerFrame | None = None
        self.over_senders = False
        self._sources = sources
        self._channels: list[Channels] = []
        self._parts: list[slice] = []
        self.starts: dict[LitSegment, int] = {lit: self._read(lit.reads[0].source) for lit in sources.segments}
        self.dimmer_starts = {number: self._read(read.source) for number, read in sources.dimmers.items()}
        self.levels = bytearray(self.size)

    def _read(self, source: Channels) -> int:
        self._channels.append(source)
        self.size += source.count
        return self.size - source.count

    def locate(self, used: UsedChannels) -> None:
        """Finds its channels among the patch's. Call before the first frame for those."""
        self._parts = []
        for part in (part for source in self._channels for part in used.parts(source)):
            follows = self._parts and self._parts[-1].stop == part.start
            self._parts.append(slice(self._parts.pop().start, part.stop) if follows else part)

    def show(self, frame: PlayerFrame | None) -> None:
        self.frame = frame
        if frame and frame.levels:
            self.levels = bytearray().join(map(memoryview(frame.levels).__getitem__, self._parts))

    def record(self, frame: bytearray) -> None:
        """The reverse of `show`, from what each segment's senders last gave it."""
        levels = bytearray()
        for lit in self._sources.segments:
            first, shown = lit.reads[0], lit.reads[lit.rank]
            levels += shown.levels if shown is first else recoded(shown.levels, shown.source, first.source, lit.form)
        for read in self._sources.dimmers.values():
            levels += b"\xff" * read.source.count if read.signal.heard_at == NEVER else read.levels
        view, position = memoryview(levels), 0
        for part in self._parts:
            frame[part] = view[position : (position := position + part.stop - part.start)]

    def forget_old_levels(self) -> None:
        """Before a reload: a new picture would show what a sender left before the player took over."""
        signals = (signal for lit in self._sources.segments if lit.has_played for signal in lit.signals)
        for universe in (universe for signal in signals for universe in signal.universes if not universe.members):
            universe.buffers[0][:] = bytes(universe.size)
