"""Changes the text of a patch so that it says something else, and leaves every other character as it is.

Comments survive even where their lines go. A YAML library would lay the whole file out again.
"""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from bridge.patch.document import parse
from bridge.patch.flow import flow
from bridge.patch.outline import Entry, Node, Outline
from bridge.patch.problems import PatchError, Place

REMOVED = object()  # in place of an item of a list
_UNSAFE = "the patch is laid out in a way that cannot be changed safely; use the text editor"


class EditError(Exception):
    """The file is written in a way that cannot be changed safely."""


@dataclass
class Inserted:
    """A new item in the middle of a list. The others are matched to the old ones in order."""

    value: Any


class _Splice(NamedTuple):
    start: int
    end: int
    text: str


class _Step(NamedTuple):
    entry: Entry
    old: Any
    new: Any
    added: list[tuple[str | None, Any]]  # after it


def read(text: str) -> dict[str, Any]:
    """What the text says, as plain data to change. No two places share an object, though aliases did."""
    data: dict[str, Any] = Outline(text).root.data()
    return data


def _plain(value: Any, as_text: bool = False) -> Any:
    if isinstance(value, Inserted):
        return _plain(value.value, as_text)
    if isinstance(value, dict):
        return {key: _plain(item, as_text) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item, as_text) for item in value if item is not REMOVED]
    return json.dumps(value) if as_text and isinstance(value, int | float) else value


def rewritten(text: str, wanted: dict[str, Any], keep_aliases: bool = False) -> str:
    """Raises EditError.

    An alias is written out if its anchor would change, so that the text says exactly what is wanted. With
    `keep_aliases` it follows its anchor instead, and is written out only if that would go.
    """
    with contextlib.suppress(PatchError, ValueError):
        edit = _Edit(text, keep_aliases)
        splices = list(edit.change(edit.outline.root, edit.data, wanted))
        while frozen := list(edit.aliases_into(splices)):
            edit = _Edit(text := _spliced(text, frozen), keep_aliases)
            splices = list(edit.change(edit.outline.root, edit.data, wanted))
        document = parse(text := _spliced(text, splices), "patch")
        is_exact = document.data == _plain(wanted, as_text=True)
        if not document.problems and (is_exact or (keep_aliases and edit.outline.aliases)):
            return text
    raise EditError(_UNSAFE)


def renamed(text: str, place: Place, name: str) -> str:
    parent, at = Outline(text).find(place)
    entry = (parent.entries or [])[at]
    return _checked(_spliced(text, [_Splice(entry.start, entry.key_end, flow(name))]))


def raised(text: str, place: Place) -> str:
    """The entry changes places with the one above it. Each takes along its comments, those just above it too."""
    outline = Outline(text)
    parent, at = outline.find(place)
    if at < 1:
        raise EditError("it is the first already")
    spans = []
    for entry in (parent.entries or [])[at - 1 : at + 1]:
        start, end = entry.start, entry.value.end
        if not parent.is_flow:
            start, end = start - outline.column(start), outline.line_end(end)
            while start and text[(above := text.rfind("\n", 0, start - 1) + 1) : start].lstrip().startswith("#"):
                start = above
        spans.append((start, end))
    swapped = [_Splice(*span, text[slice(*other)]) for span, other in zip(spans, spans[::-1], strict=True)]
    return _checked(
        _spliced(text, swapped), "one uses an anchor of the other, which must come first; use the text editor"
    )


def _checked(text: str, fault: str = _UNSAFE) -> str:
    with contextlib.suppress(PatchError):
        if not parse(text, "patch").problems:
            return text
    raise EditError(fault)


def _spliced(text: str, splices: list[_Splice]) -> str:
    parts, at = [], 0
    for splice in sorted(splices, key=lambda splice: splice[:2]):
        parts += [text[at : splice.start], splice.text]
        at = splice.end
    return "".join([*parts, text[at:]])


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict) for item in value)


def _written(key: str | None, value: Any, column: int, is_flow: bool) -> str:
    """One entry. A list of mappings gets a line for each."""
    value, line = _plain(value), "\n" + " " * (column + 2)
    if key is not None and _is_table(value):
        rows = [_written(None, item, column + 2, is_flow) for item in value]
        return f"{flow(key)}: [{line}{f',{line}'.join(rows)}]" if is_flow else line.join([f"{flow(key)}:", *rows])
    if key is not None:
        return f"{flow(key)}: {flow(value)}"
    if not is_flow and isinstance(value, dict) and any(map(_is_table, value.values())):
        return "- " + line.join(_written(*pair, column + 2, is_flow) for pair in value.items())
    return "- " * (not is_flow) + flow(value)


class _Edit:
    def __init__(self, text: str, keep_aliases: bool) -> None:
        self.outline, self._text, self._keep_aliases = Outline(text), text, keep_aliases
        self.data = self.outline.root.data()

    def aliases_into(self, splices: list[_Splice]) -> Iterator[_Splice]:
        """Writes out each alias whose anchor would change or go."""
        for alias in self.outline.aliases:
            anchor = alias.alias_of
            assert anchor
            end = anchor.end if anchor.is_flow or anchor.entries is None else self.outline.line_end(anchor.end)
            touching = [splice for splice in splices if splice.start <= end and splice.end >= anchor.start]
            if self._keep_aliases:
                touching = [
                    s for s in touching if s.start <= anchor.start < s.end and f"&{anchor.anchor}" not in s.text
                ]
            if touching:
                yield _Splice(alias.start, alias.end, flow(anchor.data()))

    def change(self, node: Node, old: Any, new: Any) -> Iterator[_Splice]:
        assert node.entries is not None
        plan = self._plan_mapping(node, old, new) if isinstance(new, dict) else self._plan_list(node, old, new)
        column = self.outline.column(node.entries[0].start)
        stays: list[Entry] = []
        for entry, before, after, added in plan:
            if after is REMOVED:
                yield self._removal(node, entry, bool(stays), column)
            else:
                yield from self._change_entry(node, entry, before, after, column)
                stays.append(entry)
            for key, value in added:
                yield self._insertion(node, entry, _written(key, value, column, node.is_flow), bool(stays), column)
                stays.append(entry)

    def _plan_mapping(self, node: Node, old: dict[str, Any], new: dict[str, Any]) -> list[_Step]:
        entries = node.entries or []
        own = {entry.key for entry in entries}
        inherited = node.inherited().keys()
        # An inherited key cannot be taken away, so then the others are written out.
        inherits = inherited <= new.keys()
        added: list[tuple[str | None, Any]] = [
            (key, value)
            for key, value in new.items()
            if key not in own and not (inherits and key in old and old[key] == _plain(value, as_text=True))
        ]
        steps = [
            _Step(entry, None, None if inherits else REMOVED, [])
            if entry.key == "<<"
            else _Step(entry, old[str(entry.key)], new.get(str(entry.key), REMOVED), [])
            for entry in entries
        ]
        steps[-1].added.extend(added)
        return steps

    def _plan_list(self, node: Node, old: list[Any], new: list[Any]) -> list[_Step]:
        steps: list[_Step] = []
        unmatched = list(zip(node.entries or [], old, strict=True))[::-1]
        for item in new:
            if steps and (isinstance(item, Inserted) or not unmatched):
                steps[-1].added.append((None, item))
            else:
                steps.append(_Step(*unmatched.pop(), item, []))
        return steps + [_Step(entry, before, REMOVED, []) for entry, before in reversed(unmatched)]

    def _change_entry(self, parent: Node, entry: Entry, old: Any, new: Any, column: int) -> Iterator[_Splice]:
        node = entry.value
        if old == _plain(new, as_text=True):
            return
        if node.entries and isinstance(new, type(old)) and _plain(new):
            yield from self.change(node, old, new)
        elif node.alias_of and isinstance(old, dict) and isinstance(new, dict) and old.keys() <= new.keys():
            own = {key: value for key, value in new.items() if key not in old or old[key] != _plain(value, True)}
            yield _Splice(node.start, node.end, f"{{<<: {self._text[node.start : node.end]}, {flow(_plain(own))[1:]}")
        elif node.entries is None and node.end > node.start and not _is_table(new):
            yield _Splice(node.start, node.end, f"&{node.anchor} " * bool(node.anchor) + flow(_plain(new)))
        else:
            end = node.end if parent.is_flow else self.outline.line_end(node.end)
            kept = "".join(f"{comment}\n{' ' * column}" for comment in self.outline.comments(entry.start, end))
            yield _Splice(entry.start, end, kept + _written(entry.key, new, column, parent.is_flow))

    def _removal(self, parent: Node, entry: Entry, follows_one: bool, column: int) -> _Splice:
        entries, start, end = parent.entries or [], entry.start, entry.value.end
        at, line = entries.index(entry), "\n" + " " * column
        if parent.is_flow:  # with one of the commas beside it
            start = entries[at - 1].value.end if follows_one else start
            end = entries[at + 1].start if not follows_one and at + 1 < len(entries) else end
            return _Splice(start, end, "".join(f" {comment}{line}" for comment in self.outline.comments(start, end)))
        end = self.outline.line_end(end)
        comments = list(self.outline.comments(start, end))
        if start == column or self._text[start - column : start].strip():  # it opens the file, or follows a dash
            is_left_bare = not comments and self._text[start - 1 : start] == " "
            return _Splice(start - is_left_bare, end, line.join(comments))
        return _Splice(start - column - 1, end, "".join(line + comment for comment in comments))

    def _insertion(self, parent: Node, after: Entry, written: str, follows_one: bool, column: int) -> _Splice:
        line = "\n" + " " * column
        if not parent.is_flow:
            return _Splice(end := self.outline.line_end(after.value.end), end, line + written)
        gap = line if "\n" in self._text[parent.start : parent.end] else " "
        return _Splice(after.value.end, after.value.end, f",{gap}" * follows_one + written)
