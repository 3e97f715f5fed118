"""The marks around what `doctor --fix` writes in config.txt, by which it can take that back."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

MARK = "# pixelbridge:"
END = f"{MARK} end"
SET_ASIDE = f"{MARK} off for dpi: "  # before a line of the user's

# What each owner writes. Any other line between the marks is the user's.
SHAPES = {
    "spi": r"dtparam=spi=on|dtoverlay=spi\d+-1cs",
    "clock": r"core_freq(?:_min)?=\d+",
    "pi5": r"dtoverlay=ws2812-pio,gpio=\d+,num_leds=\d+,brightness=0(?:,rgbw)?(?:,dev_name=[\w.-]+)?",
    "dpi": r"dtoverlay=vc4-kms-v3d|dtoverlay=vc4-kms-dpi-generic,rgb888,clock-frequency=\d+|dtparam=[hv]active=.*"
    r"|dtparam=\w+=off|(?:enable_uart|uart_2ndstage|enable_dpi_lcd)=0",
}
_BLOCK = re.compile(rf"^{MARK} for ({'|'.join(SHAPES)}) *\n((?:(?!{MARK} (?:for|end)).*\n)*){END} *$\n?", re.MULTILINE)


class Block(NamedTuple):
    owner: str
    body: list[str]
    start: int
    end: int

    @property
    def lines(self) -> list[str]:
        return [line.strip() for line in self.body if re.fullmatch(SHAPES[self.owner], line.strip())]

    @property
    def section(self) -> str:
        return next((name for name in sections("\n".join(self.body)) if name != "all"), "all")


def sections(text: str) -> list[str]:
    return [name.strip().lower() for name in re.findall(r"^[ \t]*\[(.*?)\]", text, re.MULTILINE)]


def ends_unfiltered(text: str) -> bool:
    return sections(text)[-1:] in ([], ["all"])


def blocks(text: str) -> Iterator[Block]:
    return (Block(found[1], found[2].splitlines(), *found.span()) for found in _BLOCK.finditer(text))


def marked(owner: str, body: str) -> str:
    return f"{MARK} for {owner}\n{body}{END}\n"


def addition(lines: Sequence[str], owner: str | None, section: str = "all") -> str:
    """To go at the end of the file. Filters of different kinds add up, so it first clears any that is in force."""
    body = "\n".join(["[all]", *(lines if section == "all" else [f"[{section}]", *lines, "[all]"]), ""])
    return "\n" + (marked(owner, body) if owner else body)


def without(text: str, is_unwanted: Callable[[Block], bool]) -> str:
    for block in reversed([block for block in blocks(text) if is_unwanted(block)]):
        text = _cut(text[: block.start], block, text[block.end :])
    return text


def _cut(before: str, block: Block, after: str) -> str:
    rest = [line for line in block.body if line.strip() not in block.lines]
    if not rest or any(line.strip() and not line.startswith("[") for line in rest):
        return before + "".join(f"{line}\n" for line in rest) + after
    following = re.search(r"^[ \t]*([^#\s].*)", after, re.MULTILINE)
    if following and following[1].strip() != "[all]" and not ends_unfiltered(before):
        return f"{before}[all]\n{after}"  # the lines below have come to rely on it
    joins_lines = not before.endswith("\n\n") and after[:1] not in ("", "\n")
    return (before if joins_lines else before.removesuffix("\n")) + after


def set_aside(text: str) -> list[str]:
    return re.findall(rf"^{SET_ASIDE}(.*)", text, re.MULTILINE)


def put_back(text: str) -> str:
    return re.sub(rf"^{SET_ASIDE}", "", text, flags=re.MULTILINE)
