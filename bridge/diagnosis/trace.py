"""Follows one pixel from its sender to its place on the wire."""

from typing import Any

from bridge.engine.loop import Engine
from bridge.mapping.colour import Correction, rounded
from bridge.mapping.layout import BLACK, channel_offsets, wire_order
from bridge.merge.rows import Universe
from bridge.patch import Channels


def trace(engine: Engine, name: str, pixel: int) -> dict[str, Any]:
    """`pixel` counts from 1. Raises KeyError or IndexError."""
    pipeline, number, chain = engine.find_chain(name)
    if not 1 <= pixel <= chain.pixels:
        raise IndexError(pixel)
    picture, width = pipeline.picture, chain.width
    segment = next(s for s in chain.segments if s.start < pixel <= s.start + s.pixels)
    at = picture.starts[number] + (pixel - 1) * width
    raw, limited = pipeline.raw[at : at + width], pipeline.pixels[at : at + width]
    order = wire_order(chain, segment, pipeline.output.far_end_reorders)
    lit = next((lit for lit in picture.segments if lit.start <= at < lit.end), None)
    channels, override = [], "skipped"
    if lit:
        source = segment.sources[lit.rank]
        offsets = channel_offsets(segment, source, width)[pixel - 1 - segment.start].tolist()
        channels = [
            _channel(engine, source, colour, o) for colour, o in zip("RGBW", offsets, strict=False) if o != BLACK
        ]
        lost = lit.lost_at is not None and chain.on_loss != "hold"
        override = "signal loss" if lost else "" if channels else "skipped"
    return {
        "chain": name,
        "pixel": pixel,
        "segment": segment.name,
        "line": engine.plan.patch.document.line(segment.place),
        "channels": channels,
        "override": "test pattern" if lit and number in picture.tests else override or None,
        "raw": list(raw),
        "dimmer": picture.dimmers[number] if chain.dimmer else None,
        "corrected": rounded(Correction(chain).exact(raw, picture.dimmers[number]))[0].tolist(),
        "limited": list(limited),
        "output": chain.output,
        "output_state": pipeline.lane.state,
        "byte_offset": at,
        "order": order,
        "wire": [limited["RGBW".index(colour)] for colour in order],
    }


def _channel(engine: Engine, source: Channels, colour: str, offset: int) -> dict[str, Any]:
    number, channel = source.address(offset)
    universe, slot = _slot(engine, source, offset)
    owner = universe.merger.owner(slot)
    return {
        "colour": colour,
        "protocol": source.protocol,
        "universe": None if source.protocol == "ddp" else number,
        "channel": channel,
        "level": universe.levels[slot],
        "sender": owner and {"name": owner.sender.name, "address": owner.sender.address},
    }


def _slot(engine: Engine, source: Channels, offset: int) -> tuple[Universe, int]:
    for span, universe in zip(source.spans, engine.universes_of(source), strict=True):
        if offset < span.size:
            return universe, offset if source.protocol == "ddp" else span.start + offset
        offset -= span.size
    raise IndexError(offset)
