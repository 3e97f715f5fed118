"""Text that comes from people and from the network."""

import codecs
import difflib
import ipaddress
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TextIO

_JOINERS = "\u200c\u200d"  # invisible, but part of emoji and of several scripts

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, so that one stray in a UTF-8 file does not garble the rest."""
    assert isinstance(error, UnicodeDecodeError)
    strays = error.object[error.start : error.end]
    # The five that it leaves out are common in other code pages. Any letters will do, if they stay apart.
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(0x100 + byte) for byte in strays), error.end


STRAY_BYTES = "windows-1252-bytes"  # for `bytes.decode`
codecs.register_error(STRAY_BYTES, _as_windows_1252)


def _wide_encoding(raw: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:2].count(0) == 1:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return encoding


def decode(raw: bytes) -> str:
    """Read a file as editors save it, with LF line ends. Raises UnicodeDecodeError if it is no text."""
    encoding = _wide_encoding(raw)
    text = raw.decode(encoding) if encoding else raw.decode("utf-8", STRAY_BYTES)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def open_text(path: Path) -> TextIO:
    """As `decode`, for a file too large to hold. Reading it may raise UnicodeDecodeError."""
    with path.open("rb") as file:
        encoding = _wide_encoding(file.read(4))
    return path.open(encoding=encoding or "utf-8-sig", errors="strict" if encoding else STRAY_BYTES)


def guessed_line(raw: bytes) -> int | None:
    """The first line that `decode` has to guess at. A file does not say which code page it is in."""
    try:
        raw.decode(_wide_encoding(raw) or "utf-8")
    except UnicodeDecodeError as error:
        return len(raw[: error.start + 1].splitlines())
    return None


def printable(text: str) -> str:
    """Spell out control characters, so that text cannot steer a terminal or forge a log line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in _JOINERS else c.encode("unicode_escape").decode() for c in text)


def quoted(value: object, limit: int = 60) -> str:
    text = str(value)
    return f"'{printable(text[:limit])}{'...' if len(text) > limit else ''}'"


def squashed(name: str) -> str:
    """A name without case or punctuation: `Art-Net` and `artnet` are one."""
    return re.sub(r"[\s._/-]", "", unicodedata.normalize("NFKC", name).casefold())


def suggestion(wrong: str, choices: Iterable[str], other_words: Mapping[str, str] | None = None) -> str:
    """The likely fix for a word that is none of `choices`."""
    by_spelling = {squashed(choice): choice for choice in choices}
    words = {squashed(word): meant for word, meant in (other_words or {}).items() if meant in by_spelling.values()}
    words |= by_spelling
    if close := difflib.get_close_matches(squashed(wrong[:100]), words, n=1, cutoff=0.65):
        return f"did you mean {quoted(words[close[0]])}?"
    names = [printable(name) for name in by_spelling.values()]
    return "use one of: " + ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def runs(numbers: Iterable[int]) -> list[tuple[int, int]]:
    """The first and last of each run of consecutive numbers."""
    found: list[tuple[int, int]] = []
    for number in sorted(set(numbers)):
        if found and found[-1][1] == number - 1:
            found[-1] = found[-1][0], number
        else:
            found.append((number, number))
    return found


def ranges(numbers: Iterable[int], limit: int = 8) -> str:
    """1, 2, 3, 7 as `1-3, 7`."""
    words = [str(first) if first == last else f"{first}-{last}" for first, last in runs(numbers)]
    return ", ".join(words[:limit]) + (", ..." if len(words) > limit else "")


def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False


def can_draw(stream: TextIO) -> bool:
    """Whether it is a terminal that has block characters."""
    return stream.isatty() and "utf" in (stream.encoding or "").lower()
