"""A port's strings as the segments of a chain: the one way, for import and upload alike."""

import bisect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bridge.convert.xlights import ShowError
from bridge.convert.xlights.networks import Network
from bridge.patch.fields import MAX_CHAIN_PIXELS
from bridge.patch.orders import lights
from bridge.text import printable, quoted

Entry = dict[str, Any]
_SLOTS = "RGBWC"


@dataclass(frozen=True, kw_only=True)
class PixelString:
    """One string of a model, with what its controller is told about it."""

    model: str
    name: str
    start: int  # show-wide, from 1
    size: int  # channels
    sent: str  # the order in which xLights packs a node; nothing for single-colour nodes
    shuffle: str = ""  # the port's colour order, if one is set
    group: int = 1
    reverse: bool = False
    zigzag: int = 0
    nulls: int = 0
    end_nulls: int = 0
    brightness: float = 1.0
    gamma: float = 1.0
    extras: Mapping[str, Any] = field(default_factory=dict)  # what our own export could not tell xLights


class SegmentMaker:
    def __init__(self, networks: Sequence[Network], note: Callable[[str, str], None]) -> None:
        """`networks` are the controller's, in channel order. `note` is given a model, and what is lost of it."""
        self._networks, self._note = networks, note
        self._starts = [network.start for network in networks]

    def chain(self, strings: Sequence[PixelString], chip_order: str) -> Entry:
        """The keys of a chain that say which channel lights which pixel, and how brightly."""
        sent = next((string.sent for string in strings if string.sent), "W")
        keys: Entry = {"white": "none"} if len(sent) == 3 and "W" in chip_order else {}
        segments: list[Entry] = []
        for string in strings:
            if sent != "W" and len(string.sent or "RGB") != len(sent):
                self._note(string.model, "left out: nodes of two sizes cannot share a chain; later pixels will shift")
                continue
            segments += self._segments(string, string.sent or ("W" if sent == "W" else "RGB"), chip_order)
        lit = [segment for segment in segments if "skip" not in segment]
        for key in ("brightness", "gamma"):  # what all the models agree on is said once
            if lit and all(key in segment and segment[key] == lit[0][key] for segment in lit):
                for segment in lit:
                    keys[key] = segment.pop(key)
        return keys | {"segments": segments}

    def _segments(self, string: PixelString, sent: str, chip_order: str) -> Iterator[Entry]:
        nodes, group = -(-string.size // len(sent)), string.group
        if nodes * group > MAX_CHAIN_PIXELS:
            message = f"{nodes * group:,} pixels is over the limit of {MAX_CHAIN_PIXELS:,} a chain"
            raise ShowError(f"the model {quoted(string.model)}: {message}")
        if sent == "RGB" and not string.sent:
            self._note(string.model, "has single-colour nodes; its channels are passed on three to a pixel")
        runs, order = self._sources(string, len(sent)), self._wire_order(string, sent, chip_order)
        if string.zigzag and len(runs) > 1:
            self._note(string.model, "its zigzag is not applied, as its universes do not follow each other evenly")
        options = {
            "group": group > 1 and group,
            "reverse": string.reverse,
            "zigzag": len(runs) == 1 and string.zigzag,
            "order": (sent == "W" or string.shuffle or (order != chip_order and not string.extras)) and order,
        }
        options = {key: value for key, value in options.items() if value}
        options |= {key: value for key in ("brightness", "gamma") if (value := getattr(string, key)) != 1}
        lit: list[Entry] = []
        for count, source in runs:
            if source is None:
                self._note(
                    string.model, f"{count} of its nodes are outside this controller's universes, and stay black"
                )
                lit.append({"skip": count * group})
                continue
            if sent not in ("RGB", "RGBW", "W") or (len(sent) == 4 and "C" in chip_order):
                source["order"] = sent
            name = printable(string.name).strip()[:200] or "unnamed"
            lit.append({"name": name, "pixels": count * group, "source": source, **options})
        if len(lit) == 1 and string.extras.get("nodes") == nodes:  # unless the model has been resized since
            lit[0] |= {key: string.extras[key] for key in ("pixels", "matrix", "map", "order") if key in string.extras}
        if string.nulls:
            yield {"skip": string.nulls}
        yield from reversed(lit) if string.reverse else lit
        if string.end_nulls:
            yield {"skip": string.end_nulls}

    def _wire_order(self, string: PixelString, sent: str, chip_order: str) -> str:
        """The controller shuffles the bytes that it is sent as if they were RGB(W)."""
        if sent == "W":
            return sent
        shuffle = string.shuffle.replace("WW", "WC")
        shuffle += _SLOTS[len(shuffle) : len(sent)]  # the whites that it does not name stay last
        if len(sent) == 3 and "W" in chip_order and sorted(shuffle) == sorted("RGBW"):
            sent += "W"
        if sorted(shuffle) != sorted(sent):
            self._note(string.model, f"its colour order {quoted(shuffle)} does not fit its nodes, and is ignored")
            shuffle = _SLOTS[: len(sent)]
        order = iter(sent[_SLOTS.index(colour)] for colour in shuffle)
        if len(sent) >= len(lights(chip_order)):
            return "".join(order)
        # The whites that are not sent stay where the chip has them.
        return "".join(next(order) if colour in sent else colour for colour in chip_order)

    def _sources(self, string: PixelString, width: int) -> list[tuple[int, Entry | None]]:
        """Runs of nodes that one source can read: a source needs consecutive universes of one size."""
        runs: list[tuple[int, Entry | None]] = []
        channel, end = string.start, string.start + string.size
        while channel < end:
            source, reach = self._source_at(channel, end - channel)
            nodes = -((channel - end) // width)
            count = nodes if channel + reach >= end else reach // width
            if count == 0:  # one that straddles a gap, or all that lie before the next universe
                later = bisect.bisect_right(self._starts, channel)
                gap = -((channel - self._starts[later]) // width) if later < len(self._starts) else nodes
                source, count = None, min(nodes, gap)
            if runs and source is None and runs[-1][1] is None:
                count, channel = count + runs[-1][0], channel - runs.pop()[0] * width
            runs.append((count, source))
            channel += count * width
        return runs

    def _source_at(self, channel: int, wanted: int) -> tuple[Entry | None, int]:
        """The source for a show-wide channel, and how many channels it can read from there."""
        networks, at = self._networks, bisect.bisect_right(self._starts, channel) - 1
        if at < 0 or channel >= networks[at].end or not networks[at].protocol:
            return None, 0
        first = last = networks[at]
        if first.protocol == "ddp":
            offset = 0 if first.keeps_numbers else first.start - 1
            return {"protocol": "ddp", "channel": channel - offset}, first.end - channel
        reach = first.end - channel
        while reach < wanted and last.size == first.size and (at := at + 1) < len(networks):
            following = networks[at]
            if (following.protocol, following.universe, following.start) != (
                first.protocol,
                last.universe + 1,
                last.end,
            ):
                break
            last = following
            reach += min(last.size, first.size)
        source = {"protocol": first.protocol, "universe": first.universe, "channel": channel - first.start + 1}
        return {**source, "universe_size": first.size}, reach
