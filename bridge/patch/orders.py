"""Orders: a letter for each level of a pixel, as a sender packs it or as a chip takes it.

R, G, B; W, white or warm white; C, cool white; X, unused. Only in a source: D, the pixel's dimmer; T, the colour
temperature of its W; L, one level for all colours.
"""

from typing import Annotated

from pydantic import AfterValidator

from bridge.text import quoted

_LETTERS = "RGBWCTLDX"
_LONGEST_WIRE, _LONGEST_SOURCE = 8, 32
_LIGHTS = ("RGB", "RGBW", "RGBWC", "W", "WC")
_MEANT = {
    **dict.fromkeys(("RGBWW", "RGBCCT", "RGBWWCW", "RGBW1W2"), "write RGBWC: W is warm white, and C cool"),
    **dict.fromkeys(("CCT", "WWCW"), "write WC: W is warm white, and C cool"),
    "WWW": "a source has one level for them: write W",
    "D": "alone, a dimmer needs no `order`",
}

# What a source may hold, less D and X, to light each set of colours.
SOURCES_OF = {
    "RGB": ("RGB", "L"),
    "RGBW": ("RGBW", "L"),
    "RGBWC": ("RGBWC", "RGBWT", "RGBW", "L"),
    "W": ("W", "L"),
    "WC": ("WC", "WT", "W", "L"),
}


def in_sequence(order: str) -> str:
    return "".join(sorted(order, key=_LETTERS.find))


def lights(order: str) -> str:
    """The colours of a wire order, once each."""
    return "".join(dict.fromkeys(in_sequence(order).replace("X", "")))


def levels(order: str) -> str:
    """The letters of a source order that carry colour."""
    return in_sequence(order).replace("D", "").replace("X", "")


def _wire_order(value: str) -> str:
    order = value.strip().upper()
    repeats = "R" in order and lights(order) != in_sequence(order).replace("X", "")
    if lights(order) not in _LIGHTS or repeats or len(order) > _LONGEST_WIRE:
        fix = "use R, G, B and maybe W and C once each, as GRB, or only whites, as W or WC, with X for an unused output"
        raise ValueError(f"{quoted(value)} is not a colour order; {_MEANT.get(order, fix)}")
    return order


def _source_order(value: str) -> str:
    order = value.strip().upper()
    is_known = any(levels(order) in known for known in SOURCES_OF.values())
    if not is_known or order.count("D") > 1 or len(order) > _LONGEST_SOURCE:
        fix = "use R, G, B and maybe W and C or T once each, as GRB, or L, with D for a dimmer and X for a gap"
        raise ValueError(f"{quoted(value)} is not a colour order; {_MEANT.get(order, fix)}")
    return order


WireOrder = Annotated[str, AfterValidator(_wire_order)]
SourceOrder = Annotated[str, AfterValidator(_source_order)]
