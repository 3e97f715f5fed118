"""Where each value of a patch stands in its text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from bridge.patch.document import LOADER, key_as_read, scalar_as_read
from bridge.patch.flow import Bare
from bridge.patch.problems import Place


@dataclass(eq=False)
class Node:
    start: int
    end: int
    is_flow: bool = False
    entries: list["Entry"] | None = None  # of a mapping or a list
    anchor: str | None = None
    alias_of: "Node | None" = None
    value: Any = None  # a scalar's; or an empty mapping or list

    def data(self) -> Any:
        if self.alias_of:
            return self.alias_of.data()
        if isinstance(self.value, dict):
            return self.inherited() | {e.key: e.value.data() for e in self.entries or () if e.key != "<<"}
        return self.value if self.entries is None else [entry.value.data() for entry in self.entries]

    def inherited(self) -> dict[str, Any]:
        merged = (entry.value.data() for entry in self.entries or () if entry.key == "<<")
        parents = [parent for value in merged for parent in (value if isinstance(value, list) else [value])]
        return {key: value for parent in reversed(parents) for key, value in parent.items()}


@dataclass(eq=False)
class Entry:
    """A key with its value, or an item of a list."""

    key: str | None
    start: int
    value: Node
    key_end: int = 0


@dataclass
class Outline:
    text: str
    aliases: list[Node] = field(default_factory=list)
    _anchors: dict[str, Node] = field(default_factory=dict)
    _scalars: list[tuple[int, int]] = field(default_factory=list)

    def __post_init__(self) -> None:
        """The text must be one that `parse` takes."""
        self._lines = [0, *(found.end() for found in re.finditer("[\n\u2028\u2029]", self.text)), len(self.text)]
        self._events = yaml.parse(self.text.replace("\xa0", " "), LOADER)
        self.root = self._node(next(e for e in self._events if isinstance(e, yaml.MappingStartEvent)), ())

    def _at(self, mark: Any) -> int:
        return int(self._lines[mark.line] + mark.column)

    def _node(self, event: Any, place: Place) -> Node:
        node = Node(self._at(event.start_mark), self._at(event.end_mark), bool(getattr(event, "flow_style", False)))
        if isinstance(event, yaml.AliasEvent):
            node.alias_of = self._anchors[str(event.anchor)]
            self.aliases.append(node)
            return node
        if isinstance(event, yaml.ScalarEvent):
            node.value = text if (text := scalar_as_read(event)) is None or event.style else Bare(text)
            node.end = node.start + len(self.text[node.start : node.end].rstrip())
            self._scalars.append((node.start, node.end))
        else:
            node.entries, node.value = [], {} if isinstance(event, yaml.MappingStartEvent) else []
            while not isinstance(inner := next(self._events), yaml.CollectionEndEvent):
                node.entries.append(self._entry(inner, node, place))
                node.end = node.entries[-1].value.end
            node.end = self._at(inner.end_mark) if node.is_flow else node.end
        if event.anchor:
            self._anchors[event.anchor], node.anchor = node, event.anchor
        return node

    def _entry(self, event: Any, parent: Node, place: Place) -> Entry:
        if isinstance(parent.value, dict):
            key, written = key_as_read(event.value, place), self._node(event, place)
            return Entry(key, written.start, self._node(next(self._events), (*place, key)), written.end)
        after = parent.entries[-1].value.end if parent.entries else parent.start
        value = self._node(event, (*place, 0))
        dash = None if parent.is_flow else re.compile(r"(?:\s|#.*|&\S+)*(-)").match(self.text, after)
        return Entry(None, dash.start(1) if dash else value.start, value)

    def find(self, place: Place) -> tuple[Node, int]:
        """The mapping or list that has this entry written in it, and its position there. Raises LookupError."""
        node = self.root
        for depth, part in enumerate(place, 1):
            entries = (node := node.alias_of or node).entries or []
            at = part if isinstance(part, int) else {entry.key: n for n, entry in enumerate(entries)}[part]
            parent, node = node, entries[at].value
            if depth == len(place):
                return parent, at
        raise LookupError(place)

    def is_written(self, place: Place) -> bool:
        """Whether the text has it there, not by an alias or a merge."""
        try:
            found = [self.find(place[:depth]) for depth in range(1, len(place) + 1)]
        except LookupError:
            return False
        return not any((parent.entries or [])[at].value.alias_of for parent, at in found)

    def column(self, at: int) -> int:
        return at - self.text.rfind("\n", 0, at) - 1

    def line_end(self, at: int) -> int:
        return end if (end := self.text.find("\n", at)) >= 0 else len(self.text)

    def comments(self, start: int, end: int) -> Iterator[str]:
        if "#" in self.text[start:end]:
            inside = [edge for first, last in self._scalars if start <= first < end for edge in (first, last)]
            edges = [start, *inside, end]
            for first, last in zip(edges[::2], edges[1::2], strict=True):
                yield from re.findall("#.*", self.text[first:last])
