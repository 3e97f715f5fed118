"""Recognises what earlier releases wrote in config.txt. They appended `[all]` and their lines, with no mark."""

import re
from collections.abc import Sequence

from bridge.outputs.own_lines import SET_ASIDE, SHAPES, blocks, ends_unfiltered, marked

_DPI = (
    r"dtoverlay=vc4-kms-dpi-generic,rgb888,clock-frequency=38400000\n"
    r"(?:dtparam=hactive=1920,hfp=0,hsync=1,hbp=0\n)?(?:dtparam=vactive=997,vfp=1,vsync=1,vbp=1\n)?"
)
_APPENDED = re.compile(
    rf"(?<=\n)\[all\]\n(?:(?P<dpi>(?:dtoverlay=vc4-kms-v3d\n)?{_DPI})"
    r"|(?P<off>(?:dtparam=(?:spi|i2c|i2c1|i2c_arm|i2s|uart0|uart0_console)=off"
    r"|(?:enable_uart|uart_2ndstage|enable_dpi_lcd)=0)\n)"
    r"|(?P<clock>core_freq=(?P<mhz>\d+)\ncore_freq_min=(?P=mhz)\n)"
    rf"|(?P<pi5>{SHAPES['pi5']}\n)|(?P<spi>(?:{SHAPES['spi']})\n))"
)
_ANY_OF_OURS = re.compile("|".join([r"\[\w+\]", *SHAPES.values()]))


def with_marks(text: str, backups: Sequence[str]) -> str:
    """`backups` are the copies that `doctor --fix` kept, the oldest first."""
    whole = text if text.endswith("\n") else text + "\n"
    has_dpi = any(_is_unmarked(found) for found in re.finditer(f"^{_DPI}", whole, re.MULTILINE))

    def mark(found: re.Match[str]) -> str:
        kind, before = found.lastgroup or "", whole[: found.start()]
        # The stock file ends with `[all]`, so a user's line often follows one. Ours mostly follows a needless one.
        # Many installers turn SPI on in just our way, so for that only a backup will do.
        is_ours = _was_appended(before, backups) or (kind != "spi" and ends_unfiltered(before))
        if not is_ours or not _is_unmarked(found) or (kind == "off" and not has_dpi):
            return found[0]
        return marked("dpi" if kind == "off" else kind, found[0])

    def mark_overlay(found: re.Match[str]) -> str:
        """Nothing but pixels has this mode, so it is ours even where it was copied from the manual."""
        return marked("dpi", found[0]) if _is_unmarked(found) else found[0]

    new = re.sub(f"^{_DPI}", mark_overlay, _APPENDED.sub(mark, whole), flags=re.MULTILINE)
    new = _with_overlays_set_aside(new, backups) if has_dpi else new
    return text if new == whole else new


def _is_unmarked(found: re.Match[str]) -> bool:
    return not any(block.start <= found.start() < block.end for block in blocks(found.string))


def _was_appended(before: str, backups: Sequence[str]) -> bool:
    """Whether this is a backup, followed by nothing but lines such as ours."""

    def kept_lines(text: str) -> list[str]:
        lines = map(str.strip, text.splitlines())
        return [line for line in lines if line and not line.startswith(("#", "dtoverlay"))]  # we edited overlays

    lines = kept_lines(before)
    return any(
        lines[: len(old)] == old and all(map(_ANY_OF_OURS.fullmatch, lines[len(old) :]))
        for old in map(kept_lines, backups)
    )


def _with_overlays_set_aside(text: str, backups: Sequence[str]) -> str:
    """Those that were on until DPI came, and got a bare `#`. Another DPI overlay stays off."""
    old = next((each for each in reversed(backups) if not re.search(f"^{_DPI}", each, re.MULTILINE)), "").splitlines()

    def mark(found: re.Match[str]) -> str:
        return SET_ASIDE + found[1] if found[1] in old and found[0] not in old and "dpi" not in found[1] else found[0]

    return re.sub(r"^#([ \t]*dtoverlay\b.*)", mark, text, flags=re.MULTILINE)
