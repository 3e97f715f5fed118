"""A port of a show as a chain of the patch."""

from bridge.chips import CHIPS
from bridge.convert.xlights import ShowError
from bridge.convert.xlights.files import flag, number, text
from bridge.convert.xlights.networks import Controller
from bridge.convert.xlights.ports import Notes, Plug
from bridge.convert.xlights.segments import Entry, PixelString, SegmentMaker
from bridge.text import quoted, squashed

_CHIP_NAMES = {squashed(name): name for name in CHIPS} | {"": "ws2811", "ws2812": "ws2812b"}


class ChainMaker:
    def __init__(self, controller: Controller, notes: Notes) -> None:
        self._controller, self._notes = controller, notes
        self._segments = SegmentMaker(controller.networks, notes.add_named)

    def chain(self, port: int, plugs: list[Plug]) -> Entry:
        first, chip = plugs[0], self._chip(plugs[0])
        if len(first.order) > len(CHIPS[chip].order) and "white" not in first.extras:
            chip = "ws2805" if len(first.order) == 5 else "sk6812-rgbw" if chip == "sk6812" else "ws2814"
        keys = self._segments.chain([self._string(plug) for plug in plugs], CHIPS[chip].order)
        keys |= {"white": first.extras["white"]} if "white" in first.extras else {}
        return {"name": first.extras.get("chain", f"port-{port}"), "chip": chip, **keys}

    def _string(self, plug: Plug) -> PixelString:
        connection = plug.model.connection
        try:
            return PixelString(
                model=plug.model.name,
                name=plug.name,
                start=plug.string.start,
                size=plug.string.size,
                sent=plug.order,
                shuffle=text(connection, "colorOrder").upper(),
                group=max(1, number(connection, "groupCount", default=1)),
                reverse=flag(connection, "Reverse", "reverse"),
                zigzag=number(connection, "ZigZag", "zigZag", default=0),
                nulls=number(connection, "nullNodes", default=0),
                end_nulls=number(connection, "endNullNodes", default=0),
                extras=plug.extras,
                **self._correction(plug),
            )
        except ShowError as error:
            raise ShowError(f"the model {quoted(plug.model.name)}: {error}") from None

    def _chip(self, plug: Plug) -> str:
        protocol = str(plug.extras.get("chip") or text(plug.model.connection, "Protocol"))
        if squashed(protocol) not in _CHIP_NAMES:
            self._notes.add(plug.model, f"its chip {quoted(protocol)} is not known; ws2811 stands in")
        return _CHIP_NAMES.get(squashed(protocol), "ws2811")

    def _correction(self, plug: Plug) -> Entry:
        found: Entry = {}
        for key, names, default, scale, limits in (
            ("brightness", ("Brightness", "brightness"), self._controller.brightness, 100, (0, 1)),
            ("gamma", ("gamma", "Gamma"), self._controller.gamma, 1, (0.1, 10)),
        ):
            written = text(plug.model.connection, *names, default=default)
            try:
                value = float(written.replace(",", ".")) / scale
            except ValueError:
                value = -1
            if not limits[0] <= value <= limits[1]:
                self._notes.add(plug.model, f"its {key} of {quoted(written)} is out of range, and is not carried over")
            elif value != 1:
                found[key] = value
        return found
