"""One controller of a show, as the text of a patch."""

from collections.abc import Iterator
from typing import NamedTuple

from bridge.convert.xlights import BRIGHTNESS_MARK, ShowError
from bridge.convert.xlights.chains import ChainMaker
from bridge.convert.xlights.networks import Controller
from bridge.convert.xlights.ports import Notes, ports
from bridge.convert.xlights.segments import Entry
from bridge.convert.xlights.show import Show
from bridge.convert.xlights.starts import show_starts
from bridge.engine.plan import plan_from_text
from bridge.outputs.dpi.header import PINS
from bridge.patch import PatchError
from bridge.patch.flow import flow
from bridge.text import printable, quoted, suggestion

_ADVICE = {
    "virtual": "Virtual outputs need no hardware. Replace each with the device that its port is on.",
    "ddp": "Set the host. If it reorders colours itself, as WLED does, remove each `order` below.",
    "serial": "Set each device; `ls /dev/serial/by-id/` gives lasting names. Chains go to a node's pins in order.",
    "spi": "Check each device. On a Pi 0-4 only SPI0 has DMA, and frames on the others can break up.",
    "rpi_ws281x": "Check each pin.",
    "dpi": "Set each chain's `gpio` to its port's pin; `pixelbridge doctor` gives the boot settings.",
    "pi5": "Each device needs its own ws2812-pio overlay; `pixelbridge check` prints them.",
}
BACKENDS = tuple(_ADVICE)
_CHAINS_A_NODE = 4
_FIXED_OUTPUTS: dict[str, list[Entry]] = {
    "spi": [{"device": f"/dev/spidev{bus}.0"} for bus in (0, 3, 4, 5, 6)],
    "dpi": [{}] * len(PINS),
    "rpi_ws281x": [{"gpio": 18}, {"gpio": 13}],
    "pi5": [{"device": f"/dev/leds{number}"} for number in range(4)],
}


class Imported(NamedTuple):
    text: str
    notes: list[str]
    chains: int
    pixels: int


def find_controller(show: Show, name: str) -> Controller:
    alike = [c for c in show.controllers if c.name.casefold() == name.strip().casefold()]
    if not alike:
        names = [controller.name for controller in show.controllers]
        raise ShowError(
            f"no controller is named {quoted(name)}; {suggestion(name, names) if names else 'the show has none'}"
        )
    return show.controllers_by_name.get(name, alike[0])


def import_controller(show: Show, controller: Controller, backend: str = "virtual") -> Imported:
    name, notes = quoted(controller.name, 200), Notes()
    if not any(network.protocol for network in controller.networks):
        raise ShowError(f"the controller {name} is sent {quoted(controller.kind)}; set it to E1.31, Art-Net or DDP")
    maker = ChainMaker(controller, notes)
    chains = {port: maker.chain(port, plugs) for port, plugs in ports(show, controller, notes).items()}
    lines = [*show.doubts, *notes.lines]
    if not chains:
        reasons = "".join(f"; {line}" for line in lines)
        raise ShowError(f"the controller {name} has no pixel ports: give its models a port in xLights{reasons}")
    if controller.state != "Active":
        lines.append(f"the controller is {quoted(controller.state)} in xLights, which may send it nothing")
    for other in show.controllers:
        if other is not controller and other.address == controller.address not in ("", "multicast"):
            lines.append(f"the controller {quoted(other.name, 200)} has the same address; import it as well")
    try:
        text = "\n".join(_lines(controller, chains, backend, lines)) + "\n"
    except ValueError as error:
        raise ShowError(f"a model's description is {error}") from None
    try:
        patch = plan_from_text(text).patch
    except PatchError as error:
        first = error.problems[0]
        where = text.split("\n")[first.line - 1].strip()[:200]
        raise ShowError(
            f"the controller {name} makes no valid patch: {first.message}; {first.fix}; at `{where}`"
        ) from None
    if starts := show_starts(patch, controller.networks):
        text += "\n# Where these channels lie in the show's FSEQ files, for the player.\nshow_starts:\n"
        text += "".join(f"  - {flow(start)}\n" for start in starts)
    return Imported(text, lines, len(patch.chains), sum(chain.pixels for chain in patch.chains))


def _outputs(port_numbers: list[int], backend: str) -> dict[int, tuple[str, Entry]]:
    if backend == "ddp":
        return dict.fromkeys(port_numbers, ("pixels", {"host": "pixel-controller.invalid"}))
    if backend == "dpi" and len(port_numbers) <= len(PINS):
        return dict.fromkeys(port_numbers, ("header", {}))
    if backend == "serial":
        nodes = {port: at // _CHAINS_A_NODE for at, port in enumerate(port_numbers)}
        return {port: (f"node-{n + 1}", {"device": f"/dev/ttyUSB{n}", "protocol": "node"}) for port, n in nodes.items()}
    choices = _FIXED_OUTPUTS.get(backend, [{}] * len(port_numbers))
    if len(port_numbers) > len(choices):
        fix = "use --backend serial or ddp, or import as virtual and mix backends"
        raise ShowError(f"the controller has {len(port_numbers)} ports, and {backend} has {len(choices)}; {fix}")
    return {port: (f"port-{port}", choice) for port, choice in zip(port_numbers, choices, strict=False)}


def _lines(controller: Controller, chains: dict[int, Entry], backend: str, notes: list[str]) -> Iterator[str]:
    outputs = _outputs(list(chains), backend)
    channels = f"{controller.start}-{controller.end - 1}"
    yield f"# The xLights controller {quoted(controller.name, 200)}: show channels {channels}."
    yield "# xLights sends each model's nodes in wiring order, so only a controller zigzag is applied here."
    if notes:
        yield "#\n# Not carried over as it was:"
        yield from (printable(f"#   {note}") for note in notes)
    yield f"version: 1\nname: {flow(printable(controller.name)[:200] or 'pixelbridge')}\n"
    yield f"# {_ADVICE[backend]}\noutputs:"
    yield from (f"  {name}: {flow({'backend': backend, **keys})}" for name, keys in dict(outputs.values()).items())
    yield "\n# xLights calls most one-wire chips ws2811. Name the real one: see `pixelbridge chips`.\nchains:"
    for at, (port, chain) in enumerate(chains.items()):
        chain |= {"gpio": PINS[at]} if backend == "dpi" else {}
        yield f"  - name: {flow(chain['name'])}  # port {port}\n    output: {outputs[port][0]}"
        for key in (key for key in chain if key not in ("name", "segments")):
            yield f"    {key}: {flow(chain[key])}" + f"  {BRIGHTNESS_MARK}" * (key == "brightness")
        yield "    segments:"
        yield from (f"      - {flow(segment)}" for segment in chain["segments"])
