"""Up to 24 chains on the display interface of a Raspberry Pi 3, 4 or 5."""

import itertools
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

from pydantic import Field

from bridge.outputs.base import Output, OutputError, Timing, refuse
from bridge.outputs.built_in import BuiltInOutput, Rate
from bridge.outputs.devices import device_problems, explained, require_device
from bridge.outputs.dpi.display import Display
from bridge.outputs.dpi.header import HATS, PINS, TAKEN, HatName
from bridge.outputs.dpi.setup import GUARDS, OVERLAY, Setup, card_with
from bridge.outputs.machine import ASSUMED_BOARD, BoardName, Machine
from bridge.outputs.remedies import Remedy
from bridge.patch import Chain, OutputSettings, Problem
from bridge.text import plural, quoted
from bridge.wire import raster
from bridge.wire.raster import Lane, Raster
from bridge.wire.signal import RATED_KBPS, Level, MaxKbps, Signal, misses, preamble

_BOARDS = ("pi3", "pi4", "pi5", "zero2")
_FLIPS_TIMED = 4
_LEAST_SLOWNESS = 1.05  # a few more lines of blanking than were asked for would harm no pulse
_HEADER_UART = re.compile(r"/dev/(serial0|ttyS0|ttyAMA[0-5])")


class DpiSettings(OutputSettings):
    board: BoardName | None = None
    """Detected when left out."""
    hat: HatName | None = None
    """A chain without a `gpio` has the pin of the hat's port: the first chain that of port 1, and so on."""
    max_kbps: MaxKbps = RATED_KBPS
    """Above 800 overclocks the chips, as far as their windows allow."""
    fps: float | None = Field(default=None, ge=1, le=200)
    """The frame rate of your show. The display then refreshes at a whole multiple of it, so that motion is even."""
    connector: str = Field(default="DPI-1", pattern=r"^(DPI|Virtual)-[1-9]$")
    """Virtual-1 is the screen of a virtual machine, for trying it out."""


class DpiOutput(BuiltInOutput[DpiSettings]):
    Settings = DpiSettings

    def __init__(self, name: str, settings: DpiSettings, chains: Sequence[Chain]) -> None:
        super().__init__(name, settings, chains)
        ports = itertools.chain(HATS[settings.hat] if settings.hat else (), itertools.repeat(None))
        self._pins = {c.name: port if c.gpio is None else c.gpio for c, port in zip(chains, ports, strict=False)}
        self._display: Display | None = None
        self._pages_prepared = 0
        self._refresh: float | None = None  # as measured

    @property
    def has_pins(self) -> bool:
        return True

    def pin(self, chain: Chain) -> int | None:
        return self._pins[chain.name]

    @property
    def resource(self) -> str:
        return "dpi"

    def _pitch(self, chains: Sequence[Chain]) -> raster.Pitch | None:
        return raster.solve([chain.chip.pulses for chain in chains if chain.chip.pulses], self.settings.max_kbps)

    @cached_property
    def _grid(self) -> float:
        is_pi4 = (self.settings.board or Machine().board or ASSUMED_BOARD) == "pi4"
        return raster.PI4_GRID_NS if is_pi4 and self._is_real else 0.0

    @property
    def _is_real(self) -> bool:
        return self.settings.connector.startswith("DPI")

    @cached_property
    def _chosen_pitch(self) -> raster.Pitch:
        pitch, chips = self._pitch(self.chains), [chain.chip.pulses for chain in self.chains if chain.chip.pulses]
        assert pitch, "`review` refuses chips that have none"
        longest = max(len(preamble(chain)) + chain.size for chain in self.chains)
        return raster.for_uneven_clock(pitch, chips, self.settings.max_kbps, self._grid, longest)

    @cached_property
    def _lanes(self) -> dict[str, Lane]:
        pitch, max_kbps, lanes = self._chosen_pitch, self.settings.max_kbps, {}
        for chain in self.chains:
            pin, pulses = self.pin(chain), chain.chip.pulses
            encoding = pulses and (pitch.encoding(pulses, max_kbps, self._grid) or pitch.encoding(pulses, max_kbps))
            assert pin and encoding, "`review` refuses the others"
            lanes[chain.name] = Lane(PINS.index(pin), len(preamble(chain)) + chain.size, encoding)
        return lanes

    @cached_property
    def raster(self) -> Raster:
        reset = max(chain.reset_time for chain in self.chains) * 1e9
        return Raster(self._chosen_pitch, list(self._lanes.values()), reset, self._grid, self.settings.fps)

    def review(self) -> Iterator[Problem]:
        if self.settings.board not in (None, *_BOARDS):
            yield Problem((*self.place, "board"), "DPI needs a Pi 3, 4 or 5, or a Zero 2", "use `backend: spi`")
        yield from (problems := [*self._pin_problems(), *self._chip_problems()])
        if all(problem.warning for problem in problems):
            yield from self._timing_problems()

    def _timing_problems(self) -> Iterator[Problem]:
        for chain in {chain.chip: chain for chain in self.chains}.values():
            yield from misses(chain, self.signal(chain), "a Pi 4's uneven DPI clock")
        if self.settings.fps and self.settings.fps > (most := self.timing().max_fps):
            longest = max(self.chains, key=self.wire_time)
            message = f"the chain {quoted(longest.name)} allows only {most:.1f} frames/s"
            yield Problem((*self.place, "fps"), message, "split it over two pins", warning=True)

    def _pin_problems(self) -> Iterator[Problem]:
        hat, owners = self.settings.hat, dict[int, Chain]()
        for chain in self.chains:
            pin, place = self.pin(chain), (*chain.place, "gpio")
            if pin is None and hat:
                message = f"the hat {hat} has only {plural(len(HATS[hat]), 'port')}"
                yield Problem(chain.place, message, "give this chain a `gpio`, or another output")
            elif pin is None:
                yield Problem(chain.place, "it has no pin", "give it a `gpio` from 4 to 27, or its output a `hat`")
            elif pin not in PINS:
                yield Problem(place, f"DPI has no data on GPIO {pin}", "use one from 4 to 27")
            elif (owner := owners.setdefault(pin, chain)) is not chain and None in (owner.gpio, chain.gpio):
                yield Problem(place, f"with the hat, GPIO {pin} is also the pin of {quoted(owner.name)}", "use another")
            elif hat and pin not in HATS[hat]:
                yield Problem(place, f"the hat {hat} has no port on GPIO {pin}", "check it", warning=True)
            elif hat and re.fullmatch(r"port-\d+", chain.name) and chain.name != f"port-{HATS[hat].index(pin) + 1}":
                message = f"it is on port {HATS[hat].index(pin) + 1} of the hat"
                yield Problem(place, message, "give it the `gpio` of the port that its name says", warning=True)

    def _chip_problems(self) -> Iterator[Problem]:
        fitting: list[Chain] = []
        for chain in {chain.chip: chain for chain in self.chains}.values():
            place, name = (*chain.place, "chip"), chain.chip.name
            if chain.chip.clocked:
                yield Problem(place, f"DPI cannot drive {name}, which needs a clock", "use `spi` on another Pi")
            elif not self._pitch([chain]):
                yield Problem(place, f"no DPI timing puts every pulse of {name} in its window", "check `max_kbps`")
            elif not self._pitch([*fitting, chain]):
                others = ", ".join(other.chip.name for other in fitting)
                message = f"the lanes share one bit time, and none suits both {name} and {others}"
                yield Problem(place, message, "move this chain to a serial `node`")
            else:
                fitting.append(chain)
        if pitch := self._pitch(fitting) if fitting else None:
            for chain in self.chains:
                if chain.size > (room := pitch.most_bytes - len(preamble(chain))):
                    message = f"a DPI lane carries {room * chain.pixels // chain.size} of these pixels"
                    yield Problem((*chain.place, "pixels"), message, "split the chain over two pins")

    def rivals(self, outputs: Sequence[Output[Any]]) -> Iterator[Problem]:
        for other in outputs:
            backend, device = other.settings.backend, getattr(other.settings, "device", "")
            is_uart = backend == "serial" and _HEADER_UART.fullmatch(os.path.realpath(device))
            if is_uart or backend in ("spi", "rpi_ws281x", "pi5"):
                message = f"it needs pins of the header, and {quoted(self.name)} takes them all, with {TAKEN}"
                fix = "use a USB adapter" if is_uart else f"move its chain to {quoted(self.name)}"
                yield Problem(other.place, message, fix)

    def _setup_problems(self, machine: Machine) -> Iterator[Problem]:
        if machine.board not in (None, *_BOARDS):
            yield Problem(self.place, f"this machine is a {machine.board}, and DPI needs a Pi 3, 4 or 5", "use `spi`")
        else:
            yield from Setup(machine, self.place, self.settings.connector).problems()

    def inspect(self, machine: Machine) -> Iterator[Problem]:
        yield from self._setup_problems(machine)
        yield from Setup(machine, self.place, self.settings.connector).doubts() if machine.board else ()
        if card := card_with(machine, self.settings.connector):
            if_missing = Remedy("add it to the container's `devices`")
            yield from device_problems(machine, card, self.place, if_missing, "video")

    def notes(self) -> Iterator[str]:
        mode = self.raster.mode
        record = "the clock and line that FPP 10 has" if mode.width == raster.USUAL_WIDTH else "a width that is untried"
        yield f"mode {mode.width}x{mode.height} at {raster.CLOCK_KHZ / 1000:g} MHz, {record}"
        if fps := self.settings.fps:
            yield f"the display refreshes at {1 / mode.period:.1f} Hz, to suit `fps: {fps:g}`; that is the limit above"
        if self._grid:
            yield f"a Pi 4 puts each edge on a grid of {self._grid:.1f} ns, so these are its worst pulses"
        yield f"takes GPIO 0-27, with {TAKEN}"
        yield f"needs {' '.join(GUARDS)} in cmdline.txt, and only then {OVERLAY[0].partition(',')[0]}; see docs/dpi.md"
        if inverted := [chain.name for chain in self.chains if chain.chip.inverted]:
            yield f"needs an inverting buffer for {', '.join(inverted)}"

    def signal(self, chain: Chain) -> Signal:
        return self.raster.signal(self._lanes[chain.name])

    def line(self, chain: Chain, data: bytes) -> Iterable[Level]:
        pin = self.raster.line(self._lanes[chain.name], self.line_bytes(chain, data))
        return ((is_high != chain.chip.inverted, ns) for is_high, ns in pin)

    def wire_time(self, chain: Chain) -> float:
        return self.raster.wire_ns(self._lanes[chain.name]) * 1e-9

    def timing(self) -> Timing:
        return Timing(self.raster.mode.period, 0.0)  # a write returns in the vertical blank, which is the reset

    @property
    def latch_delay(self) -> float:
        return self.raster.mode.period

    def open(self) -> None:
        if sys.platform != "linux":
            raise OutputError("DPI needs Linux; run this patch on the Pi, or use `backend: virtual` here")
        machine = Machine()
        refuse(self._setup_problems(machine))
        card = card_with(machine, self.settings.connector)
        assert card
        require_device(card, "drm")
        with explained(card, "add it to the container's `devices`", "video"):
            self._display, self._pages_prepared = Display(card, self.raster.mode), 0
            self._display.start(self.settings.connector)
            for _ in range(_FLIPS_TIMED if self._is_real else 0):  # of pictures with every pin low
                self._flip()

    def rate(self) -> Rate:
        return Rate("refresh", 1 / self.raster.mode.period, self._refresh)

    def _flip(self) -> None:
        assert self._display
        try:
            self._display.flip()
        except OSError as error:
            raise OutputError(f"the display refuses a frame ({error.strerror}); see `dmesg`") from None
        if self._is_real and (period := self._display.period):
            self._refresh = 1 / period
            if (slowness := period / self.raster.mode.period) > _LEAST_SLOWNESS:
                self._refuse_long_zeros(slowness)

    def _refuse_long_zeros(self, slowness: float) -> None:
        """They read as ones, so black would be full white. A lesser difference is only a finding."""
        for chain in self.chains:
            if (worst := self.signal(chain).scaled(slowness).worst(chain.chip)) and worst.pulse == "T0H":
                planned = 1 / self.raster.mode.period
                message = f"nothing is sent, since the display refreshes at {planned / slowness:.2f} Hz in place of "
                message += f"{planned:.2f}: T0H would be {worst.ns:.0f} ns (window {worst.window})"
                raise OutputError(f"{message}; see `dmesg`, and report it with the output of `pixelbridge verify`")

    def still_driven(self, successor: Self) -> list[int]:
        sizes = {successor.pin(chain): chain.size for chain in successor.chains}
        return [min(chain.size, sizes.get(self.pin(chain), 0)) for chain in self.chains]

    def take_over(self, previous: Self) -> bool:
        if (previous.raster.mode, previous.settings.connector) != (self.raster.mode, self.settings.connector):
            return False
        self._display, previous._display, self._pages_prepared = previous._display, None, 0
        return True

    @cached_property
    def _pieces(self) -> list[tuple[bytes, slice]]:
        """What each lane carries before its chain's pixels, and where those are in a frame."""
        ends = itertools.accumulate(chain.size for chain in self.chains)
        return [(preamble(chain), slice(end - chain.size, end)) for chain, end in zip(self.chains, ends, strict=True)]

    def lane_bytes(self, frame: bytes) -> list[bytes]:
        return [before + frame[pixels] for before, pixels in self._pieces]

    def write(self, frame: bytes) -> None:
        assert self._display
        if self._pages_prepared < 2:
            self.raster.prepare(self._display.hidden)
            self._pages_prepared += 1
        self.raster.draw(self._display.hidden, self.lane_bytes(frame))
        self._flip()

    def close(self) -> None:
        display, self._display = self._display, None
        if display:
            display.close()
