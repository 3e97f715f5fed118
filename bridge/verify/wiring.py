"""What to connect before `verify` measures on the Pi itself."""

from typing import Any

from bridge.outputs import Output
from bridge.outputs.hooks import hooks_of
from bridge.outputs.spi import SpiOutput
from bridge.patch import Chain

_WARNING = [
    "5 V must never reach a pin of the Pi. It would destroy it.",
    "So take the signal BEFORE the level shifter, and never from the shifter's output or from the pixels.",
    "A pixel hat or a ready-made controller offers only 5 V. There, use a divider of 1 k over 1.8 k.",
]


def wiring(output: Output[Any], chain: Chain) -> list[str]:
    backend, bus = output.settings.backend, output.plan.bus if isinstance(output, SpiOutput) else 0
    pin = getattr(output.settings, "gpio", hooks_of(output).pin(chain))
    start = "the chain's data pin" if pin is None else f"GPIO {pin}"
    end, ground = "GPIO 9 (pin 21) of the Pi", []
    if backend == "spi":
        start, end = (f"MOSI of SPI{bus}", "its MISO") if bus else ("GPIO 10 (pin 19)", end)
    elif backend not in ("rpi_ws281x", "pi5"):
        start, ground = f"{start} of the other board", ["Join the grounds of the two boards too."]
    driven = ["The Pi drives GPIO 8, 10 and 11 while it measures, so leave those free."] * (backend != "spi")
    return [
        *_WARNING,
        "",
        f"With the power off, join {start} to {end}, with a short wire and a resistor of 330 to 1,000 ohms.",
        *ground,
        *driven,
        "The pixels may stay connected. They glow dimly for a few seconds.",
    ]
