import argparse
import itertools
import re
from pathlib import Path

import numpy as np

from bridge.cli.arguments import between, chain_named
from bridge.cli.errors import CommandError
from bridge.convert import waveform
from bridge.engine.plan import Plan, load_plan
from bridge.mapping.power import supply_scale
from bridge.mapping.raw import RawFormat
from bridge.mapping.renderer import Renderer
from bridge.outputs.hooks import hooks_of
from bridge.patch import Chain
from bridge.patch.orders import lights
from bridge.text import printable, quoted


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("patch", type=Path)
    parser.add_argument("chain")
    parser.add_argument(
        "--pixels", metavar="HEX", help="R, G, B and any whites, from the first pixel on; the rest are black"
    )
    parser.add_argument("--frames", type=between(int, 1, 1000), default=1, help="back to back; default: 1")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="FILE.vcd or FILE.svg")


def run(args: argparse.Namespace) -> int:
    plan = load_plan(args.patch)
    chain = chain_named(plan.patch, args.chain)
    if args.output.suffix.lower() not in (".vcd", ".svg"):
        raise CommandError("the file's name must end in .vcd or .svg")
    output = plan.outputs[chain.output]
    hooks = hooks_of(output)
    signal = hooks.signal(chain)
    if signal is None:
        why = (
            f"{chain.chip.name} is clocked"
            if chain.chip.clocked
            else f"the output {quoted(output.name)} makes no pulses itself"
        )
        raise CommandError(f"{why}; a waveform needs a one-wire chip on spi, dpi, rpi_ws281x, pi5 or a serial node")
    line = list(hooks.line(chain, _rendered(plan, chain, _levels(args.pixels, chain))))
    changes = waveform.edges(line, chain.chip.inverted, args.frames, output.timing().period * 1e9, signal.reset)
    with args.output.open("w", encoding="utf-8") as file:
        if args.output.suffix.lower() == ".svg":
            title = f"{chain.name}: {chain.chip.name} on {output.settings.backend}"
            file.write(waveform.svg(title, chain.chip, signal, list(itertools.islice(changes, 100))))
        else:
            file.writelines(waveform.vcd(changes))
    print(printable(f"wrote {args.output}" + "; dither and interpolation are left out" * chain.is_smooth))
    return 0


def _levels(text: str | None, chain: Chain) -> bytes:
    """The chain's raw bytes, from levels of as many bits as its sources have."""
    read = lights(chain.colours) if chain.white == "source" else "RGB"
    bits = max((source.bits for segment in chain.segments for source in segment.sources), default=8)
    size, example = bits // 4, "".join(level * (bits // 8) for level in ("ff", "80", "01", "00", "00")[: len(read)])
    digits = re.sub(r"0x|[\s,#:]", "", text.lower()) if text else example
    pieces = [re.sub(r"0x|[\s#:]", "", piece) for piece in (text or "").lower().split(",") if bits > 8]
    if not re.fullmatch(f"([0-9a-f]{{{len(example)}}})+", digits) or any(len(p) % len(example) for p in pieces):
        raise CommandError(f"--pixels takes {len(example)} hex digits a pixel, for {read}, such as {example}")
    given = np.reshape(
        [int(level, 16) * 255 / (16**size - 1) for level in re.findall("." * size, digits)], (-1, len(read))
    )
    if len(given) > chain.pixels:
        raise CommandError(f"--pixels has {len(given)} pixels, but the chain has {chain.pixels}")
    levels = np.zeros((chain.pixels, len(chain.colours)))
    for column, colour in enumerate(chain.colours):
        levels[: len(given), column] = given[:, read.index(colour)] if colour in read else 0
    return RawFormat(chain).of(levels).tobytes()


def _rendered(plan: Plan, chain: Chain, levels: bytes) -> bytes:
    """As `run` would send them, with every other chain black."""
    renderer = Renderer([chain], far_end_reorders=False)
    renderer.correct(levels, [255])
    scales = {name: supply_scale(plan.patch.supply_room[name], amps, 0, 0)[0] for name, amps in renderer.demand.items()}
    return renderer.finish(scales)[1]
