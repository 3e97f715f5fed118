import argparse
import asyncio
import signal
from collections.abc import Callable
from time import monotonic

from pydantic import TypeAdapter

from bridge.cli.arguments import between, resolve
from bridge.cli.errors import CommandError
from bridge.cli.senders import MULTICAST, Target, sender
from bridge.mapping import patterns
from bridge.patch import Channels
from bridge.patch.chains import UNIVERSES
from bridge.patch.fields import MAX_CHAIN_PIXELS, ProtocolName, parse_colour
from bridge.patch.model import Inputs


def protocol(text: str) -> str:
    name: str = TypeAdapter(ProtocolName).validate_python(text)
    return name


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("host", help=f"where to send; for sACN, `{MULTICAST}` uses each universe's group")
    add("--protocol", type=protocol, default="sacn", metavar="{sacn,artnet,ddp}", help="default: sacn")
    add("--port", type=between(int, 1, 65535), help="default: the protocol's")
    add("--universe", type=between(int, 0, 63999), help="the first; default: 1 for sACN, 0 for Art-Net")
    add("--channel", type=between(int, 1, 2**31), default=1, help="the first, from 1")
    add("--id", type=between(int, 1, 255), help="for DDP, the destination ID; default: 1")
    add("--universe-size", type=between(int, 1, 512), help="default: 510, or 512 with --rgbw")
    add("--pixels", type=between(int, 1, MAX_CHAIN_PIXELS), default=170, help="default: 170")
    add("--rgbw", action="store_true", help="four channels a pixel")
    add("--pattern", choices=patterns.PATTERNS, help="default: rainbow, or solid if a colour is given")
    add("--colour", "--color", help="a name, or hex such as ff8800")
    add("--fps", type=between(float, 0.1, 1000), default=40, help="default: 40")
    add("--seconds", type=between(float, 0.001, 1e9), default=float("inf"), help="default: until Ctrl-C")
    add("--priority", type=between(int, 0, 200), default=100, help="for sACN; default: 100")


def run(args: argparse.Namespace) -> int:
    try:
        colour = parse_colour(args.colour or "white")
    except ValueError as error:
        raise CommandError(str(error)) from None
    if args.host == MULTICAST and args.protocol != "sacn":
        raise CommandError("only sACN has multicast; give an address")
    width, pattern = 4 if args.rgbw else 3, args.pattern or ("solid" if args.colour else "rainbow")
    port = args.port or getattr(Inputs(), args.protocol).port
    address = MULTICAST if args.host == MULTICAST else resolve(args.host)
    target = Target(address, port, _channels(args, width), args.priority)
    print(f"sending {pattern} as {target.channels} to {address}, port {port}", flush=True)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))  # so that sACN says goodbye
    asyncio.run(
        play(
            target,
            lambda seconds: patterns.draw(pattern, args.pixels, "RGBW"[:width], seconds, colour).astype("u1").tobytes(),
            args.fps,
            args.seconds,
        )
    )
    return 0


def _channels(args: argparse.Namespace, width: int) -> Channels:
    count, order = args.pixels * width, "RGBW"[:width]
    if args.protocol == "ddp":
        if args.universe is not None or args.universe_size:
            raise CommandError("DDP has no universes; use --channel")
        return Channels("ddp", 0, args.channel, count, 0, order, ddp_id=args.id or 0)
    if args.id:
        raise CommandError("only DDP has a destination ID; use --universe")
    allowed, size = UNIVERSES[args.protocol], args.universe_size or 512 // width * width
    first = allowed[0] if args.universe is None else args.universe
    channels = Channels(args.protocol, first, args.channel, count, size, order)
    if args.channel > size:
        raise CommandError(f"--channel {args.channel} is past the universe's {size} channels")
    if first not in allowed or channels.address(count - 1)[0] not in allowed:
        raise CommandError(f"{channels} is outside universes {allowed[0]} to {allowed[-1]}")
    return channels


async def play(target: Target, frame_at: Callable[[float], bytes], fps: float, seconds: float) -> None:
    async with sender(target) as send:
        started = due = monotonic()
        while due - started < seconds:
            await send(frame_at(due - started))
            due = max(due + 1 / fps, monotonic())
            await asyncio.sleep(min(due, started + seconds) - monotonic())
