"""The Pi's header under DPI: whose pins it takes, and where pixel hats have their ports."""

from typing import Annotated, Literal

from bridge.patch.fields import spelled

PINS = range(4, 28)  # bit n of a display pixel is the nth
TAKEN = "SPI0 (GPIO 7-11), I2C1 (2, 3), I2S (18-21) and the UART (14, 15)"

Hat = Literal["dpipixels-24", "pihat", "rpi-28d", "rpi-mfc", "picap-v2"]
HatName = Annotated[Hat, spelled(Hat)]

# The GPIO of each port, from port 1. The PiCap's are from a user's notes, the others from FPP's list of capes.
HATS: dict[Hat, tuple[int, ...]] = {
    "dpipixels-24": (14, 23, 18, 15, 9, 22, 27, 17, 6, 4, 10, 25, 8, 24, 7, 5, 16, 21, 26, 13, 11, 20, 19, 12),
    "pihat": (18, 19),
    "rpi-28d": (18, 19, 11, 10),
    "rpi-mfc": (19,),
    "picap-v2": (5, 6, 13, 26),
}
