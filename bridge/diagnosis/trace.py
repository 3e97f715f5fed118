"""Follows one pixel from its sender to its place on the wire."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bridge.engine.loop import Engine
from bridge.mapping.colour import curve_of
from bridge.mapping.depth import depth_of
from bridge.mapping.display import displayed
from bridge.mapping.layout import BLACK, source_pixels, wire_order, wire_places
from bridge.mapping.player_layer import PlayerFrame
from bridge.merge.rows import Universe
from bridge.patch import Channels
from bridge.patch.orders import in_sequence


def trace(engine: Engine, name: str, pixel: int) -> dict[str, Any]:
    """`pixel` counts from 1. Raises KeyError or IndexError."""
    pipeline, number, chain = engine.find_chain(name)
    if not 1 <= pixel <= chain.pixels:
        raise IndexError(pixel)
    picture, form, depth = pipeline.picture, pipeline.picture.forms[number], depth_of(chain.chip)
    segment = next(s for s in chain.segments if s.start < pixel <= s.start + s.pixels)
    at, byte_offset = picture.starts[number] + (pixel - 1) * form.width, pipeline.byte_offset(number, pixel - 1)
    raw = pipeline.raw[at : at + form.width]
    shade = picture.shade.level if picture.shade and any(at in part for part in picture.shade.parts) else 1.0
    exact = curve_of(chain, segment).exact(raw, form) * (picture.dimmers[number] * engine.master.level / 255) * shade
    limited = np.frombuffer(pipeline.pixels, np.uint8, chain.width, byte_offset)[None]
    order = wire_order(chain, segment, pipeline.output.far_end_reorders)
    lit = next((lit for lit in picture.segments if lit.start <= at < lit.end), None)
    channels, override = [], "skipped"
    if lit:
        source, played = segment.sources[0 if lit.plays else lit.rank], engine.player.frame if lit.plays else None
        channels = _channels(engine, source, int(source_pixels(segment)[pixel - 1 - segment.start]), played)
        lost = lit.lost_at is not None and chain.on_loss != "hold"
        override = "signal loss" if lost else "" if channels else "skipped"
        if not override and lit.has_played:
            override = "the player has stopped" if played is None else "the player's colour" if played.colour else ""
            if played and any(signal.live for signal in lit.signals):
                override = f"{override or 'the player'}, over the senders"
    return {
        "chain": name,
        "pixel": pixel,
        "segment": segment.name,
        "line": engine.plan.patch.document.line(segment.place),
        "channels": channels,
        "override": "test pattern" if lit and number in picture.tests else override or None,
        "colours": chain.colours,
        "raw": _plain(form.read(raw)[0][0]),
        "dimmer": round(picture.dimmers[number], 3) if chain.dimmer else None,
        "master": engine.master.level,
        "player_brightness": shade if lit and lit.plays and number not in picture.tests else None,
        "corrected": depth.numbers(depth.pack(exact))[0].tolist(),
        "limited": depth.numbers(limited)[0].tolist(),
        "exact": _plain(exact[0]),
        "rgb": list(displayed(chain, limited.tobytes())),
        "smoothing": [key for key in ("dither", "interpolate") if getattr(chain, key)],
        "output": chain.output,
        "output_state": pipeline.lane.state,
        "byte_offset": byte_offset,
        "order": order,
        "wire": limited[0, wire_places(chain, order)].tolist(),
    }


def _plain(levels: Iterable[float]) -> list[float]:
    return [int(level) if level == int(level) else level for level in (round(float(exact), 3) for exact in levels)]


def _channels(engine: Engine, source: Channels, pixel: int, played: PlayerFrame | None) -> list[dict[str, Any]]:
    step = source.bits // 8
    return [
        _channel(engine, source, colour, pixel * source.footprint + source.order.index(colour) * step + fine, played)
        | ({"fine": bool(fine)} if step > 1 else {})
        for colour in (in_sequence(source.order).strip("X") if pixel != BLACK else "")
        for fine in range(step)
    ]


def _channel(engine: Engine, source: Channels, colour: str, offset: int, played: PlayerFrame | None) -> dict[str, Any]:
    number, channel = source.address(offset)
    universe, slot = _slot(engine, source, offset)
    owner = universe.merger.owner(slot)
    found = {
        "colour": colour,
        "protocol": source.protocol,
        "universe": None if source.protocol == "ddp" else number,
        "channel": channel,
        "level": universe.levels[slot],
        "sender": owner and {"name": owner.sender.name, "address": owner.sender.address},
    }
    if played and played.levels and engine.player.channels:
        place = [at for part in engine.player.channels.parts(source) for at in range(part.start, part.stop)][offset]
        number = [at for span in source.spans for at in engine.player.channels.show.of(span)][offset] + 1
        name = f"{played.name}, frame {played.number + 1}"
        found |= {"level": played.levels[place], "sender": {"name": name, "address": ""}, "file_channel": number}
    return found


def _slot(engine: Engine, source: Channels, offset: int) -> tuple[Universe, int]:
    for span, universe in zip(source.spans, engine.universes_of(source), strict=True):
        if offset < span.size:
            return universe, offset if source.protocol == "ddp" else span.start + offset
        offset -= span.size
    raise IndexError(offset)
