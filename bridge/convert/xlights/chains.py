"""A port's strings as a chain of the patch."""

import bisect
from collections.abc import Iterator
from typing import Any

from bridge.chips import CHIPS
from bridge.convert.xlights import ShowError
from bridge.convert.xlights.files import flag, number, text
from bridge.convert.xlights.networks import Controller
from bridge.convert.xlights.ports import Notes, Plug
from bridge.patch.fields import MAX_CHAIN_PIXELS
from bridge.text import printable, quoted, squashed

Entry = dict[str, Any]
_CHIP_NAMES = {squashed(name): name for name in CHIPS} | {"": "ws2811", "ws2812": "ws2812b"}
_INHERITED = ("colorOrder", "groupCount")


class ChainMaker:
    def __init__(self, controller: Controller, notes: Notes) -> None:
        self._controller, self._notes = controller, notes
        self._starts = [network.start for network in controller.networks]

    def chain(self, port: int, plugs: list[Plug]) -> Entry:
        first = plugs[0]
        width = len(first.order or "RGB")
        chain: Entry = {"name": first.extras.get("chain", f"port-{port}"), "chip": self._chip(first)}
        if "white" in first.extras:
            chain["white"] = first.extras["white"]
        elif width == 4 and len(CHIPS[chain["chip"]].order) == 3:
            chain["chip"] = "sk6812-rgbw" if chain["chip"] == "sk6812" else "ws2814"
        elif width == 3 and "W" in CHIPS[chain["chip"]].order and first.order:
            chain["white"] = "none"
        segments: list[Entry] = []
        for before, plug in zip([None, *plugs], plugs, strict=False):
            if len(plug.order or "RGB") != width:
                self._notes.add(plug.model, "left out: RGB and RGBW cannot share a chain; later pixels will shift")
                continue
            try:
                segments += self._segments(plug, CHIPS[chain["chip"]].order)
            except ShowError as error:
                raise ShowError(f"the model {quoted(plug.model.name)}: {error}") from None
            for key in _INHERITED:
                if (
                    before
                    and not plug.extras
                    and text(before.model.connection, key)
                    and not text(plug.model.connection, key)
                ):
                    self._notes.add(plug.model, f"sets no {key}, and does not inherit that of {quoted(before.name)}")
        lit = [segment for segment in segments if "skip" not in segment]
        for key in ("brightness", "gamma"):  # what all the models agree on is said once
            if lit and all(key in segment and segment[key] == lit[0][key] for segment in lit):
                for segment in lit:
                    chain[key] = segment.pop(key)
        return chain | {"segments": segments}

    def _chip(self, plug: Plug) -> str:
        protocol = str(plug.extras.get("chip") or text(plug.model.connection, "Protocol"))
        if squashed(protocol) not in _CHIP_NAMES:
            self._notes.add(plug.model, f"its chip {quoted(protocol)} is not known; ws2811 stands in")
        return _CHIP_NAMES.get(squashed(protocol), "ws2811")

    def _correction(self, plug: Plug) -> Entry:
        found: Entry = {}
        for key, names, default, scale, limits in (
            ("brightness", ("Brightness", "brightness"), self._controller.brightness, 100, (0, 1)),
            ("gamma", ("gamma", "Gamma"), 1, 1, (0.1, 10)),
        ):
            written = text(plug.model.connection, *names, default=str(default))
            try:
                value = float(written.replace(",", ".")) / scale
            except ValueError:
                value = -1
            if not limits[0] <= value <= limits[1]:
                self._notes.add(plug.model, f"its {key} of {quoted(written)} is out of range, and is not carried over")
            elif value != 1:
                found[key] = value
        return found

    def _segments(self, plug: Plug, chip_order: str) -> Iterator[Entry]:
        connection, sent = plug.model.connection, plug.order or "RGB"
        group, reverse = max(1, number(connection, "groupCount", default=1)), flag(connection, "Reverse", "reverse")
        nodes = -(-plug.string.size // len(sent))
        if nodes * group > MAX_CHAIN_PIXELS:
            raise ShowError(f"{nodes * group:,} pixels is over the limit of {MAX_CHAIN_PIXELS:,} a chain")
        order = self._wire_order(plug, sent)
        order += "".join(colour for colour in chip_order if colour not in order)
        says_order = text(connection, "colorOrder") or (order != chip_order and not plug.extras)
        lit: list[Entry] = []
        for count, source in self._sources(plug, nodes, len(sent)):
            if source is None:
                self._notes.add(
                    plug.model, f"{count} of its nodes are outside this controller's universes, and stay black"
                )
                lit.append({"skip": count * group})
                continue
            options = {
                "group": group if group > 1 else None,
                "reverse": reverse or None,
                "order": order if says_order else None,
            }
            if sent not in ("RGB", "RGBW") or (len(sent) == 4 and "C" in chip_order):
                source["order"] = sent
            name = printable(plug.name)[:200] or "unnamed"
            lit.append(
                {"name": name, "pixels": count * group, "source": source, **{k: v for k, v in options.items() if v}}
            )
        zigzag = number(connection, "ZigZag", "zigZag", default=0)
        if zigzag and len(lit) > 1:
            self._notes.add(plug.model, "its zigzag is not applied, as it spans universes of several sizes")
        for segment in (segment for segment in lit if "skip" not in segment):
            segment |= self._correction(plug) | ({"zigzag": zigzag} if zigzag > 0 and len(lit) == 1 else {})
        if len(lit) == 1 and plug.extras.get("nodes") == nodes:  # unless the model has been resized since
            lit[0] |= {key: plug.extras[key] for key in ("pixels", "matrix", "map", "order") if key in plug.extras}
        if nulls := number(connection, "nullNodes", default=0):
            yield {"skip": nulls}
        yield from reversed(lit) if reverse else lit
        if nulls := number(connection, "endNullNodes", default=0):
            yield {"skip": nulls}

    def _wire_order(self, plug: Plug, sent: str) -> str:
        """The controller shuffles the bytes that it is sent as if they were RGB(W)."""
        written = text(plug.model.connection, "colorOrder").upper()
        shuffle = written + "W" if len(sent) == 4 and len(written) == 3 else written
        if sorted(shuffle) != sorted(sent):
            if written:
                self._notes.add(
                    plug.model, f"its colour order {quoted(written)} does not fit its nodes, and is ignored"
                )
            return sent
        return "".join(sent["RGBW".index(colour)] for colour in shuffle)

    def _sources(self, plug: Plug, nodes: int, width: int) -> list[tuple[int, Entry | None]]:
        """Runs of nodes that one source can read: a source needs consecutive universes of one size."""
        runs: list[tuple[int, Entry | None]] = []
        channel = plug.string.start
        while nodes:
            source, reach = self._source_at(channel, nodes * width)
            count = min(nodes, reach // width)
            if count == 0:  # one that straddles a gap, or all that lie before or past the controller
                before = -((channel - self._controller.start) // width)
                source, count = None, nodes if channel >= self._controller.end else min(nodes, max(1, before))
            runs.append((count, source))
            nodes, channel = nodes - count, channel + count * width
        return runs

    def _source_at(self, channel: int, wanted: int) -> tuple[Entry | None, int]:
        """The source for a show-wide channel, and how many channels it can read from there."""
        networks, at = self._controller.networks, bisect.bisect_right(self._starts, channel) - 1
        if at < 0 or channel >= networks[at].end or not networks[at].protocol:
            return None, 0
        first = last = networks[at]
        if first.protocol == "ddp":
            offset = 0 if first.keeps_numbers else first.start - 1
            return {"protocol": "ddp", "channel": channel - offset}, first.end - channel
        reach = first.end - channel
        while reach < wanted and last.size == first.size and (at := at + 1) < len(networks):
            if (networks[at].protocol, networks[at].universe) != (first.protocol, last.universe + 1):
                break
            last = networks[at]
            reach += min(last.size, first.size)
        source = {"protocol": first.protocol, "universe": first.universe, "channel": channel - first.start + 1}
        return {**source, "universe_size": first.size}, reach
