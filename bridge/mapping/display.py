"""Any chain's pixels as a screen can show them."""

import numpy as np

from bridge.mapping.depth import light_of
from bridge.patch import Chain

_WARM, _COOL = (1.0, 0.78, 0.5), (0.85, 0.92, 1.0)
_ON_SCREEN = {"R": (1, 0, 0), "G": (0, 1, 0), "B": (0, 0, 1), "W": (1, 1, 1), "C": _COOL, "X": (0, 0, 0)}


def displayed(chain: Chain, pixels: bytes) -> bytes:
    """Three bytes a pixel: R, G and B."""
    if chain.colours == "RGB" and chain.width == 3:
        return pixels
    on_screen = _ON_SCREEN | ({"W": _WARM} if "C" in chain.colours else {})
    mix = np.array([np.divide(on_screen[colour], chain.colours.count(colour)) for colour in chain.colours])
    return bytes(np.minimum(light_of(chain, pixels) @ mix + 0.5, 255).astype(np.uint8).data)
