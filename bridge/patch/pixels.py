"""What the pixels of a chain are made of, and what its sources must therefore hold."""

from bridge.chips import Chip
from bridge.patch import orders
from bridge.patch.model import ChainEntry, Source
from bridge.patch.problems import Place, Problem
from bridge.text import plural

_NUMBERS = {1: "one", 2: "two", 3: "three", 4: "four", 5: "five"}


class PixelReader:
    def __init__(self, entry: ChainEntry, chip: Chip, place: Place, problems: list[Problem]) -> None:
        self._entry, self._chip, self._place, self._problems = entry, chip, place, problems
        written = [order for order in (entry.order, *(item.order for item in entry.segments or ())) if order]
        # An order can add to the chip's colours, or say that its outputs drive white LEDs.
        whites = (order for order in written if "R" not in order)
        longest = max([*(order for order in written if "X" in order), chip.order, *written], key=len)
        self.colours = orders.in_sequence(next(whites, longest))
        self._lights = orders.lights(self.colours)
        self._read = self._lights if entry.white == "source" or "R" not in self._lights else "RGB"
        self._check()

    def _error(self, place: Place, message: str, fix: str) -> None:
        self._problems.append(Problem(place, message, fix))

    def _check(self) -> None:
        entry, place, chip, count = self._entry, self._place, self._chip, len(self.colours)
        if "W" not in self._lights and entry.white == "extract":
            self._error((*place, "white"), "these pixels have no white", "use an RGBW chip, or remove it")
        if "R" not in self._lights and entry.white != "source":
            self._error((*place, "white"), "these pixels have only white", "remove it")
        outputs = len(chip.order)
        is_whole_chips = count % outputs == 0 or (chip.name, count) == ("sk6812", 4)
        if (count > outputs and not is_whole_chips) or (chip.has_gain and count != outputs):
            message = f"{chip.name} has {_NUMBERS.get(outputs, outputs)} colours, but the order sends "
            message += f"{_NUMBERS.get(count, count)} {'bytes' if chip.bits == 8 else 'levels'} a pixel"
            fix = "if the pixels have white, name an RGBW chip such as sk6812-rgbw, or ws2805 for two whites"
            self._problems.append(Problem((*place, "order"), message, fix, warning=not chip.clocked))
        if chip.sets_current and not 6.5 <= (entry.ma_per_channel or 6.5) <= 38:
            self._error((*place, "ma_per_channel"), f"{chip.name} cannot drive this", "use 6.5 to 38")

    def spare(self, pixels: int) -> int:
        """Black pixels that fill the last chip, where a chip drives several: it latches only whole data."""
        outputs, count = len(self._chip.order), len(self.colours)
        return next(n for n in range(outputs) if count >= outputs or (pixels + n) * count % outputs == 0)

    def check_order(self, order: str, place: Place) -> None:
        if orders.in_sequence(order) != self.colours:
            missing = "".join(letter for letter in dict.fromkeys(self.colours) if letter not in order)
            if orders.in_sequence(order + missing) == self.colours:
                message = f"{order} has no {' or '.join(missing)}, but the pixels are {self.colours}"
                self._error(place, message, f"write {order}{missing}")
            else:
                self._error(place, f"{order} does not fit pixels that are {self.colours}", "a chain has one kind")

    def per_colour(self, key: str, values: tuple[float, ...], place: Place, white: float) -> tuple[float, ...]:
        """One for each of `colours`. A white that is left out gets `white`, and cool white follows warm."""
        most, least = len(self._lights), 3 if "R" in self._lights else 2
        if len(values) != 1 and not least <= len(values) <= most:
            message = f"has {_NUMBERS[len(values)]} numbers for {self._lights} pixels"
            self._error((*place, key), message, "give one" + f" or {_NUMBERS[most]}" * (most > 1))
        given = dict(zip(self._lights, values * most if len(values) == 1 else values, strict=False))
        return tuple(given.get(colour, given.get("W", white)) for colour in self.colours)

    def source_order(self, source: Source, place: Place) -> str:
        order, fitting = source.order or self._read, orders.SOURCES_OF[self._read]
        if orders.levels(order) not in fitting:
            message = f"the chain reads {plural(len(self._read), 'channel')} a pixel"
            fix = f"use {' or '.join(fitting)}, with X for a channel to ignore"
            if orders.levels(order) == "RGB" and "R" in self._read:
                fix += ", or set `white: extract` on the chain"
            self._error((*place, "order"), message, fix)
        if source.tint and "L" not in order:
            self._error((*place, "tint"), "colours a single level", "add `order: L`, or remove it")
        return order
