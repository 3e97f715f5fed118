import argparse
import itertools
import re
from pathlib import Path

from bridge.cli.arguments import between
from bridge.cli.errors import CommandError
from bridge.convert import waveform
from bridge.engine.plan import Plan, load_plan
from bridge.mapping.power import supply_scale
from bridge.mapping.renderer import Renderer
from bridge.patch import Chain
from bridge.text import printable, quoted, suggestion


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("patch", type=Path)
    parser.add_argument("chain")
    parser.add_argument("--pixels", metavar="HEX", help="RGB(W) values from the first pixel on; the rest are black")
    parser.add_argument("--frames", type=between(int, 1, 1000), default=1, help="back to back; default: 1")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="FILE.vcd or FILE.svg")


def run(args: argparse.Namespace) -> int:
    plan = load_plan(args.patch)
    chains = {chain.name: chain for chain in plan.patch.chains}
    if args.chain not in chains:
        raise CommandError(f"no chain is named {quoted(args.chain)}; {suggestion(args.chain, chains)}")
    if args.output.suffix.lower() not in (".vcd", ".svg"):
        raise CommandError("the file's name must end in .vcd or .svg")
    chain = chains[args.chain]
    output = plan.outputs[chain.output]
    signal = output.signal(chain)
    if signal is None:
        why = (
            f"{chain.chip.name} is clocked"
            if chain.chip.clocked
            else f"the output {quoted(output.name)} makes no pulses itself"
        )
        raise CommandError(f"{why}; a waveform needs a one-wire chip on spi, rpi_ws281x, pi5 or a serial node")
    line = list(output.line(chain, _rendered(plan, chain, _levels(args.pixels, chain))))
    changes = waveform.edges(line, chain.chip.inverted, args.frames, output.timing().period * 1e9, signal.reset)
    with args.output.open("w", encoding="utf-8") as file:
        if args.output.suffix.lower() == ".svg":
            title = f"{chain.name}: {chain.chip.name} on {output.settings.backend}"
            file.write(waveform.svg(title, chain.chip, signal, list(itertools.islice(changes, 100))))
        else:
            file.writelines(waveform.vcd(changes))
    print(printable(f"wrote {args.output}"))
    return 0


def _levels(text: str | None, chain: Chain) -> bytes:
    width = 4 if chain.width == 4 and chain.white == "source" else 3
    digits = re.sub(r"0x|[\s,#:]", "", text.lower()) if text else "ff8001" + "00" * (width - 3)
    if not re.fullmatch(f"([0-9a-f]{{{2 * width}}})+", digits):
        raise CommandError(f"--pixels takes {2 * width} hex digits a pixel, such as {'ff880000'[: 2 * width]}")
    pixels = [bytes.fromhex(pixel).ljust(chain.width, b"\0") for pixel in re.findall("." * 2 * width, digits)]
    if len(pixels) > chain.pixels:
        raise CommandError(f"--pixels has {len(pixels)} pixels, but the chain has {chain.pixels}")
    return b"".join(pixels).ljust(chain.size, b"\0")


def _rendered(plan: Plan, chain: Chain, levels: bytes) -> bytes:
    """As `run` would send them, with every other chain black."""
    renderer = Renderer([chain], far_end_reorders=False)
    renderer.correct(levels, [255])
    scales = {name: supply_scale(plan.patch.supply_room[name], amps, 0, 0)[0] for name, amps in renderer.demand.items()}
    return renderer.finish(scales)[1]
