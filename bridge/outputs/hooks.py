"""The one way to the hooks that are not on the public `Output`."""

from typing import Any

from bridge.outputs.base import Output
from bridge.outputs.built_in import BuiltInOutput, Hooks
from bridge.outputs.legacy import ForeignHooks


def hooks_of(output: Output[Any]) -> Hooks:
    """Keep the result, rather than ask for each frame."""
    return output if isinstance(output, BuiltInOutput) else ForeignHooks(output)
