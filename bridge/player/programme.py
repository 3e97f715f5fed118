"""Files in the order in which they play."""

import random
from typing import NamedTuple


class Programme(NamedTuple):
    """A place counts the files from the first round's first, and goes on counting through the rounds."""

    files: tuple[tuple[str, ...], ...]  # each by the names that it may have, the best first
    loops: bool = False
    stand_in: str | None = None  # for a round in which no file gives a frame
    seed: int | None = None  # of its shuffle

    def _shuffled(self, round_: int) -> list[tuple[str, ...]]:
        return random.Random(f"{self.seed} {round_ if len(self.files) > 2 else 0}").sample(self.files, len(self.files))

    def at(self, place: int) -> tuple[str, ...]:
        round_, number = divmod(place, len(self.files))
        if self.seed is None:
            return self.files[number]
        order = self._shuffled(round_)
        if len(order) > 2 and order[0] == self._shuffled(round_ - 1)[-1]:  # no song twice in a row
            order[:2] = order[1], order[0]
        return order[number]

    def place_like(self, place: int, other: "Programme") -> tuple[int, bool]:
        """Where the other's file is in this one, or else its number; and whether it is here."""
        number, names = place % len(other.files), other.at(place)
        if (self.files, self.seed) == (other.files, other.seed):
            return place, True
        found = [here for here in range(len(self.files)) if self.at(here) == names] if names in self.files else []
        return min(found, key=lambda here: abs(here - number), default=number), bool(found)
