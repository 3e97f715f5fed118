"""The patch that set-up writes, and the drafts of it that run meanwhile."""

from typing import Any

from pydantic import BaseModel, Field

from bridge.chips import DEFAULT_CHIP
from bridge.patch.changes import as_written
from bridge.patch.flow import flow

CHAIN = "strip"
SAFE_BRIGHTNESS = 0.12
# Nobody sends this, so that no console can light the pixels before their supply is known.
_NO_SOURCE = {"protocol": "ddp", "id": 249, "channel": 2**31}


class Answers(BaseModel):
    name: str = "pixelbridge"
    output: dict[str, Any] = Field(default_factory=lambda: {"backend": "virtual"})
    chip: str = DEFAULT_CHIP
    order: str | None = None
    pixels: int = 50
    source: dict[str, Any] = Field(default_factory=lambda: {"protocol": "sacn", "universe": 1})
    max_amps: float | str | None = None
    xlights: bool = False


def draft(answers: Answers) -> str:
    """It hears every protocol, so that what is arriving can be offered."""
    chain = {"name": CHAIN, "output": "main", "chip": answers.chip, "pixels": answers.pixels, "source": _NO_SOURCE}
    chain |= {"brightness": SAFE_BRIGHTNESS} | ({"order": answers.order} if answers.order else {})
    keys = {
        "web": {"bind": "0.0.0.0"},
        "inputs": {"artnet": {}, "sacn": {}, "ddp": {"discovery": False}},
        "outputs": {"main": as_written(answers.output)},
        "chains": [chain],
    }
    return "".join(f"{key}: {flow(value)}\n" for key, value in keys.items())


def finished(answers: Answers) -> str:
    def optional(key: str, value: Any, example: Any, comment: str) -> str:
        return f"{'' if value else '# '}{key}: {flow(as_written(value or example))}  # {comment}"

    return f"""\
# A pixelbridge patch. The page edits it; `pixelbridge check` explains it.
version: 1
name: {flow(answers.name)}

# Anyone on the network can watch the page. Changes need the link that `pixelbridge link` prints.
web: {{bind: 0.0.0.0}}
{optional("xlights", answers.xlights and {"uploads": "ask"}, {"uploads": "ask"}, "takes xLights' Upload buttons")}

# Where the pixels are plugged in.
outputs:
  main: {flow(as_written(answers.output))}

# A chain is one data line.
chains:
  - name: {CHAIN}
    output: main
    chip: {flow(answers.chip)}  # `pixelbridge chips` lists the others
    pixels: {answers.pixels}
    {optional("order", answers.order, "GRB", "the order of the colours on the wire")}
    {optional("max_amps", answers.max_amps, 4, "an estimate, and no substitute for a fuse")}
    source: {flow(as_written(answers.source))}  # the channels that light it
    # gamma: 2.2
    # on_loss: fade  # hold (the default), blackout, fade or a colour
"""
