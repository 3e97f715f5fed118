"""Reads a show's XML, within limits."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from bridge.convert.xlights import ShowError
from bridge.text import decode, guessed_line, quoted

MAX_BYTES = 64 << 20
MAX_ELEMENTS = 500_000
MAX_DEPTH = 50
MAX_NUMBER = 2**31


class _LimitedBuilder(TreeBuilder):
    _elements = _depth = 0

    def start(self, tag: str, attributes: dict[str, str]) -> Element:
        self._elements += 1
        self._depth += 1
        if self._elements > MAX_ELEMENTS or self._depth > MAX_DEPTH:
            raise ParseError(f"over the limit of {MAX_ELEMENTS:,} elements, or of {MAX_DEPTH} levels")
        return super().start(tag, attributes)

    def end(self, tag: str) -> Element:
        self._depth -= 1
        return super().end(tag)


def read(folder: Path, name: str, root_tag: str, doubts: list[str]) -> Element:
    try:
        path = next((file for file in sorted(folder.iterdir(), reverse=True) if file.name.lower() == name), None)
        if path is None or not path.is_file():
            raise ShowError(f"{folder} has no {name}; give the folder that xLights calls the show directory")
        if path.stat().st_size > MAX_BYTES:
            raise ShowError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB")
        raw = path.read_bytes()
        if line := guessed_line(raw):
            doubts.append(f"{path.name} is not UTF-8, from line {line}: names in other alphabets may be garbled")
        return parse(raw, str(path), root_tag)
    except OSError as error:
        raise ShowError(f"cannot read {error.filename}: {error.strerror}") from None


def parse(raw: bytes, file: str, root_tag: str) -> Element:
    parser = DefusedXMLParser(target=_LimitedBuilder())
    try:
        parser.feed(decode(raw).lstrip())
        root: Element = parser.close()
    except DefusedXmlException:
        raise ShowError(f"{file} defines XML entities, which xLights never does; they are not expanded") from None
    except (ParseError, UnicodeError) as error:
        raise ShowError(f"{file} is damaged ({error}); xLights keeps copies in the show's Backup folder") from None
    if root.tag != root_tag:
        raise ShowError(f"{file} is not what xLights writes: it starts with {quoted(root.tag)}, not '{root_tag}'")
    return root


def text(element: Element, *names: str, default: str = "") -> str:
    """The first of the attributes that has a value."""
    return next((value for name in names if (value := element.get(name, "").strip())), default)


def whole_number(value: str, what: str) -> int:
    if not re.fullmatch(r"\+?[0-9]{1,10}", value.strip()) or int(value) > MAX_NUMBER:
        raise ShowError(f"{what} is {quoted(value)}, not a whole number from 0 to {MAX_NUMBER}")
    return int(value)


def number(element: Element, *names: str, default: int) -> int:
    return whole_number(text(element, *names, default=str(default)), "/".join(names))


def flag(element: Element, *names: str) -> bool:
    return text(element, *names).lower() in ("1", "true", "yes")
