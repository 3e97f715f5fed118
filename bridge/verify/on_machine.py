"""Measures a chain on the Pi itself, with a jumper at most. Each function raises OutputError if a device fails."""

import contextlib
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bridge.diagnosis.clocks import REFRESH_TOLERANCE
from bridge.outputs import Output, OutputError
from bridge.outputs.built_in import Rate
from bridge.outputs.core_clock import SOURCE_MHZ
from bridge.outputs.dpi import DpiOutput
from bridge.outputs.machine import ASSUMED_BOARD, Machine
from bridge.outputs.spi import SpiOutput
from bridge.outputs.spi.clock_guard import LEAST_NOTICED
from bridge.outputs.spi.plan import LONGEST_DMA
from bridge.outputs.spi.setup import BUFSIZ, DEFAULT_BUFSIZ
from bridge.outputs.spi.stopwatch import Stopwatch
from bridge.patch import Chain
from bridge.verify.captures.base import Changes
from bridge.verify.from_capture import check_line, line_bits
from bridge.verify.judge import judge
from bridge.verify.meter import Meter
from bridge.verify.result import Result
from bridge.verify.sampler import CLOCK_TOLERANCE, SAMPLE_NS, Sampler, opened, slowness_of

SAMPLER = "/dev/spidev0.0"
_LONGEST_LOOK, _ENOUGH_BITS = 4.0, 100_000  # seconds, and bits
_LOOPED_FRAMES = 3
_NOT_BEYOND_THE_PIN = "This says nothing of the level shifter, the cable or the pixels."
_NO_JUMPER = "nothing came in on GPIO 9 (pin 21); check the jumper"


def _dim_frame(output: Output[Any], chain: Chain) -> bytes:
    """Zeros and ones that draw next to no current. The output's other chains are black."""
    return b"".join((b"\1\2\3" * c.size if c.name == chain.name else bytes(c.size))[: c.size] for c in output.chains)


@contextlib.contextmanager
def _sending(output: Output[Any], frame: bytes) -> Iterator[None]:
    """The frame over and over, and then black."""
    stop, timing = threading.Event(), output.timing()

    def write(data: bytes) -> None:
        began = time.monotonic()
        output.write(data)
        time.sleep(max(began + timing.period - time.monotonic(), timing.settle, 0.0))

    def repeat() -> None:
        while not stop.is_set():
            write(frame)
        write(bytes(len(frame)))

    with contextlib.closing(output), ThreadPoolExecutor(1) as thread:
        output.open()
        sent = thread.submit(repeat)
        try:
            yield
        finally:
            stop.set()
        sent.result()


def _result(output: Output[Any], chain: Chain, source: str, meter: Meter, sample: float) -> Result:
    return Result(chain, source, meter, judge(meter, chain.chip, sample), line_bits(output, chain))


def by_jumper(output: Output[Any], chain: Chain, machine: Machine, stopwatch: Stopwatch) -> Result:
    meter, size = Meter(chain.chip), min(machine.number(BUFSIZ) or DEFAULT_BUFSIZ, LONGEST_DMA)
    with opened(SAMPLER, SAMPLE_NS) as device:
        try:
            sampler = Sampler(device, size, stopwatch)
        except OutputError as error:
            result = _result(output, chain, "a jumper to GPIO 9", meter, SAMPLE_NS)
            mhz = SOURCE_MHZ[machine.board or ASSUMED_BOARD]
            fix = f"put core_freq={mhz} and core_freq_min={mhz} in config.txt, or use a logic analyser"
            result.why_unknown = f"{error}; {fix}"
            return result
        good_looks, until = 0, stopwatch.now() + _LONGEST_LOOK
        with _sending(output, _dim_frame(output, chain)):
            while stopwatch.now() < until and meter.bits < _ENOUGH_BITS:
                if changes := sampler.look():
                    good_looks += 1
                    meter.add(changes)
                    meter.end()
    result = _result(output, chain, "a jumper to GPIO 9", meter, SAMPLE_NS)
    result.why_unknown = _NO_JUMPER if good_looks else "the Pi was too busy to sample evenly; stop other programs"
    if not meter.frames and size < LONGEST_DMA:
        look = f"SPI can look for only {sampler.seconds * 1000:.1f} ms at a time"
        result.caveats.append(f"{look}. `spidev.bufsiz=65536` in cmdline.txt makes that 21 ms.")
    result.caveats += ["It watched for a few seconds, and so cannot find a rare fault.", _NOT_BEYOND_THE_PIN]
    check_line(result, output)
    return result


def by_loopback(output: SpiOutput, chain: Chain, machine: Machine, stopwatch: Stopwatch) -> Result:
    """SPI reads with the clock that it sends with, so the bytes prove only the pin. Their time gives the pulses."""
    encoder, meter = output.plan.encoder, Meter(chain.chip)
    output.setup.require(machine)
    sent = encoder.encode(_dim_frame(output, chain))
    with opened(output.settings.device, encoder.slot) as device:
        slowness = slowness_of(device, encoder.slot, stopwatch)
        is_safe = slowness <= LEAST_NOTICED  # or the zeros could light the pixels fully
        received = device.exchange(sent) if is_safe else sent
        if is_safe:
            device.write(encoder.encode(bytes(chain.size)))
    rest = 8 * (slowness - 1) if 1 + CLOCK_TOLERANCE < slowness <= LEAST_NOTICED else 0.0  # clocks, after each byte
    slot = encoder.slot * (1 if abs(slowness - 1) <= CLOCK_TOLERANCE or rest else slowness)
    if received == sent and slowness > 0:
        meter.add(_spi_line(sent * _LOOPED_FRAMES, slot, rest))
        meter.end()
    result = _result(output, chain, "SPI's loopback and timing", meter, 0.0)
    result.rate = Rate("clock", 1e9 / encoder.slot, 1e9 / encoder.slot / slowness if slowness > 0 else None)
    if received != sent and len(set(received)) > 1:
        result.fault = (
            "the bytes that came back differ from those sent; shorten the jumper, and check what else is on the pin"
        )
    result.why_unknown = _NO_JUMPER
    result.caveats.append("These pulses follow from the bytes and the time that they took. No single one was timed.")
    if rest:
        result.caveats.append(f"A byte takes {8 + rest:.1f} clocks, which is taken for a rest after each one.")
    elif not is_safe:
        result.caveats.append(
            "The clock is slow, so these pulses were not sent. `vcgencmd get_throttled` shows heat or low voltage."
        )
    result.caveats.append(_NOT_BEYOND_THE_PIN)
    check_line(result, output)
    return result


def _spi_line(data: bytes, slot: float, rest: float) -> Changes:
    """The line is low for `rest` clocks after each byte."""
    levels = np.pad(np.unpackbits(np.frombuffer(data, np.uint8)).reshape(-1, 8), ((0, 0), (0, 1)))
    times = (np.arange(len(levels))[:, None] * (8 + rest) + np.arange(9)) * slot
    return times.ravel(), levels.ravel()


def by_refresh(output: DpiOutput, chain: Chain) -> Result:
    result = _result(output, chain, "the display's refresh", Meter(chain.chip), 0.0)
    try:
        with contextlib.closing(output):
            output.open()
    except OutputError:
        if not output.rate().measured_hz:
            raise
    result.rate = rate = output.rate()
    result.why_unknown = "DPI takes every pin, so its pulses need a logic analyser and --capture"
    if rate.measured_hz and abs(rate.measured_hz / rate.planned_hz - 1) > REFRESH_TOLERANCE:
        result.fault = f"the display refreshes at {rate.measured_hz:.2f} Hz in place of {rate.planned_hz:.2f}"
    elif rate.measured_hz:
        result.why_unknown = f"the refresh is as planned, but {result.why_unknown}"
    return result
