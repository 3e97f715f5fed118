"""Values as YAML on one line."""

import json
import re
from typing import Any

from bridge.text import printable

_DEEPEST = 5


class Bare(str):
    """Text that stood without quotes, and can again."""

    __slots__ = ()


def flow(value: Any, depth: int = 0) -> str:
    """Text is quoted unless no reader could take it for anything else."""
    if depth > _DEEPEST:
        raise ValueError("nested too deeply")
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(item, depth + 1)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(flow(item, depth + 1) for item in value) + "]"
    if not isinstance(value, str):
        return json.dumps(value)
    if isinstance(value, Bare) and re.fullmatch(r"[\w.-]*\w", value):
        return value
    plain = re.fullmatch(r"[A-Za-z/][\w./-]*", value, re.ASCII) and not re.fullmatch(
        r"(?i)y|n|yes|no|on|off|true|false|null", value
    )
    return value if plain else json.dumps(printable(value), ensure_ascii=False)
