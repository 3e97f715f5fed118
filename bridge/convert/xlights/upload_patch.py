"""An upload, worked into the text of a patch. Port n is the nth chain."""

import copy
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from bridge.chips import CHIPS
from bridge.convert.xlights import BRIGHTNESS_MARK, ShowError
from bridge.convert.xlights.segments import Entry, PixelString, SegmentMaker
from bridge.convert.xlights.starts import show_starts
from bridge.convert.xlights.upload import Inputs, Upload
from bridge.engine.plan import Plan, plan_from_text
from bridge.patch import Chain, Channels, PatchError, Segment, editing
from bridge.patch.chains import LAYOUT_KEYS
from bridge.patch.orders import in_sequence
from bridge.text import plural, quoted

SPARE_OUTPUT = "spare-ports"
_STAND_IN_CHIPS = {3: "ws2811", 4: "ws2814", 5: "ws2805"}


class Proposal(NamedTuple):
    text: str
    plan: Plan
    notes: list[str]


def propose(plan: Plan, text: str, upload: Upload) -> Proposal:
    """`text` is the plan's. Raises ShowError."""
    try:
        editor = _Editor(plan, editing.read(text), upload)
        text = editing.rewritten(text, editor.edited())
        new, data = plan_from_text(text, plan.file), editing.read(text)
        starts = show_starts(new.patch, editor.networks)
        if starts != [start.model_dump(exclude_none=True) for start in new.patch.settings.show_starts]:
            data.pop("show_starts", None)
            text = editing.rewritten(text, data | ({"show_starts": starts} if starts else {}))
            new = plan_from_text(text, plan.file)
        return Proposal(text, new, list(editor.notes))
    except editing.EditError as error:
        raise ShowError(str(error)) from None
    except PatchError as error:
        first = error.problems[0]
        raise ShowError(f"it makes no valid patch: {first.key}: {first.message}; {first.fix}") from None


def port_numbers(chains: Sequence[Chain]) -> list[int]:
    """Import leaves out unused ports, so while every chain has the name that it gave, that is the chain's port."""
    named = [int(found[1]) for chain in chains if (found := re.fullmatch(r"port-([1-9][0-9]{0,2})", chain.name))]
    return named if len(named) == len(chains) else list(range(1, len(chains) + 1))


class _Editor:
    def __init__(self, plan: Plan, data: Entry, upload: Upload) -> None:
        assert upload.outputs
        self._chains, self._data, self._document = plan.patch.chains, data, plan.patch.document
        self.notes: dict[str, None] = {}
        self.networks = (upload.inputs or Inputs.model_validate({"channelInputs": ()})).networks()
        self._maker = SegmentMaker(self.networks, lambda model, what: self._note(f"model {quoted(model)}: {what}"))
        self._ports: dict[int, list[PixelString]] = {}
        for port, remotes in upload.outputs.ports().items():
            self._ports[port] = [string for strings in remotes for string in strings]
            if any(remotes[1:]):
                self._note(f"port {port}: its smart remotes are not carried over: wire the strings straight on")
        if upload.inputs is None:
            self._note("DDP is assumed; if the controller has universes, press Upload Input too")

    def _note(self, words: str) -> None:
        self.notes[words] = None

    def edited(self) -> Entry:
        used = [port for port, strings in self._ports.items() if strings]
        if not used:
            raise ShowError("it has no model on any port; give the models ports in xLights' visualiser")
        entries: list[Any] = []
        numbers = port_numbers(self._chains)
        numbered = zip(numbers, self._chains, strict=True)
        for written, group in itertools.groupby(numbered, key=lambda pair: pair[1].place[1]):
            entries += self._entries(self._data["chains"][written], list(group))
        spare = [self._spare(port) for port in sorted({*used, *range(max(numbers), max(used))} - {*numbers})]
        return self._data | {"chains": entries + spare}

    def _entries(self, entry: Entry, copies: Sequence[tuple[int, Chain]]) -> list[Any]:
        """One entry of the file. If it has `repeat` and a copy changes, the copies are written out."""
        changing = [port for port, chain in copies if self._ports.get(port) or self._is_stale(port, chain)]
        if not changing:
            return [entry]
        entries = [_written_out(entry, chain) if "repeat" in entry else entry for _, chain in copies]
        for (port, chain), each in zip(copies, entries, strict=True):
            if port in changing:
                self._replace(each, chain, self._ports[port], port)
        return [entries[0], *map(editing.Inserted, entries[1:])]

    def _is_stale(self, port: int, chain: Chain) -> bool:
        """Whether the chain's port is empty, and it would show what is now meant for another."""
        if port not in self._ports or self._ports[port]:
            return False
        strings = [string for strings in self._ports.values() for string in strings]
        ranges = [self._show_channels(source) for segment in chain.segments for source in segment.sources[:1]]
        return any(
            s.start < last and first < s.start + s.size for found in ranges for first, last in found for s in strings
        )

    def _show_channels(self, source: Channels) -> list[tuple[int, int]]:
        starts = {(network.protocol, network.universe): network.start for network in self.networks}
        spans = ((starts.get((span.protocol, span.universe)), span) for span in source.spans)
        return [(start + span.start, start + span.start + span.size) for start, span in spans if start is not None]

    def _replace(self, entry: Entry, chain: Chain, strings: list[PixelString], port: int) -> None:
        own_order = str(entry.get("order") or "").strip().upper()
        keys = self._by_segment(strings, own_order if "R" in own_order else chain.chip.order)
        segments = keys["segments"] or [{"skip": chain.pixels}]
        lit = [segment for segment in segments if "skip" not in segment]
        line = self._document.text.split("\n")[self._document.line((*chain.place, "brightness")) - 1]
        if "brightness" in entry and line.endswith(BRIGHTNESS_MARK):
            entry["brightness"] = 1
        elif _repeats_brightness(chain, lit):
            entry.pop("brightness", None)
        for segment in lit if set(chain.gamma) != {1} else ():
            segment.setdefault("gamma", 1)
        if lit and own_order and in_sequence(own_order) != in_sequence(lit[0].get("order", own_order)):
            del entry["order"]
        if lit and "white" not in keys:
            entry.pop("white", None)
        elif lit and chain.white == "source":
            entry["white"] = keys["white"]
        if "segments" in entry:
            _keep_budgets(entry, chain, segments, port)
        for key in LAYOUT_KEYS:
            entry.pop(key, None)
        entry["segments"] = segments

    def _spare(self, port: int) -> Entry:
        outputs, strings = self._data["outputs"], self._ports.get(port, [])
        names = (SPARE_OUTPUT + f"-{n}" * (n > 1) for n in itertools.count(1))
        output = next(n for n in names if outputs.setdefault(n, {"backend": "virtual"}) == {"backend": "virtual"})
        taken = {chain.name for chain in self._chains}
        name = next(n for n in (f"port-{port}" + f"-{n}" * (n > 1) for n in itertools.count(1)) if n not in taken)
        if not strings:  # it keeps the later ports in their places
            return {"name": name, "output": output, "segments": [{"skip": 1}]}
        beyond = f"port {port} is beyond the patch's {plural(len(self._chains), 'chain')}"
        self._note(f"{beyond}: {quoted(name)} is on the virtual output {quoted(output)}, and lights nothing yet")
        chip = _STAND_IN_CHIPS.get(len(strings[0].sent), "ws2811")
        return {"name": name, "output": output, "chip": chip, **self._by_segment(strings, CHIPS[chip].order)}

    def _by_segment(self, strings: list[PixelString], chip_order: str) -> Entry:
        """With brightness and gamma on each segment, as the chain's own are the user's."""
        keys = self._maker.chain(strings, chip_order)
        common = {key: keys.pop(key) for key in ("brightness", "gamma") if key in keys}
        return keys | {"segments": [segment if "skip" in segment else segment | common for segment in keys["segments"]]}


def _repeats_brightness(chain: Chain, lit: list[Entry]) -> bool:
    """Import puts on the chain what all its models agree on. Sent again, that would count twice."""
    is_imported = all(segment.name and segment.brightness == 1 for segment in chain.lit_segments)
    return is_imported and {segment.get("brightness") for segment in lit} == {chain.brightness}


def _written_out(entry: Entry, chain: Chain) -> Entry:
    """One copy of a chain with `repeat`."""
    single = copy.deepcopy({key: value for key, value in entry.items() if key != "repeat"})
    single |= {"name": chain.name, "output": chain.output} | ({} if chain.gpio is None else {"gpio": chain.gpio})
    number = next(n for n in map(str, itertools.count(1)) if chain.name in _copy_names(entry["name"], n))
    for run in (single, *single.get("segments", ())):
        if run.get("supply"):
            run["supply"] = run["supply"].replace("{n}", number)
    for run, segment in zip(single.get("segments", [single]), chain.segments, strict=False):
        for written, source in zip(_listed(run.get("source", [])), segment.sources, strict=True):
            written |= {"channel": source.channel} | ({} if source.protocol == "ddp" else {"universe": source.universe})
    return single


def _copy_names(pattern: str, number: str) -> tuple[str, str]:
    return pattern.replace("{n}", number) if "{n}" in pattern else "", f"{pattern}-{number}"


def _listed(value: Any) -> list[Entry]:
    return value if isinstance(value, list) else [value]


def _keep_budgets(entry: Entry, chain: Chain, segments: list[Entry], port: int) -> None:
    """A segment's budget and supply belong to its stretch of wire, whichever models now lie on it."""
    old, lit = chain.segments, [segment for segment in segments if "skip" not in segment]
    if len(chain.lit_segments) == 1 and (amps := chain.lit_segments[0].max_amps) and len(lit) != 1:
        entry["max_amps"] = min(amps, chain.max_amps or amps)  # it held for all that was lit
        old = tuple(replace(segment, max_amps=None) for segment in old)
    spent: set[int] = set()
    for new, under in _stretches(segments, old):
        limited = [segment for segment in under if segment.max_amps and "skip" not in new]
        is_split = any(segment.start in spent for segment in limited)
        if "skip" not in new and (len({s.supply for s in under}) > 1 or (limited and len(under) > 1) or is_split):
            message = f"the models on port {port} do not line up with the segments of {quoted(chain.name)}"
            raise ShowError(f"{message}, which have their own `max_amps` or `supply`; move those to the chain")
        if limited:
            new["max_amps"] = limited[0].max_amps
            spent.add(limited[0].start)
        if under[0].supply not in (None, entry.get("supply")):
            new["supply"] = under[0].supply
    supplies = {None, entry.get("supply"), *(segment.get("supply") for segment in lit)}
    if any(s.sources and ((s.max_amps and s.start not in spent) or s.supply not in supplies) for s in old):
        message = f"port {port} has no model for a segment of {quoted(chain.name)} with its own `max_amps` or `supply`"
        raise ShowError(f"{message}, which would be lost; remove that segment, or move those to the chain")


def _stretches(segments: list[Entry], old: Sequence[Segment]) -> Iterator[tuple[Entry, list[Segment]]]:
    """Each new segment, with the old lit ones that it lies on, or else the nearest."""
    start, lit = 0, [segment for segment in old if segment.sources] or list(old)
    for new in segments:
        end = start + int(new.get("skip") or new["pixels"])
        under = [segment for segment in lit if segment.start < end and start < segment.start + segment.pixels]
        yield new, under or [segment for segment in lit if segment.start < end][-1:] or lit[:1]
        start = end
