"""Reads a whole patch. Each part is checked alone, so that one pass finds every error."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from bridge.chips import CHIPS, DEFAULT_CHIP, Chip, Pulses, Window
from bridge.patch.chains import UNIVERSES, ChainReader
from bridge.patch.document import MAX_BYTES, Document
from bridge.patch.fields import PROTOCOL_SPELLINGS, PROTOCOL_TITLES, Model
from bridge.patch.model import (
    FORMAT_VERSION,
    MAX_CHAINS,
    ChainEntry,
    ChipEntry,
    OutputSettings,
    PatchFile,
    Settings,
    Supply,
)
from bridge.patch.problems import PatchError, Place, Problem
from bridge.patch.rig import Chain, Channels, Patch
from bridge.patch.validation import salvage, unknown_key, validate
from bridge.text import decode, guessed_line, printable, quoted, squashed, suggestion

MAX_PIXELS = 1_000_000
MAX_SPANS = 32_768  # pieces of universes read by all segments together
MAX_OUTPUTS = 1024
MAX_PROBLEMS = 200

M = TypeVar("M", bound=Model)


def read_text(path: Path) -> str:
    return read_file(path)[0]


def read_file(path: Path) -> tuple[str, list[Problem]]:
    """The text, and a warning if it may have been misread."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
        if len(raw) <= MAX_BYTES:
            line, fix = guessed_line(raw), "save it as UTF-8"
            message = "the file is not UTF-8, and is read as Windows-1252, which garbles names in other alphabets"
            return decode(raw), [Problem((), message, fix, warning=True, line=line)] if line else []
        problem = Problem((), f"is larger than the limit of {MAX_BYTES >> 20} MiB", "is it really a patch?")
    except OSError as error:
        problem = _unreadable(path, error)
    except UnicodeDecodeError:
        problem = Problem((), "is not text in a known encoding", "save it as UTF-8")
    raise PatchError(str(path), [problem])


def _unreadable(path: Path, error: OSError) -> Problem:
    with contextlib.suppress(OSError):  # it is no link
        message = f"links to {path.readlink()}, which cannot be read: {error.strerror}"
        return Problem((), message, "check the link; the service sees neither home folders nor /tmp")
    if isinstance(error, FileNotFoundError):
        return Problem((), "no such file", "check the path, or write one with `pixelbridge init`")
    return Problem((), f"cannot be read: {error.strerror}", "use sudo" * isinstance(error, PermissionError))


def read_patch(document: Document, backends: Mapping[str, type[OutputSettings]]) -> tuple[Patch, list[Problem]]:
    """The parts of the patch that are valid, and what is wrong with the rest."""
    if not isinstance(document.data, dict):
        message = "is empty" if document.data is None else "is not a patch: it has no keys"
        raise PatchError(document.file, [Problem((), message, "see `pixelbridge init`", line=1)])
    reader = _Reader(document, backends)
    return reader.patch(), reader.problems


class _Reader:
    def __init__(self, document: Document, backends: Mapping[str, type[OutputSettings]]) -> None:
        self._document = document
        self._data: dict[str, Any] = document.data
        self._backends = backends
        self.problems = list(document.problems)

    def _error(self, place: Place, message: str, fix: str) -> None:
        self.problems.append(Problem(place, message, fix))

    def patch(self) -> Patch:
        settings = self._settings()
        supplies = {name: supply.max_amps for name, supply in self._validated("supplies", Supply)}
        outputs = dict(self._outputs())
        chains = tuple(self._chains())
        patch = Patch(
            settings=settings, outputs=outputs, supplies=supplies, chains=chains, trigger=self._trigger(settings),
            document=self._document,
        )  # fmt: skip
        self._check_budgets(patch)
        return patch

    def _trigger(self, settings: Settings) -> Channels | None:
        if not (trigger := settings.player and settings.player.trigger):
            return None
        place, protocol, universe = ("player", "trigger"), trigger.protocol, trigger.universe
        if protocol == "ddp":
            if universe is not None:
                self._error((*place, "universe"), "DDP has no universes", "remove it, and use `channel`")
            return Channels(protocol, 0, trigger.channel, 1, 0, "L", place)
        allowed = UNIVERSES[protocol]
        if universe is None:
            self._error((*place, "universe"), "is missing", f"add `universe: {allowed[0]}`")
        elif universe not in allowed:
            message = f"{PROTOCOL_TITLES[protocol]} has no universe {universe}"
            self._error((*place, "universe"), message, f"use {allowed[0]} to {allowed[-1]}")
        if trigger.channel > 512:
            self._error((*place, "channel"), f"{trigger.channel} is past the universe's 512 channels", "use 1 to 512")
        return Channels(protocol, universe or 0, trigger.channel, 1, 512, "L", place)

    def _settings(self) -> Settings:
        data = self._data
        known = list(PatchFile.model_fields)
        unknown = [key for key in data if key not in known and not key.startswith("x_")]
        self.problems += [unknown_key(key, known, ()) for key in unknown[:MAX_PROBLEMS]]
        if isinstance(inputs := data.get("inputs"), dict):
            for key in list(inputs):
                name = PROTOCOL_SPELLINGS.get(squashed(key), squashed(key))
                if name != key and name in ("artnet", "sacn", "ddp") and name not in inputs:
                    inputs[name], inputs.lines[name] = inputs.pop(key), inputs.lines.pop(key)  # type: ignore[attr-defined]
        given = {key: data[key] for key in Settings.model_fields if key in data}
        settings = validate(Settings, given, (), self.problems) or Settings()
        if settings.version != FORMAT_VERSION:
            fix = "upgrade pixelbridge" if settings.version > FORMAT_VERSION else "write `version: 1`"
            self._error(("version",), f"format {settings.version} is not known to this release", fix)
        return settings

    def _section(self, key: str) -> dict[str, Any]:
        section = self._data.get(key)
        return section if isinstance(section, dict) else {}

    def _entries(self, key: str) -> Iterator[tuple[str, Any]]:
        if not isinstance(self._data.get(key) or {}, dict):
            self._error((key,), "must give each entry a name", "write `name: {...}` lines, without `- `")
        if len(self._section(key)) > MAX_OUTPUTS:
            self._error((key,), f"has more than the limit of {MAX_OUTPUTS} entries", "split the rig")
            return
        for name, data in self._section(key).items():
            if printable(name) == name and 0 < len(name) <= 200:
                yield name, data
            else:
                self._error((key, name), "is not a usable name", "use up to 200 printable characters")

    def _validated(self, key: str, model: type[M]) -> Iterator[tuple[str, M]]:
        for name, data in self._entries(key):
            if entry := validate(model, data, (key, name), self.problems):
                yield name, entry

    def _outputs(self) -> Iterator[tuple[str, OutputSettings]]:
        if not self._data.get("outputs"):
            self._error(("outputs",), "is missing or empty", "add `outputs: {screen: {backend: virtual}}`")
        names = {squashed(name): name for name in self._backends}
        for name, data in self._entries("outputs"):
            place = ("outputs", name)
            written = data.get("backend") if isinstance(data, dict) else None
            if not isinstance(written, str):
                self._error(
                    (*place, "backend"),
                    "is missing",
                    "add `backend:` with one of " + ", ".join(self._backends),
                )
            elif (backend := names.get(squashed(written))) is None:
                self._error(
                    (*place, "backend"),
                    f"unknown backend {quoted(written)}",
                    suggestion(written, self._backends),
                )
            else:
                try:
                    model = self._backends[backend]
                except ImportError as error:
                    self._error((*place, "backend"), str(error), "reinstall the package that provides it")
                    continue
                if settings := validate(model, {**data, "backend": backend}, place, self.problems):
                    yield name, settings

    def _chips(self) -> dict[str, Chip]:
        chips = {squashed(name): chip for name, chip in CHIPS.items()}
        for name, entry in self._validated("chips", ChipEntry):
            windows = (entry.t0h, entry.t0l, entry.t1h, entry.t1l, entry.period)
            bits = entry.bits or (16 if entry.clocked == "hd108" else 8)
            if not self._chip_is_whole(entry, bits, ("chips", name)):
                continue
            # The patch's own chip wins, so a chip that a later release adds cannot change this patch.
            chips[squashed(name)] = Chip(
                name=name,
                order=entry.order,
                reset_us=entry.reset_us,
                pulses=None if entry.clocked else Pulses(*(Window(*window) for window in windows if window)),
                clocked=entry.clocked,
                bits=bits,
                ma_per_channel=entry.ma_per_channel,
                resting_ma=entry.resting_ma,
                datasheet="this patch",
            )
        return chips

    def _chip_is_whole(self, entry: ChipEntry, bits: int, place: Place) -> bool:
        before = len(self.problems)
        for key in ("t0h", "t0l", "t1h", "t1l", "period"):
            if entry.clocked and getattr(entry, key):
                self._error((*place, key), "a clocked chip has no pulse windows", "remove it, or `clocked`")
            elif not (entry.clocked or getattr(entry, key) or key == "period"):
                self._error((*place, key), "is missing", f"add `{key}: [shortest, longest]`")
        if entry.t0h and entry.t1h and entry.t0h[1] >= entry.t1h[1]:
            self._error((*place, "t1h"), "a one must be high for longer than a zero", "check t0h and t1h")
        fixed = CHIPS[entry.clocked] if entry.clocked and entry.clocked != "ws2801" else None
        if fixed and (bits, len(entry.order)) != (fixed.bits, len(fixed.order)):
            message = f"{entry.clocked} frames carry three levels of {fixed.bits} bits"
            self._error((*place, "clocked"), message, "check `bits` and `order`")
        return len(self.problems) == before

    def _chains(self) -> Iterator[Chain]:
        chips, entries = self._chips(), self._data.get("chains")
        if not entries or not isinstance(entries, list):
            message = "must be a list" if entries else "is missing or empty"
            self._error(("chains",), message, "start each chain with `- name: ...`")
            return
        first_use: dict[str, int] = {}
        count = pixels = spans = 0
        for number, data in enumerate(entries):
            place = ("chains", number)
            if len(self.problems) > MAX_PROBLEMS:
                return
            entry = validate(ChainEntry, data, place, self.problems)
            if not isinstance(data, dict):
                continue
            # Names are checked even when other keys are wrong, to report everything at once.
            chip = self._chip(data.get("chip", DEFAULT_CHIP), chips, place)
            if "repeat" not in data:
                self._check_names(data.get("name"), data.get("output"), place, first_use)
            if entry is None:
                self._check_the_rest(data, chip, place)
                continue
            for chain in ChainReader(entry, chip or CHIPS[DEFAULT_CHIP], place, self.problems).chains():
                if "repeat" in data and not self._check_names(chain.name, chain.output, place, first_use):
                    break
                count += 1
                pixels += chain.pixels
                spans += sum(1 + s.count // (s.universe_size or 512) for s in chain.sources())
                spans += sum(not segment.sources for segment in chain.segments)
                for total, limit, what in (
                    (count, MAX_CHAINS, "chains"),
                    (pixels, MAX_PIXELS, "pixels"),
                    (spans, MAX_SPANS, "segments and universes"),
                ):
                    if total > limit:
                        self._error(place, f"the patch is over the limit of {limit:,} {what}", "split the rig")
                        return
                if chip:
                    yield chain

    def _check_the_rest(self, data: dict[str, Any], chip: Chip | None, place: Place) -> None:
        if chip and (entry := salvage(ChainEntry, {**data, "name": "-", "output": "-", "repeat": None})):
            found: list[Problem] = []
            list(ChainReader(entry, chip, place, found).chains())
            # What is missing may be just what was taken out for being wrong.
            self.problems += [problem for problem in found if problem.message != "is missing"]

    def _chip(self, name: Any, chips: dict[str, Chip], place: Place) -> Chip | None:
        if not isinstance(name, str):
            return None
        if squashed(name) not in chips and name not in self._section("chips"):
            hint = suggestion(name, [chip.name for chip in chips.values()])
            self._error((*place, "chip"), f"unknown chip {quoted(name)}", hint)
        return chips.get(squashed(name))

    def _check_names(self, name: Any, output: Any, place: Place, first_use: dict[str, int]) -> bool:
        before = len(self.problems)
        if isinstance(name, str):
            if name in first_use:
                message = f"duplicate chain name {quoted(name)}, first used on line {first_use[name]}"
                self._error((*place, "name"), message, "rename one of them")
            first_use.setdefault(name, self._document.line((*place, "name")))
        outputs = self._section("outputs")
        if isinstance(output, str) and outputs and output not in outputs:
            self._error((*place, "output"), f"no output is named {quoted(output)}", suggestion(output, outputs))
        return len(self.problems) == before

    def _check_budgets(self, patch: Patch) -> None:
        """A budget below the resting current could not be met even in black."""
        named = self._section("supplies")
        budgets: list[tuple[Place, float | None, float]] = [
            (("supplies", name), amps, amps - patch.supply_room[name]) for name, amps in patch.supplies.items()
        ]
        for chain in patch.chains:
            budgets.append((chain.place, chain.max_amps, chain.reserved_amps(chain.pixels)))
            for segment in chain.segments:
                budgets.append((segment.place, segment.max_amps, chain.reserved_amps(segment.pixels)))
                if segment.supply and segment.supply not in named and len(self.problems) <= MAX_PROBLEMS:
                    fix = suggestion(segment.supply, named) if named else "add it under `supplies`"
                    self._error((*segment.place, "supply"), f"no supply is named {quoted(segment.supply)}", fix)
        is_smooth = any(chain.is_smooth for chain in patch.chains)
        for place, budget, floor in budgets:
            if budget is not None and budget <= floor + 1e-9:
                message = f"{budget:g} A is no more than the {floor:.3g} A that these pixels draw when black"
                message += ", with a level in hand where they dither or interpolate" * is_smooth
                self._error((*place, "max_amps"), message, "raise it, or feed fewer pixels from here")
