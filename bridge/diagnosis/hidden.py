"""Senders that hide the player with nothing but black, as a forgotten xLights does."""

from collections.abc import Iterator

from bridge.engine.loop import Engine
from bridge.findings import Finding
from bridge.merge.sender import Sender
from bridge.text import quoted

_LONG_ENOUGH = 10.0  # seconds; less may be a dark passage of the sender's own show
_MOST_NAMED = 3
_FIX = (
    "stop that sender's output (in xLights, turn Output To Lights off), "
    "or set `over_senders: true` under `player` to let the player win"
)


def findings(engine: Engine, now: float) -> Iterator[Finding]:
    hidden: dict[Sender, dict[str, None]] = {}
    for pipeline in engine.pipelines.values() if engine.player.frame else ():
        for lit, (read, since) in pipeline.picture.sources.blacked.items():
            for universe in read.signal.universes if now - since >= _LONG_ENOUGH else ():
                for row in universe.merger.winners:
                    hidden.setdefault(row.sender, {})[lit.chain.name] = None
    for sender, chains in hidden.items():
        names = ", ".join(map(quoted, list(chains)[:_MOST_NAMED]))
        names += f" and {len(chains) - _MOST_NAMED} more" * (len(chains) > _MOST_NAMED)
        message = f"{sender} sends nothing but black, which hides what the player plays on {names}"
        yield Finding("hidden_by_black", sender.key, message, _FIX, ("player",))
