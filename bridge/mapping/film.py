"""The player's frames, as one more layer of a picture."""

from typing import NamedTuple

from bridge.mapping.layer import Layer
from bridge.patch import Channels
from bridge.patch.fields import Rgb
from bridge.patch.show import Tape


class Film(NamedTuple):
    """What the player shows wherever no sender is live: a frame of the tape, or one colour."""

    levels: bytes = b""
    colour: Rgb | None = None
    name: str = ""
    frame: int = 0
    step: float = 0.0  # seconds; 0 if the frame does not follow from the one before


class FilmLayer(Layer):
    def __init__(self) -> None:
        super().__init__()
        self.film: Film | None = None
        self._sources: list[Channels] = []
        self._parts: list[slice] = []

    def read(self, source: Channels) -> int:
        """Returns where the source's channels start in `levels`."""
        self._sources.append(source)
        self.size += source.count
        return self.size - source.count

    def thread(self, tape: Tape) -> None:
        """Before the first frame of each tape."""
        self._parts = []
        for part in (part for source in self._sources for part in tape.parts(source)):
            follows = self._parts and self._parts[-1].stop == part.start
            self._parts.append(slice(self._parts.pop().start, part.stop) if follows else part)
        self.levels = self.levels or bytearray(self.size)

    def show(self, film: Film | None) -> None:
        self.film = film
        if film and film.levels:
            self.levels = bytearray().join(map(memoryview(film.levels).__getitem__, self._parts))

    def record(self, levels: bytearray, tape: bytearray) -> None:
        """The reverse of `show`."""
        view, position = memoryview(levels), 0
        for part in self._parts:
            tape[part] = view[position : (position := position + part.stop - part.start)]
