"""A machine that cannot keep up with its packets."""

import math
import statistics
from collections.abc import Hashable, Iterator, Mapping

from bridge.diagnosis.compiling import HOW_TO_COMPILE
from bridge.diagnosis.rates import Rates
from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.inputs.sockets import GENEROUS_BUFFER, LARGEST_BUFFER, buffer_fix
from bridge.patch.fields import PROTOCOL_TITLES

_WAITED_SHARE = _SKIPPED_SHARE = 0.1  # of the packets, and of the frames; one hiccup in a second costs fewer
_HELD_BACK = 0.6  # of a core; with less than this and packets waiting, something else has the CPU
_MEBIBYTE = 1 << 20
# Of the frames that it shows while it is behind. Packets that have piled up cost less each than those read on time.
_MARGIN = 0.5


def counts(engine: Engine) -> dict[Hashable, float]:
    found: dict[Hashable, float] = {("drawn", name): pipeline.drawn for name, pipeline in engine.pipelines.items()}
    for protocol, receiver in engine.receivers.items():
        found["packets", protocol], found["waited", protocol] = receiver.packets, receiver.waited
        found["stale", protocol] = receiver.discarded["stale"]
    return found


def is_skipping(rates: Rates, output: str) -> bool:
    return rates["skipped", output] > _SKIPPED_SHARE * rates["sent", output]


def _is_behind(rates: Rates, protocol: str) -> bool:
    return rates["waited", protocol] > _WAITED_SHARE * rates["packets", protocol]


def too_slow(engine: Engine, rates: Rates, load: float) -> Iterator[Finding]:
    behind = [protocol for protocol in engine.receivers if _is_behind(rates, protocol)]
    feeding = {
        name
        for name, pipeline in engine.pipelines.items()
        if any(universe.key.protocol in behind for layer in pipeline.picture.layers for universe in layer.universes)
    }
    drops = any(rates["stale", protocol] or rates["drops", protocol] for protocol in behind)
    skipping = [name for name in feeding if is_skipping(rates, name)]
    if not (skipping or (drops and feeding)):
        return
    shown = statistics.median_high(min(rates["drawn", name], rates["sent", name]) for name in skipping or feeding)
    titles = " and ".join(PROTOCOL_TITLES[protocol] for protocol in behind)
    message = f"this machine is too slow for the {titles} that it is sent, so it shows "
    message += f"only {shown:.0f} frames/s" if shown >= 2 else "hardly any frames"
    is_smooth = any(chain.is_smooth for chain in engine.plan.patch.chains)
    unpatched = any(engine.receivers[protocol].unpatched for protocol in behind)
    remedies = {
        f"stop other programs or raise its CPU limit, as the bridge gets {load:.0%} of a core": load < _HELD_BACK,
        f"compile it: {HOW_TO_COMPILE}": bool(HOW_TO_COMPILE),
        "turn `dither` and `interpolate` off": is_smooth,
        "send it only the universes that it reads": unpatched,
        f"lower the sender's rate to {math.floor(_MARGIN * shown)} frames/s": _MARGIN * shown >= 2,
        "give it fewer pixels": True,
    }
    yield Finding("too_slow", "", message, ", or ".join(words for words, helps in remedies.items() if helps))


def kernel_drops(
    totals: Mapping[str, int], buffers: Mapping[str, int], rates: Rates, is_slow: bool
) -> Iterator[Finding]:
    """`buffers` has the size of each receive buffer, on the scale of `net.core.rmem_max`."""
    for protocol, total in totals.items():
        if dropped := rates["drops", protocol]:
            message = f"the kernel has dropped {total} {PROTOCOL_TITLES[protocol]} packets unread"
            size, held = buffers.get(protocol, 0), rates["waited", protocol] or rates["packets", protocol]
            needed = math.ceil(size * (1 + dropped / max(held, 1)) / _MEBIBYTE) * _MEBIBYTE
            if size < GENEROUS_BUFFER or not (is_slow or needed > LARGEST_BUFFER):
                fix = f"{buffer_fix(min(needed, LARGEST_BUFFER))}; if it goes on, the machine is overloaded"
            else:
                fix = "a larger buffer would not help: stop other programs on this machine, or send it fewer packets"
            yield Finding("kernel_drops", protocol, message, fix, ("inputs", protocol))
