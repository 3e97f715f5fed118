"""Single changes to a patch, as a form or a finding makes them. An anchor that changes takes its aliases along."""

import itertools
import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from bridge.patch import editing
from bridge.patch.editing import EditError
from bridge.patch.flow import Bare
from bridge.patch.outline import Outline
from bridge.patch.problems import Place
from bridge.text import quoted

Action = Literal["set", "add", "remove", "rename", "raise"]
_NAMED_BY = {"outputs": "output", "supplies": "supply", "chips": "chip"}


class Change(NamedTuple):
    place: Place
    value: Any = None  # for `rename`, the new name
    action: Action = "set"  # `add` appends to a list, or refuses a name that is taken; `raise` swaps with the one above


def changed(text: str, changes: Sequence[Change]) -> str:
    """Raises EditError."""
    try:
        for is_layout, group in _runs(changes):
            text = _laid_out(text, group[0]) if is_layout else _with_values(text, group)
    except (LookupError, TypeError, AttributeError):
        raise EditError("the patch has no such place; load the page again") from None
    return text


def repaired(text: str, changes: Sequence[Change]) -> str:
    """Anchors are changed first, so that an alias which needs the same change stays an alias."""
    outline = Outline(text)
    return changed(changed(text, [change for change in changes if outline.is_written(change.place[:-1])]), changes)


def _runs(changes: Sequence[Change]) -> list[tuple[bool, list[Change]]]:
    runs: list[tuple[bool, list[Change]]] = []
    for change in changes:
        is_layout = change.action in ("rename", "raise")
        if is_layout or not runs or runs[-1][0]:
            runs.append((is_layout, []))
        runs[-1][1].append(change)
    return runs


def _with_values(text: str, changes: Sequence[Change]) -> str:
    data = editing.read(text)
    for place, value, action in changes:
        parent, key = _parent(data, place), place[-1]
        if action == "remove":
            _require_spare(data, place)
        if action == "remove" and isinstance(parent, list):
            parent[int(key)] = editing.REMOVED
        elif action == "remove":
            parent.pop(key, None)
        elif action == "add" and isinstance(parent, list):
            parent.append(as_written(value))
        elif action == "add" and key in parent:
            raise EditError(f"the name {quoted(key)} is taken; choose another")
        else:
            parent[key] = as_written(value)
    return editing.rewritten(text, data, keep_aliases=True)


def _users(data: Any, section: str, name: object) -> list[tuple[Any, Any]]:
    """The chains and segments that name an output, supply or chip, each with its chain."""
    chains = (chain for chain in data["chains"] if chain is not editing.REMOVED)
    parts = ((chain, part) for chain in chains for part in (chain, *(chain.get("segments") or ())))
    return [(chain, part) for chain, part in parts if isinstance(part, dict) and part.get(_NAMED_BY[section]) == name]


def _require_spare(data: Any, place: Place) -> None:
    if place == ("chains", 0) and len(data["chains"]) == 1:
        raise EditError("it is the only chain; add another first")
    if len(place) == 2 and place[0] in _NAMED_BY and (users := _users(data, str(place[0]), place[1])):
        others = f" and {len(users) - 1} more" * (len(users) > 1)
        raise EditError(f"it is in use by the chain {quoted(users[0][0].get('name'))}{others}; change that first")


def _parent(data: Any, place: Place) -> Any:
    for part, following in itertools.pairwise(place):
        if isinstance(data, dict) and data.get(part) is None:
            data[part] = [] if isinstance(following, int) else {}
        data = data[part]
        if isinstance(data, list) and isinstance(following, str):  # a list of one stands for its item
            data = data[0]
    return data


def as_written(value: Any) -> Any:
    """A form gives numbers as text."""
    if isinstance(value, dict):
        return {key: as_written(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_written(item) for item in value]
    return Bare(value) if isinstance(value, str) and re.fullmatch(r"-?\d[\d.]*|true|false", value) else value


def _laid_out(text: str, change: Change) -> str:
    if change.action == "raise":
        return editing.raised(text, change.place)
    section, name = change.place
    if change.value in editing.read(text)[str(section)]:
        raise EditError(f"the name {quoted(change.value)} is taken; choose another")
    data = editing.read(text := editing.renamed(text, change.place, str(change.value)))
    for _, user in _users(data, str(section), name):
        user[_NAMED_BY[str(section)]] = change.value
    return editing.rewritten(text, data, keep_aliases=True)
