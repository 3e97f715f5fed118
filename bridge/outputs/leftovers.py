"""What `doctor --fix` once changed for an output that the patch no longer has, or for another Pi."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from bridge.outputs import core_clock, own_lines
from bridge.outputs.base import Output
from bridge.outputs.boot import BootConfig
from bridge.outputs.built_in import BuiltInOutput
from bridge.outputs.command_line import CommandLine, named, replaced
from bridge.outputs.dpi.setup import GUARD_KEYS, GUARDS
from bridge.outputs.machine import Board, Machine
from bridge.outputs.overlays import Overlay, overlays
from bridge.outputs.own_lines import Block
from bridge.outputs.pi5 import Pi5Output, device_names
from bridge.outputs.pins import DPI_OVERLAYS
from bridge.outputs.remedies import Remedy, edit_file
from bridge.outputs.rpi_ws281x import AUDIO_OFF, BLACKLIST, RpiWs281xOutput
from bridge.outputs.spi import SpiOutput
from bridge.outputs.spi.setup import BUFSIZ_KEY, is_our_bufsiz
from bridge.patch import Problem

Outputs = Sequence[Output[Any]]

_ON_THE_HEADER = {"spi", "pi5", "rpi_ws281x"}
_USUAL_PINNED_MHZ = ("250", "500", "550")


def _backends(outputs: Outputs) -> set[str]:
    return {output.settings.backend for output in outputs}


def _is_guarded(words: Sequence[str]) -> bool:
    """One or two of them may well be the user's."""
    return set(GUARDS) <= set(words)


class Leftovers:
    def __init__(self, machine: Machine, board: Board, outputs: Outputs, served: Outputs | None) -> None:
        """`served` are the outputs of the service's patch, or None if that cannot be read.

        Trying another patch must not undo the service's settings, unless the two cannot share the header.
        """
        self._machine, self._board, self._boot = machine, board, BootConfig(machine)
        own = _backends(outputs)
        ousted = _ON_THE_HEADER if "dpi" in own else {"dpi"} if own & _ON_THE_HEADER else set()
        self._outputs = [*outputs, *(output for output in served or () if output.settings.backend not in ousted)]
        self._keeps_dpi = "dpi" in _backends(self._outputs) or (served is None and "dpi" not in ousted)
        # There is no telling what another package's backend relies on.
        is_unknown = served is None or not all(isinstance(output, BuiltInOutput) for output in self._outputs)
        self._keeps_the_rest = is_unknown and "dpi" not in own
        self._spi = [output for output in self._outputs if isinstance(output, SpiOutput)]

    def problems(self) -> Iterator[Problem]:
        """Each is looked for only when it is asked for, since mending one can uncover the next."""
        if not self._keeps_dpi:
            yield from self._dpi()
        yield from self._clock()
        if not self._keeps_the_rest:
            yield from self._buses()
            yield from self._leds()
            yield from self._bufsiz()
            yield from self._audio()

    def _blocks(self, owner: str, why: str, is_unwanted: Callable[[Block], bool], cost: str = "") -> Iterator[Problem]:
        boot = self._boot
        unwanted = [block for block in boot.own_blocks() if block.owner == owner and is_unwanted(block)]
        if lines := " and ".join(dict.fromkeys(line for block in unwanted for line in block.lines)):
            advice = f"run `sudoedit {boot.file}`, remove {lines} and reboot"
            remedy = Remedy(
                advice, lambda: boot.take_back(owner, is_unwanted), then="reboot", costs=(cost,) * bool(cost)
            )
            yield remedy.of((), f"{boot.file} still has {lines}, {why}")

    def _buses(self) -> Iterator[Problem]:
        needed = {output.setup.bus_line for output in self._spi}
        cost = "The SPI bus that the pixels had is turned off, also for anything else that has come to use it."
        why = "from an `spi` output that is gone"
        return self._blocks("spi", why, lambda block: not needed & set(block.lines), cost)

    def _leds(self) -> Iterator[Problem]:
        needed = {output.device_name for output in self._outputs if isinstance(output, Pi5Output)}

        def is_unwanted(block: Block) -> bool:
            return not needed.intersection(device_names([("dtoverlay", x.partition("=")[2]) for x in block.lines]))

        return self._blocks("pi5", "from a `pi5` output that is gone", is_unwanted)

    def _clock(self) -> Iterator[Problem]:
        boot, board = self._boot, self._board
        pulsed = [output for output in self._spi if output.chains[0].chip.pulses]
        suitable = {core_clock.to_pin(board, boot), *(output.settings.core_mhz for output in pulsed)}
        section = core_clock.SECTIONS.get(board)

        def suits(mhz: str) -> bool:
            return section is not None and int(mhz) in suitable

        def is_for_another_pi(block: Block) -> bool:
            if block.section == "all":
                return not all(suits(line.partition("=")[2]) for line in block.lines)
            return block.section != section

        yield from self._blocks("clock", f"which are for another Pi than this {board}", is_for_another_pi)
        if not pulsed and not self._keeps_the_rest:
            why = "from an `spi` output that is gone"
            yield from self._blocks("clock", why, lambda block: not is_for_another_pi(block))
        elif section:
            for block in boot.own_blocks():
                if block.owner == "clock" and block.section == "all" and not is_for_another_pi(block):
                    yield self._confining(block.lines, section)
        users = dict(boot.users_for_every_pi())
        if (
            (mhz := users.get("core_freq")) == users.get("core_freq_min")
            and mhz in _USUAL_PINNED_MHZ
            and not suits(mhz)
        ):
            message = f"{boot.file} pins the core clock of every Pi at {mhz} MHz, which is not usual for this {board}"
            keep = f", or put them under [{section or board}] if you mean them for this Pi"
            yield Problem((), message, f"remove core_freq={mhz} and core_freq_min={mhz} and reboot{keep}")

    def _confining(self, lines: Sequence[str], section: str) -> Problem:
        boot = self._boot

        def change(text: str) -> str:
            for block in reversed(list(own_lines.blocks(text))):
                if block.owner == "clock" and block.section == "all" and block.lines == list(lines):
                    # In place, so that a later line of the user's still has the last word.
                    new = own_lines.addition(lines, "clock", section).lstrip("\n")
                    others = "".join(f"{line}\n" for line in block.body if line.strip() not in ("[all]", *lines))
                    text = text[: block.start] + new + others + text[block.end :]
            return text

        advice = f"run `sudoedit {boot.file}`, and put [{section}] on the line above them and [all] on the line below"
        # Without the snapshot, a changed file is not believed until the next boot.
        remedy = replace(boot.editing(advice, change), then="" if boot.has_snapshot else "reboot")
        return remedy.of(
            (), f"{boot.file} has {' and '.join(lines)} for every Pi, which can keep another model from starting"
        )

    @property
    def _dpi_lines(self) -> list[str]:
        return [line for block in self._boot.own_blocks() if block.owner == "dpi" for line in block.lines]

    def _dpi(self) -> Iterator[Problem]:
        boot, command_line, guards = self._boot, CommandLine(self._machine), " ".join(GUARDS)
        steps = [f"remove {' and '.join(lines)} from {boot.file}"] if (lines := self._dpi_lines) else []
        if set_aside := own_lines.set_aside(boot.marked_text):
            steps.append(f"turn {' and '.join(set_aside)} on again in {boot.file}")
        if _is_guarded(command_line.coming) and not self._users_dpi_overlay():
            steps.append(f"remove {guards} from {command_line.file}")
        if steps:
            cost = "A patch with a `dpi` output no longer runs."
            remedy = Remedy(", then ".join(steps) + " and reboot", self._leave_dpi, then="reboot", costs=(cost,))
            yield remedy.of((), "the Pi is still set up for a `dpi` output that is gone")
        if _is_guarded(command_line.coming) and (name := self._users_dpi_overlay()):
            message = f"{command_line.file} keeps the screen dark, and must while the overlay {name} can reach pixels"
            fix = f"remove that overlay from {boot.file} or the file that it includes, and run `doctor --fix` again"
            yield Problem((), message, f"{fix}; if it is for a real display, remove {guards} yourself")

    def _dpi_overlays(self) -> list[Overlay]:
        """Under any section, since cmdline.txt goes with the card to any Pi."""
        return [overlay for overlay in overlays(self._boot.on_any_pi()) if DPI_OVERLAYS.match(overlay.name)]

    def _users_dpi_overlay(self) -> str | None:
        others = Counter(f"dtoverlay={overlay.text}" for overlay in self._dpi_overlays()) - Counter(self._dpi_lines)
        return next((overlay.name for overlay in self._dpi_overlays() if f"dtoverlay={overlay.text}" in others), None)

    def _leave_dpi(self) -> str:
        """The overlay first: if the power fails between the two, the pixels are still guarded."""
        done, command_line = [self._boot.take_back("dpi")], CommandLine(self._machine)
        if _is_guarded(command_line.coming) and not self._dpi_overlays():
            before = next((words for words in command_line.earlier if not _is_guarded(words)), [])
            done.append(command_line.edit(lambda text: replaced(text, GUARD_KEYS, named(GUARD_KEYS, before))))
        return "; ".join(filter(None, done))

    def _bufsiz(self) -> Iterator[Problem]:
        command_line, keys = CommandLine(self._machine), [BUFSIZ_KEY]
        ours = named(keys, command_line.coming)
        if self._spi or len(ours) != 1 or not is_our_bufsiz(ours[0]):
            return

        def others(words: list[str]) -> list[str]:
            return [word for word in words if not named([*keys, *GUARD_KEYS], [word])]

        # It has no mark, so it is ours only if a backup differs from the file in nothing else.
        alike = (named(keys, words) for words in command_line.earlier if others(words) == others(command_line.coming))
        if (before := next((words for words in alike if not any(map(is_our_bufsiz, words))), None)) is not None:
            advice = f"run `sudoedit {command_line.file}`, remove it and reboot"
            remedy = command_line.editing(advice, lambda text: replaced(text, keys, before))
            yield remedy.of((), f"{command_line.file} still has {ours[0]}, from an `spi` output that is gone")

    def _audio(self) -> Iterator[Problem]:
        path = self._machine.path(AUDIO_OFF)
        is_needed = any(isinstance(output, RpiWs281xOutput) and output.uses_pwm for output in self._outputs)
        if is_needed or BLACKLIST not in (lines := (self._machine.read(AUDIO_OFF) or "").splitlines()):
            return

        def remove() -> str | None:
            if set(lines) != {BLACKLIST}:
                return edit_file(path, lambda text: re.sub(rf"^{BLACKLIST}$\n?", "", text, flags=re.MULTILINE))
            path.unlink()
            return f"removed {path}, which had only {BLACKLIST}"

        remedy = Remedy(f"run `sudo sed -i '/^{BLACKLIST}$/d' {AUDIO_OFF}` and reboot", remove, then="reboot")
        yield remedy.of((), "analogue audio is still off, from an `rpi_ws281x` output that is gone")
