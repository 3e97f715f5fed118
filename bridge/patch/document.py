"""YAML text to plain data, with the line of every key.

Every scalar stays text until the model says what it is. That disarms YAML's own guesses:
`name: off` is a name and `universe: 010` is ten.
"""

import re
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import yaml

from bridge.patch.problems import PatchError, Place, Problem
from bridge.patch.secrets import concealed
from bridge.text import quoted

MAX_BYTES = 2 * 1024 * 1024
MAX_DEPTH = 20
MAX_VALUES = 300_000  # with aliases expanded

_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels", "check the brackets"
LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_NULLS = frozenset({"", "~", "null", "Null", "NULL"})
_PLAIN_TAGS = frozenset({None, "!", *(f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "bool"))})


class _Mapping(dict[str, Any]):
    lines: dict[str, int]


class _Sequence(list[Any]):
    lines: dict[int, int]


@dataclass
class Document:
    file: str
    text: str
    data: Any = None
    problems: list[Problem] = field(default_factory=list)

    def line(self, place: Place) -> int:
        """The line of `place`, or of the nearest thing around it that is in the file."""
        node, line = self.data, 1
        for part in place:
            if part in getattr(node, "lines", ()):
                node, line = node[part], node.lines[part]
            elif part != 0:  # a lone value may stand for a list of one
                break
        return line

    def is_of(self, text: str) -> bool:
        return text.replace("\xa0", " ") == self.text

    def locate(self, problem: Problem) -> Problem:
        """The problem as it may be shown."""
        return concealed(replace(problem, line=problem.line or self.line(problem.place)), self.text)


def parse(text: str, file: str) -> Document:
    """Raises PatchError where the text is not YAML; lesser faults go to the document's `problems`."""
    # Web pages and word processors put no-break spaces into pasted text.
    text = text.replace("\xa0", " ")
    document = Document(file, text)
    builder = _Builder(document)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        builder.fail(line, f"control character {quoted(control[0])}", "save the patch as plain UTF-8 text")
    try:
        builder.build()
    except yaml.MarkedYAMLError as error:
        builder.fail(*_explain(error, text))
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        builder.fail(1, f"not valid YAML: {error}", "save the patch as plain UTF-8 text")
    return document


def _explain(error: yaml.MarkedYAMLError, text: str) -> tuple[int, str, str]:
    lines = text.split("\n")
    at = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    if re.match(r" *\t", lines[at]):
        return at + 1, "a tab is used to indent", "YAML indents with spaces: replace each tab with two"
    if lines[at].startswith("```"):
        return at + 1, "a Markdown fence was pasted in with the patch", "remove the lines of backticks"
    if "nesting depth" in str(error.problem):  # libyaml reads ahead, and may meet its own limit first
        return at + 1, *_TOO_DEEP
    if error.context_mark and re.search(r": #[0-9a-fA-F]{6}", lines[min(error.context_mark.line, at)]):
        return error.context_mark.line + 1, "a bare # starts a comment", 'quote the colour: "#ff8800"'
    message = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark and error.context_mark.line != at:
        message += f" ({error.context} that starts on line {error.context_mark.line + 1})"
    return at + 1, message, "check the indentation, brackets and quotes, and put a space after each colon"


def key_as_read(written: str, place: Place) -> str:
    """Output, chip and supply names are the user's own; every other key is ours, in any case."""
    is_own_name = len(place) == 1 and place[0] in ("outputs", "chips", "supplies")
    return written if is_own_name else written.lower().replace("-", "_")


def scalar_as_read(event: yaml.ScalarEvent) -> str | None:
    return None if not event.style and event.value in _NULLS else event.value


class _Builder:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._events = yaml.parse(document.text, LOADER)
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, its size, its depth
        self._values = 0
        self._deepest = 0

    def fail(self, line: int, message: str, fix: str) -> NoReturn:
        problems = [*self._document.problems, Problem((), message, fix, line=line)]
        raise PatchError(self._document.file, map(self._document.locate, problems))

    def build(self) -> None:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self._events), ())
                if value is not None and self._document.data is not None:
                    self.fail(_line(event), "a second YAML document starts here", "remove this `---` line")
                if value is not None:
                    self._document.data = value

    def _value(self, event: Any, place: Place) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                fix = "define it with & further up, outside the value that uses it"
                self.fail(_line(event), f"unknown alias {quoted(event.anchor)}", fix)
            value, size, depth = self._anchors[event.anchor]
            self._count(event, size, len(place) + depth)
            return value
        if event.tag not in _PLAIN_TAGS:
            self.fail(_line(event), f"the tag {quoted(event.tag)} is not allowed", "remove or quote it")
        values_before, deepest_before, self._deepest = self._values, self._deepest, 0
        self._count(event, 1, len(place))
        if isinstance(event, yaml.ScalarEvent):
            self._count(event, len(event.value) // 100, len(place))
            value = scalar_as_read(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(place)
        else:
            value = self._mapping(place)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - values_before, self._deepest - len(place))
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _count(self, event: yaml.Event, size: int, depth: int) -> None:
        self._values += size
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            self.fail(_line(event), *_TOO_DEEP)
        if self._values > MAX_VALUES:
            message = f"more than the limit of {MAX_VALUES:,} values once aliases are expanded"
            self.fail(_line(event), message, "use `repeat` for like chains")

    def _sequence(self, place: Place) -> _Sequence:
        items = _Sequence()
        items.lines = {}
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.lines[len(items)] = _line(event)
            items.append(self._value(event, (*place, len(items))))
        return items

    def _mapping(self, place: Place) -> _Mapping:
        mapping = _Mapping()
        mapping.lines = {}
        inherited: list[Any] = []
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self.fail(_line(event), "a key must be a plain word", "quote a value that starts with {")
            key = key_as_read(event.value, place)
            value = self._value(next(self._events), (*place, key))
            if key == "<<":
                inherited += value if isinstance(value, list) else [value]
                if not all(isinstance(parent, _Mapping) for parent in inherited):
                    self.fail(_line(event), "`<<` takes keys and values", "write `<<: *name`")
            elif key in mapping:
                message = f"duplicate key, first given on line {mapping.lines[key]}"
                fix = "remove or rename one of them"
                self._document.problems.append(Problem((*place, key), message, fix, line=_line(event)))
            else:
                mapping[key], mapping.lines[key] = value, _line(event)
        for parent in inherited:
            for key in [key for key in parent if key not in mapping]:
                mapping[key], mapping.lines[key] = parent[key], parent.lines[key]
        return mapping


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1
