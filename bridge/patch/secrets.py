"""Keeps the token out of messages."""

import re
from dataclasses import replace
from functools import lru_cache

from bridge.patch.problems import Problem

_MENTION = re.compile(r"toke?n[\"']?\s*[:=]\s*(\S+)", re.IGNORECASE)
_QUOTED = re.compile(r"'.*'")
_WEB_KEYS = ("web", "bind", "port", "token", "hosts")
_SHORTEST_PIECE, _SHORTEST_TOKEN = 4, 8
_WITHHELD = "..."


def may_hold_secret(text: str) -> bool:
    return bool(_MENTION.search(text))


@lru_cache(maxsize=2)
def _pieces(text: str) -> frozenset[str]:
    """A typo can cut a token at any punctuation, and make it a key, which is read in lower case."""
    words = (word for run in _MENTION.findall(text)[:100] for word in re.split(r"[\W_]+", run.lower()))
    return frozenset(word for word in words if len(word) >= _SHORTEST_PIECE)


def concealed(problem: Problem, text: str) -> Problem:
    """Without what could be the token: anything that follows `token:`, and any long text of the user's under `web`."""
    in_web = problem.place[:1] == ("web",)

    def shown(words: str) -> str:
        if not (any(piece in words.lower() for piece in _pieces(text)) or (in_web and len(words) >= _SHORTEST_TOKEN)):
            return words
        return f"token:{_WITHHELD}" if words.lower().startswith("token:") else _WITHHELD

    place = tuple(shown(part) if isinstance(part, str) and part not in _WEB_KEYS else part for part in problem.place)
    message = _QUOTED.sub(lambda found: f"'{shown(found[0][1:-1])}'", problem.message)
    return replace(problem, place=place, message=message)
