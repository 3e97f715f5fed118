"""A patch as an xLights show folder: a controller for each protocol, and a model for each segment."""

import json
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from bridge.chips import CHIPS
from bridge.convert.xlights import DESCRIPTION_MARK, LAYOUT_FILE, NETWORKS_FILE, PROTOCOLS
from bridge.convert.xml import child, document
from bridge.patch import Chain, Channels, Patch, Segment
from bridge.text import quoted

_OWN_PROTOCOL = ("apa102", "ws2801", "tm1814")  # xLights drives the other chips as ws2811
_ROW_HEIGHT = 40


def export(patch: Patch, host: str) -> tuple[dict[str, str], list[str]]:
    """The files by name, and notes on what they leave out."""
    show = _Show(patch)
    for chain in patch.chains:
        show.add_chain(chain)
    return {NETWORKS_FILE: document(show.networks(host)), LAYOUT_FILE: document(show.layout)}, show.notes


class _Show:
    def __init__(self, patch: Patch) -> None:
        self._patch = patch
        self.notes: list[str] = []
        self.layout = Element("xrgb")
        self._models = child(self.layout, "models")
        self._names: set[str] = set()
        self._ports: dict[str, int] = {}  # the last one used, by protocol
        self._top = 0
        sources = [segment.sources[0] for chain in patch.chains for segment in chain.lit_segments]
        self._sizes = _universe_sizes(sources)
        name = "".join(c for c in patch.settings.name if c not in ":!#>@<,").strip() or "pixelbridge"
        self._controllers = {p: name if len(self._sizes) == 1 else f"{name}-{p}" for p in self._sizes}
        self._starts: dict[tuple[str, int], int] = {}  # of each universe, within its controller
        for protocol, sizes in self._sizes.items():
            start = 0
            for universe, size in sizes.items():
                self._starts[protocol, universe], start = start, start + size

    def networks(self, host: str) -> Element:
        root = Element("Networks", computer="")
        for number, (protocol, sizes) in enumerate(self._sizes.items(), 1):
            kind = PROTOCOLS[protocol]
            controller = child(
                root, "Controller", Id=number, Name=self._controllers[protocol], Description="", Type="Ethernet",
                Vendor="", Model="", Variant="", AutoSize=0, ActiveState="Active", AutoLayout=0, AutoUpload=0,
                SuppressDuplicates=0, Monitor=1, IP=host, Protocol=kind, Priority=100, Version=1,
            )  # fmt: skip
            for universe, size in sizes.items():
                network = child(
                    controller, "network", ComPort=host, BaudRate=universe, NetworkType=kind, MaxChannels=size
                )
                if protocol == "ddp":
                    network.attrib |= {"BaudRate": str(number), "ChannelsPerPacket": "1440", "KeepChannelNumbers": "0"}
            settings = getattr(self._patch.settings.inputs, protocol)
            if settings.port != type(settings)().port:
                self.notes.append(f"xLights sends {kind} only to its standard port, not to {settings.port}")
        return root

    def add_chain(self, chain: Chain) -> None:
        lit, name = chain.lit_segments, f"chain {quoted(chain.name)}"
        protocols = list(dict.fromkeys(segment.sources[0].protocol for segment in lit))
        for protocol in protocols:
            self._ports[protocol] = self._ports.get(protocol, 0) + 1
        if len(protocols) != 1:
            self.notes.append(
                f"{name} is split among controllers, one a protocol" if lit else f"{name} has no lit pixels"
            )
        if chain.dimmer or any(len(segment.sources) > 1 for segment in lit):
            self.notes.append(f"{name}: only its first choice of source gets a model")
        end = 0
        for position, segment in enumerate(lit):
            before, end = segment.start - end, segment.start + segment.pixels
            self._add_segment(chain, segment, position, before, chain.pixels - end if segment is lit[-1] else 0)

    def _add_segment(self, chain: Chain, segment: Segment, position: int, nulls: int, end_nulls: int) -> None:
        source = segment.sources[0]
        wanted = chain.lit_name(position)
        if not source.is_plain:
            self.notes.append(f"{quoted(wanted)} is left out, as it is not RGB or RGBW: give {source} a model by hand")
            return
        if not self._fits(source):
            self.notes.append(f"{quoted(wanted)} will be shifted: another segment gives its universes another size")
        if source.ddp_id > 1:
            self.notes.append(
                f"{quoted(wanted)} will stay dark: it reads DDP ID {source.ddp_id}, and xLights sends ID 1"
            )
        controller, nodes = self._controllers[source.protocol], source.count // len(source.order)
        start = self._starts[source.protocol, source.universe] + source.channel
        # With no `Controller` of its own: xLights renumbers such models each time it opens the show.
        model = child(
            self._models, "model", name=self._unique(wanted), StringType=f"{source.order} Nodes",
            StartChannel=f"!{controller}:{start}", LayoutGroup="Default", Dir="L", Antialias=1, PixelSize=2,
            versionNumber=5, Description=DESCRIPTION_MARK + json.dumps(dict(_extras(chain, segment, position, nodes))),
            **self._shape(segment, nodes),
        )  # fmt: skip
        order = segment.order or ""
        shuffle = (
            "".join("RGBW"[source.order.index(c)] for c in order) if sorted(order) == sorted(source.order) else None
        )
        brightness, gamma = chain.brightness * segment.brightness, segment.gamma or chain.gamma
        child(
            model, "ControllerConnection", Port=self._ports[source.protocol],
            Protocol=chain.chip.name if chain.chip.name in _OWN_PROTOCOL else "ws2811",
            nullNodes=nulls or None, endNullNodes=end_nulls or None, reverse=1 if segment.reverse else None,
            groupCount=segment.group if segment.group > 1 else None,
            colorOrder=shuffle, zigZag=segment.zigzag or None,
            brightness=f"{brightness * 100:g}" if brightness != 1 else None,
            gamma=f"{gamma[0]:g}" if set(gamma) == {gamma[0]} != {1} else None,
        )  # fmt: skip

    def _fits(self, source: Channels) -> bool:
        sizes, (*whole, last) = self._sizes[source.protocol], source.spans
        runs_on = source.protocol == "ddp" or all(sizes[span.universe] == source.universe_size for span in whole)
        return runs_on and last.start + last.size <= sizes[last.universe]

    def _shape(self, segment: Segment, nodes: int) -> dict[str, Any]:
        """Models are stacked in the preview, for the user to arrange."""
        matrix = segment.matrix
        height = 5 * matrix.height if matrix else 0
        self._top += _ROW_HEIGHT + height
        place = {"WorldPosX": 50, "WorldPosY": self._top - height // 2, "WorldPosZ": 0}
        if matrix is None:
            line = {"DisplayAs": "Single Line", "StartSide": "B", "X2": 600, "Y2": 0, "Z2": 0}
            return {**line, "parm1": 1, "parm2": nodes, "parm3": 1, **place}
        # Plain rows from the top left: the bridge does the wiring.
        grid = {"DisplayAs": "Horiz Matrix", "StartSide": "T", "NoZig": "true", "ScaleX": 5, "ScaleY": 5, "ScaleZ": 1}
        return {**grid, "parm1": 1, "parm2": nodes, "parm3": matrix.height, **place, "WorldPosX": 50 + 3 * matrix.width}

    def _unique(self, wanted: str) -> str:
        base = "".join("-" if c in ",~!;<>\"'&:|@/\\" else c for c in wanted).strip()  # xLights forbids these
        name, number = base, 1
        while name in self._names:
            name = f"{base} ({(number := number + 1)})"
        self._names.add(name)
        return name


def _extras(chain: Chain, segment: Segment, position: int, nodes: int) -> Iterator[tuple[str, Any]]:
    known = chain.chip == CHIPS.get(chain.chip.name)
    yield from {"chain": chain.name, "position": position, "chip": chain.chip.name, "nodes": nodes}.items()
    yield "pixels", segment.pixels
    if segment.order or not known:
        yield "order", segment.order or chain.chip.order
    if "W" in chain.colours and chain.white != "source":
        yield "white", chain.white
    if segment.matrix:
        yield "matrix", segment.matrix.model_dump(exclude_none=True)
    if segment.map is not None:
        yield "map", segment.map


def _universe_sizes(sources: list[Channels]) -> dict[str, dict[int, int]]:
    """By protocol. A source that runs on into the next universe fixes the size of the one before."""
    sizes: dict[str, dict[int, int]] = {}
    fixed: dict[tuple[str, int], int] = {}
    for source in sources:
        own = sizes.setdefault(source.protocol, {})
        for span in source.spans:
            own[span.universe] = max(own.get(span.universe, 0), source.universe_size or span.start + span.size)
            if source.universe_size and span is not source.spans[-1]:
                fixed.setdefault((source.protocol, span.universe), source.universe_size)
    return {p: {u: fixed.get((p, u), own[u]) for u in sorted(own)} for p, own in sizes.items()}
