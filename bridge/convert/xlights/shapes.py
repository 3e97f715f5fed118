"""How many nodes each kind of model has, and how they fall into strings."""

import re
from typing import NamedTuple
from xml.etree.ElementTree import Element

from bridge.convert.xlights import ShowError
from bridge.convert.xlights.files import flag, number, text
from bridge.text import quoted

MAX_STRINGS = 4096

# The names that replaced parm1, parm2 and parm3.
_PARM1 = ("NumStrings", "NumArches", "NumCanes", "CubeWidth", "TopNodes", "NumChannels", "DmxChannelCount", "parm1")
_PARM2 = ("NodesPerString", "NodesPerArch", "NodesPerCane", "NodesPerArm", "CubeHeight", "SideNodes", "parm2")
_PARM3 = ("StrandsPerString", "ArmsPerString", "CubeDepth", "BottomNodes", "parm3")


class Run(NamedTuple):
    """Nodes, counted from the model's start channel."""

    offset: int
    nodes: int


class Shape(NamedTuple):
    strings: list[Run]
    node_size: int = 3  # channels
    one_port: bool = False  # its strings follow each other on one port, not on a port each
    extent: Run | None = None  # from its lowest node to its highest, where the strings do not tell


def node_order(element: Element) -> str | None:
    """The order in which xLights sends a node's colours; None if the nodes have no red, green and blue."""
    kind = text(element, "StringType", default="RGB Nodes").upper()
    if kind == "RGBWW NODES":
        return "RGBWC"
    match = re.fullmatch(r"([RGBW]{3,4}) NODES|[34] CHANNEL ([RGBW]{3,4})", kind)
    order = (match[1] or match[2]) if match else ""
    return order if sorted(order) in (sorted("RGB"), sorted("RGBW")) else None


def shape(element: Element) -> Shape:
    kind, string_type = text(element, "DisplayAs").lower(), text(element, "StringType", default="RGB Nodes").lower()
    if kind.startswith("dmx") or kind == "channel block":
        return Shape(_spaced(number(element, *_PARM1, default=1), 1), node_size=1, one_port=True)
    found = _of_kind(element, kind)
    if "node" not in string_type and kind not in ("custom", "arches"):  # a whole string is one colour
        found = Shape(_spaced(1 if found.extent else len(found.strings), 1), one_port=found.one_port)
    return found._replace(node_size=_node_size(element, string_type))


def _node_size(element: Element, string_type: str) -> int:
    if order := node_order(element):
        return len(order)
    if string_type.startswith(("single color", "strobes", "node single color")):
        return 1
    if string_type == "superstring":
        return max(1, sum(name.startswith("SuperStringColour") for name in element.attrib))
    raise ShowError(f"its string type {quoted(text(element, 'StringType'))} is not known")


def _of_kind(element: Element, kind: str) -> Shape:
    if kind == "custom":
        return _custom(element)
    if kind in ("image", "label"):
        return Shape(_spaced(1, 1))
    if kind == "window frame":
        top, side, bottom = (number(element, *names, default=0) for names in (_PARM1, _PARM2, _PARM3))
        return Shape(_spaced(1, top + 2 * side + bottom))
    if kind == "poly line":
        return _divided(element, _poly_line_nodes(element), "PolyStrings", "PolyNode")
    if kind == "multipoint":
        return _divided(element, number(element, "NumPoints", "parm2", default=2), "MultiStrings", "MultiNode")
    first, third = number(element, *_PARM1, default=1), number(element, *_PARM3, default=1)
    second = number(element, *_PARM2, default=50 if kind in ("single line", "wreath") else 1)
    if kind in ("single line", "circle", "star", "wreath", "icicles"):
        return Shape(_spaced(first, second))
    if kind.endswith("matrix") or kind.startswith(("tree", "sphere")):
        # Nodes that fill no strand are not lit, yet keep their channels.
        return Shape(_spaced(first, second, spare=second % min(max(third, 1), max(second, 1))))
    if kind in ("arches", "candy canes"):
        layered = kind == "arches" and text(element, "LayerSizes")
        return Shape(_spaced(1 if layered else first, second), one_port=True)
    if kind == "spinner":
        return Shape(_spaced(first, second * third))
    if kind == "cube":
        nodes, count = first * second * third, max(1, number(element, "Strings", default=1))
        return Shape(_spaced(count, nodes // count), extent=Run(0, nodes))
    raise ShowError(f"its kind {quoted(text(element, 'DisplayAs'))} is not known")


def _bounded(strings: int) -> int:
    if not 1 <= strings <= MAX_STRINGS:
        raise ShowError(f"it has {strings} strings, not 1 to {MAX_STRINGS}")
    return strings


def _spaced(strings: int, nodes: int, spare: int = 0) -> list[Run]:
    return [Run(string * nodes, nodes - spare) for string in range(_bounded(strings))]


def _divided(element: Element, nodes: int, count_name: str, *start_names: str, gaps: int = 0) -> Shape:
    """Strings that start at the nodes the model names, in any order, or else share evenly those that exist."""
    count = _bounded(max(1, number(element, count_name, default=1)))
    starts = [0]
    if count > 1:
        named = (number(element, *(f"{name}{n + 1}" for name in start_names), default=0) for n in range(count))
        starts = [min(node - 1 if node else (nodes - gaps) * n // count, nodes) for n, node in enumerate(named)]
    ordered = sorted({*starts, nodes})
    ends = dict(zip(ordered, [*ordered[1:], nodes], strict=True))
    return Shape([Run(start, ends[start] - start) for start in starts], extent=Run(0, nodes))


def _custom(element: Element) -> Shape:
    """xLights counts a port's pixels from the lowest node to the highest, but starts them at node 1."""
    if compressed := text(element, "CustomModelCompressed"):
        cells = re.findall(r"(?:^|;)\s*([0-9]{1,9})", compressed)
    else:
        cells = re.findall(r"(?<![-0-9])[0-9]{1,9}", text(element, "CustomModel"))
    nodes = set(map(int, cells)) - {0}
    extent = Run(min(nodes) - 1, max(nodes) - min(nodes) + 1) if nodes else Run(0, 0)
    names = ("NodeStart",) if flag(element, "Advanced") else ("NodeStart", "String")  # as older files have it
    divided = _divided(element, extent.nodes, "CustomStrings", *names, gaps=extent.nodes - len(nodes))
    return divided._replace(extent=extent)


def _poly_line_nodes(element: Element) -> int:
    """Its segments, if it sizes them, count drops; otherwise its count of nodes is rounded up to whole drops."""
    drops = [int(size) or 1 for size in re.findall(r"[0-9]{1,6}", text(element, "DropPattern"))] or [1]
    if text(element, "Seg1"):
        segments = range(1, min(number(element, "NumPoints", default=2), len(element.attrib) + 1))
        rounds, rest = divmod(sum(number(element, f"Seg{n}", default=0) for n in segments), len(drops))
        return rounds * sum(drops) + sum(drops[:rest])
    wanted = number(element, *_PARM2, default=0)
    nodes = wanted - wanted % sum(drops)
    for size in drops:
        nodes += size if nodes < wanted else 0
    return nodes
