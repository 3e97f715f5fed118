"""How many nodes each kind of model has, and how they fall into strings."""

import itertools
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


class Shape(NamedTuple):
    strings: list[int]  # the nodes in each
    node_size: int  # channels
    one_port: bool = False  # its strings follow each other on one port, not on a port each


def node_order(element: Element) -> str | None:
    """The order in which xLights sends a node's colours; None if the nodes are not RGB or RGBW."""
    kind = text(element, "StringType", default="RGB Nodes").upper()
    match = re.fullmatch(r"([RGBW]{3,4}) NODES|[34] CHANNEL ([RGBW]{3,4})", kind)
    order = (match[1] or match[2]) if match else ""
    return order if sorted(order) in (sorted("RGB"), sorted("RGBW")) else None


def shape(element: Element) -> Shape:
    kind, string_type = text(element, "DisplayAs").lower(), text(element, "StringType", default="RGB Nodes").lower()
    if kind.startswith("dmx") or kind == "channel block":
        count = _bounded(number(element, *_PARM1, default=1))
        return Shape([1] * count, 1, one_port=True)
    strings, one_port = _strings(element, kind)
    if "node" not in string_type and kind != "custom":
        strings = [1] * len(strings)  # a whole string is one colour
    return Shape(strings, _node_size(element, string_type), one_port)


def _node_size(element: Element, string_type: str) -> int:
    if order := node_order(element):
        return len(order)
    if string_type == "rgbww nodes":
        return 5
    if string_type.startswith(("single color", "strobes", "node single color")):
        return 1
    if string_type == "superstring":
        return max(1, sum(name.startswith("SuperStringColour") for name in element.attrib))
    raise ShowError(f"its string type {quoted(text(element, 'StringType'))} is not known")


def _strings(element: Element, kind: str) -> tuple[list[int], bool]:
    if kind == "custom":
        return _divided(element, _highest_node(element), "CustomStrings", "NodeStart"), False
    if kind in ("image", "label"):
        return [1], True
    first, second, third = (number(element, *names, default=1) for names in (_PARM1, _PARM2, _PARM3))
    if kind in ("single line", "circle", "star", "wreath", "icicles"):
        return [second] * _bounded(first), False
    if kind.endswith("matrix") or kind.startswith(("tree", "sphere")):
        strands = min(max(third, 1), max(second, 1))
        return [second // strands * strands] * _bounded(first), False
    if kind in ("arches", "candy canes"):
        layered = kind == "arches" and text(element, "LayerSizes")
        return [second] * (1 if layered else _bounded(first)), True
    if kind == "spinner":
        return [second * third] * _bounded(first), False
    if kind == "cube":
        return _divided(element, first * second * third, "Strings", ""), False
    if kind == "window frame":
        return [first + 2 * second + third], True
    if kind == "poly line":
        return _divided(element, second, "PolyStrings", "PolyNode"), False
    if kind == "multipoint":
        return _divided(element, number(element, "NumPoints", default=second), "MultiStrings", "MultiNode"), False
    raise ShowError(f"its kind {quoted(text(element, 'DisplayAs'))} is not known")


def _bounded(strings: int) -> int:
    if not 1 <= strings <= MAX_STRINGS:
        raise ShowError(f"it has {strings} strings, not 1 to {MAX_STRINGS}")
    return strings


def _divided(element: Element, nodes: int, count_name: str, start_name: str) -> list[int]:
    """Strings that start at the nodes the model names, or else share them evenly."""
    count = _bounded(max(1, number(element, count_name, default=1)))
    starts = [0]
    for string in range(1, count):
        names = [f"{start_name}{string + 1}"]
        if start_name == "NodeStart" and not flag(element, "Advanced"):
            names.append(f"String{string + 1}")  # as older files have it
        start = number(element, *names, default=0) or max(nodes * string // count, string) + 1
        starts.append(min(max(start - 1, starts[-1]), nodes))
    return [end - start for start, end in itertools.pairwise([*starts, nodes])]


def _highest_node(element: Element) -> int:
    if compressed := text(element, "CustomModelCompressed"):
        cells = re.findall(r"(?:^|;)\s*([0-9]{1,9})", compressed)
    else:
        cells = re.findall(r"[0-9]{1,9}", text(element, "CustomModel"))
    return max(map(int, cells), default=0)
