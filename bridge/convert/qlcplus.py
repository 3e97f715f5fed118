"""A patch as a QLC+ workspace: outputs, RGB panel fixtures, and a group for each chain or matrix."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

from bridge.convert.xml import child, document
from bridge.mapping.layout import BLACK, source_pixels
from bridge.patch import Chain, Channels, Patch, Segment
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.protocols import artnet, sacn
from bridge.text import plural, quoted

WORKSPACE_FILE = "pixelbridge.qxw"

_Universe = tuple[str, int]
_Head = tuple[int, int]  # a fixture, and a pixel of it


class _Fixture(NamedTuple):
    name: str
    universe: _Universe
    address: int  # from 0
    order: str
    heads: int


def export(patch: Patch, host: str | None, interface: str | None) -> tuple[dict[str, str], list[str]]:
    """The file by name, and notes on what it leaves out."""
    rig = _Rig()
    for chain in patch.chains:
        rig.add_chain(chain)
    root = Element("Workspace", xmlns="http://www.qlcplus.org/Workspace", CurrentWindow="FixtureManager")
    creator = child(root, "Creator")
    for tag, text in (("Name", "Q Light Controller Plus"), ("Version", "4.12.6"), ("Author", "pixelbridge")):
        child(creator, tag, text)
    engine = child(root, "Engine")
    universes = sorted({fixture.universe for fixture in rig.fixtures} | set(rig.dimmers))
    outputs = child(engine, "InputOutputMap")
    for number, universe in enumerate(universes):
        _output(outputs, number, universe, patch, host, interface)
    rig.write(engine, {universe: number for number, universe in enumerate(universes)})
    if patch.settings.inputs.artnet.port != artnet.PORT and "artnet" in patch.universes:
        rig.notes.append(f"QLC+ sends Art-Net only to port {artnet.PORT}")
    if not host and any(protocol == "sacn" and number > 255 for protocol, number in universes):
        rig.notes.append("QLC+ 4.12 cannot multicast sACN universes above 255; with it, give --host")
    return {WORKSPACE_FILE: document(root, doctype=True)} if rig.fixtures else {}, rig.notes


def _output(
    parent: Element, number: int, universe: _Universe, patch: Patch, host: str | None, interface: str | None
) -> None:
    protocol, wire_number = universe
    element = child(parent, "Universe", Name=f"{PROTOCOL_TITLES[protocol]} {wire_number}", ID=number)
    output = child(element, "Output", Plugin="E1.31" if protocol == "sacn" else "ArtNet", UID=interface, Line=0)
    if protocol == "artnet":
        child(output, "PluginParameters", outputUni=wire_number, outputIP=host)
    elif host:
        child(
            output,
            "PluginParameters",
            universe=wire_number,
            multicast=0,
            ucastIP=host,
            ucastPort=patch.settings.inputs.sacn.port,
        )
    else:
        # The group does not follow the universe. Older versions know only its last number.
        last_number = wire_number if wire_number < 256 else None
        child(
            output, "PluginParameters", universe=wire_number, mcastFullIP=sacn.group(wire_number), mcastIP=last_number
        )


def _model(fixture: _Fixture) -> dict[str, object]:
    if len(fixture.order) == 1:  # each channel of a generic dimmer is a head
        return {"Model": "Generic", "Mode": f"{fixture.heads} Channel"}
    return {"Model": "RGBPanel", "Mode": fixture.order, "Width": 10 * fixture.heads, "Height": 10}


class _Rig:
    def __init__(self) -> None:
        self.notes: list[str] = []
        self.fixtures: list[_Fixture] = []
        self.dimmers: dict[_Universe, dict[int, str]] = {}
        self._groups: list[tuple[str, int, list[_Head | None]]] = []  # name, width, and the cells in rows
        self._heads: dict[tuple[_Universe, int, str], _Head] = {}  # two segments may read one pixel
        self._taken: dict[_Universe, set[int]] = {}

    def add_chain(self, chain: Chain) -> None:
        strip: list[_Head | None] = []
        for position, segment in enumerate(chain.lit_segments):
            name = chain.lit_name(position)
            heads = self._segment_heads(name, segment)
            if heads and segment.matrix:
                self._groups.append((name, segment.matrix.width, heads))
            elif heads:
                strip += [heads[pixel] for pixel in source_pixels(segment).tolist() if pixel != BLACK]
        if cells := [head for head in dict.fromkeys(strip) if head]:
            self._groups.append((chain.name, len(cells), list(cells)))
        if (dimmer := chain.dimmer) and dimmer.protocol != "ddp":
            for offset, part in enumerate(("dimmer", "dimmer fine")[: dimmer.count]):
                universe, channel = dimmer.address(offset)
                self.dimmers.setdefault((dimmer.protocol, universe), {})[channel - 1] = f"{chain.name} {part}"

    def _segment_heads(self, name: str, segment: Segment) -> list[_Head | None]:
        source = next((source for source in segment.sources if source.protocol != "ddp"), None)
        if source is None:
            self.notes.append(f"{quoted(name)} is left out: QLC+ cannot send DDP; add an sACN source to its list")
            return []
        if not (source.footprint == 1 or (source.is_plain and (source.footprint == 3 or source.order == "RGBW"))):
            kind = "16-bit " * (source.bits == 16) + source.order
            self.notes.append(f"{quoted(name)} is left out: QLC+ 4.12 has no {kind} panel; patch {source} by hand")
            return []
        heads = [self._head(name, source, at) for at in range(0, source.count, len(source.order))]
        if missing := heads.count(None):
            why = "they straddle two universes, or overlap other pixels"
            self.notes.append(f"{plural(missing, 'pixel')} of {quoted(name)} left out: {why}")
        return heads

    def _head(self, name: str, source: Channels, offset: int) -> _Head | None:
        number, channel = source.address(offset)
        universe, address, width = (source.protocol, number), channel - 1, len(source.order)
        if head := self._heads.get((universe, address, source.order)):
            return head
        taken, slots = self._taken.setdefault(universe, set()), range(address, address + width)
        if slots.stop > source.universe_size or not taken.isdisjoint(slots):
            return None
        taken.update(slots)
        last = self.fixtures[-1] if self.fixtures else None
        if last and last == _Fixture(name, universe, address - last.heads * width, source.order, last.heads):
            self.fixtures[-1] = last._replace(heads=last.heads + 1)
        else:
            self.fixtures.append(_Fixture(name, universe, address, source.order, 1))
        head = self._heads[universe, address, source.order] = len(self.fixtures) - 1, self.fixtures[-1].heads - 1
        return head

    def write(self, engine: Element, universe_ids: dict[_Universe, int]) -> None:
        rows: list[dict[str, object]] = [
            {**_model(f), "Name": f.name,
             "Universe": universe_ids[f.universe], "Address": f.address, "Channels": f.heads * len(f.order)}
            for f in self.fixtures
        ]  # fmt: skip
        rows += [
            {
                "Model": "Generic",
                "Mode": "1 Channel",
                "Name": name,
                "Universe": universe_ids[universe],
                "Address": address,
                "Channels": 1,
            }
            for universe, dimmers in self.dimmers.items()
            for address, name in dimmers.items()
            if address not in self._taken.get(universe, ())
        ]
        for number, row in enumerate(rows):
            fixture = child(engine, "Fixture")
            for tag, text in {"Manufacturer": "Generic", **row, "ID": number}.items():
                child(fixture, tag, text)
        for number, (name, width, cells) in enumerate(self._groups):
            group = child(engine, "FixtureGroup", ID=number)
            child(group, "Name", name)
            child(group, "Size", X=width, Y=len(cells) // width)
            for cell, head in enumerate(cells):
                if head:
                    child(group, "Head", head[1], X=cell % width, Y=cell // width, Fixture=head[0])
