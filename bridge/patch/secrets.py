"""Keeps the token and the MQTT password out of messages."""

import re
from dataclasses import replace
from functools import lru_cache

from bridge.patch.model import Web
from bridge.patch.problems import Problem
from bridge.patch.unattended import Mqtt

# A token is one word, but a password may run to the end of its line.
_MENTION = re.compile(r"toke?n[\"']?\s*[:=]\s*(\S+)|\bpas+(?:w(?:or)?d)?[\"']?\s*[:=]\s*(.+)", re.IGNORECASE)
_QUOTED = re.compile(r"'.*'")
_OWN_KEYS = ("web", "mqtt", *Web.model_fields, *Mqtt.model_fields)
_SHORTEST_PIECE, _SHORTEST_TOKEN = 4, 8
_WITHHELD = "..."


def may_hold_secret(text: str) -> bool:
    return bool(_MENTION.search(text))


@lru_cache(maxsize=2)
def _pieces(text: str) -> frozenset[str]:
    """A typo can cut a token at any punctuation, and make it a key, which is read in lower case."""
    words = (word for run in _MENTION.findall(text)[:100] for word in re.split(r"[\W_]+", "".join(run).lower()))
    return frozenset(word for word in words if len(word) >= _SHORTEST_PIECE)


def concealed(problem: Problem, text: str) -> Problem:
    """Without what could be a secret: anything that follows its key, and any long text of the user's beside it."""
    is_beside = problem.place[:1] in (("web",), ("mqtt",))

    def shown(words: str) -> str:
        if not (
            any(piece in words.lower() for piece in _pieces(text)) or (is_beside and len(words) >= _SHORTEST_TOKEN)
        ):
            return words
        key = next((key for key in ("token:", "password:") if words.lower().startswith(key)), "")
        return key + _WITHHELD

    place = tuple(shown(part) if isinstance(part, str) and part not in _OWN_KEYS else part for part in problem.place)
    message = _QUOTED.sub(lambda found: f"'{shown(found[0][1:-1])}'", problem.message)
    return replace(problem, place=place, message=message)
