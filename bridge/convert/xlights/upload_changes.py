"""What an upload would change, in plain words."""

import itertools
from collections.abc import Iterator

from bridge.convert.xlights.upload_patch import port_numbers
from bridge.engine.plan import Plan
from bridge.patch import Chain, Segment
from bridge.text import plural, quoted


def changes(old: Plan, new: Plan) -> Iterator[str]:
    chains = new.patch.chains
    for port, before, after in itertools.zip_longest(port_numbers(chains), old.patch.chains, chains):
        if before != after:
            was = f"was {_summary(before)}" if before else "new"
            yield f"Port {port}, the chain {quoted(after.name)} ({was}): {_summary(after)}"
            yield from (f"  {_segment(after, segment)}" for segment in after.segments if after.lit_segments)
            if before and any(len(segment.sources) > 1 for segment in before.segments):
                yield "  its further sources are removed"
    if old.patch.settings.show_starts != new.patch.settings.show_starts:
        yield "The player is told where the channels lie in the show's files (`show_starts`)"
    known = {warning.message for warning in old.warnings}
    yield from (f"Warning: {w.key}: {w.message}; {w.fix}" for w in new.warnings if w.message not in known)


def _summary(chain: Chain) -> str:
    sources = [segment.sources[0] for segment in chain.lit_segments]
    if not sources:
        return "dark"
    start = str(sources[0]) + (" and more" if len(sources) > 1 else "")
    return f"{plural(chain.pixels, 'pixel')} from {start}"


def _segment(chain: Chain, segment: Segment) -> str:
    if not segment.sources:
        return f"{plural(segment.pixels, 'null pixel')}"
    gamma, own = segment.gamma or chain.gamma, f" of the chain's {chain.brightness:.0%}" * (chain.brightness != 1)
    facts = (
        f"{plural(segment.pixels, 'pixel')} from {segment.sources[0]}",
        segment.order or chain.chip.order,
        f"brightness {segment.brightness:.0%}{own}",
        f"gamma {gamma[0]:g}",
        segment.group > 1 and f"in groups of {segment.group}",
        segment.zigzag and f"zigzag {segment.zigzag}",
        segment.reverse and "reversed",
    )
    return f"{segment.name or 'unnamed'}: {', '.join(str(fact) for fact in facts if fact)}"
