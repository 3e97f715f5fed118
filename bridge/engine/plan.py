"""A patch with its outputs planned: all that can be known without touching a device."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bridge.engine import smoothness
from bridge.engine.exposure import exposed_secrets
from bridge.outputs import Output, Timing
from bridge.outputs.hooks import hooks_of
from bridge.outputs.machine import Machine
from bridge.outputs.registry import BackendSettings, backend
from bridge.patch import Chain, Patch, PatchError, Place, Problem
from bridge.patch.document import parse
from bridge.patch.reader import MAX_PROBLEMS, read_file, read_patch
from bridge.patch.show import unrecordable
from bridge.text import quoted


@dataclass(frozen=True)
class Plan:
    patch: Patch
    outputs: Mapping[str, Output[Any]]  # those that have chains
    warnings: tuple[Problem, ...]

    @property
    def file(self) -> str:
        return self.patch.document.file

    @cached_property
    def timings(self) -> dict[str, Timing]:
        return {name: output.timing() for name, output in self.outputs.items()}

    def line_of(self, place: Place) -> int | None:
        document = self.patch.document
        return document.line(place) if place and place[0] in document.data else None

    def warnings_on(self, machine: Machine) -> list[Problem]:
        """The patch's own, and what the machine would let run but wrongly. The rest shows when a device is opened."""
        return [*self.warnings, *(problem for problem in self.inspect(machine) if problem.warning)]

    def inspect(self, machine: Machine) -> list[Problem]:
        """What the machine lacks for these outputs."""
        found = (problem for output in self.outputs.values() for problem in hooks_of(output).inspect(machine))
        return [self.patch.document.locate(problem) for problem in (*found, *exposed_secrets(self.patch))]


def load_plan(path: Path) -> Plan:
    """Raises PatchError with every error in the file."""
    text, doubts = read_file(path)
    try:
        plan = plan_from_text(text, str(path))
    except PatchError as error:
        raise PatchError(error.file, [*error.problems, *doubts]) from None
    return replace(plan, warnings=(*doubts, *plan.warnings))


def plan_from_text(text: str, file: str = "patch") -> Plan:
    document = parse(text, file)
    patch, problems = read_patch(document, BackendSettings())
    chains: dict[str, list[Chain]] = {}
    for chain in patch.chains:
        chains.setdefault(chain.output, []).append(chain)
    all_chains_read = all(problem.warning for problem in problems)
    outputs: dict[str, Output[Any]] = {}
    for name, settings in patch.outputs.items():
        if name in chains:
            output = backend(settings.backend)(name, settings, chains[name])
            found = [*output.review(), *_pin_problems(output), *_depth_problems(output)]
            problems += found
            if all(problem.warning for problem in found):
                outputs[name] = output
        elif all_chains_read:
            problems.append(Problem(("outputs", name), "no chain uses it", "it stays closed", warning=True))
    problems += (*_conflicts(patch, list(outputs.values())), *unrecordable(patch))
    if all(problem.warning for problem in problems):  # only then does each output know its timing
        problems += (problem for output in outputs.values() for problem in smoothness.problems(output))
    located = sorted(map(document.locate, dict.fromkeys(problems)), key=lambda problem: problem.line)
    if errors := [problem for problem in located if not problem.warning]:
        raise PatchError(file, errors[:MAX_PROBLEMS])
    return Plan(patch, outputs, tuple(located))


def _pin_problems(output: Output[Any]) -> Iterator[Problem]:
    owners: dict[int, str] = {}
    for chain in output.chains:
        place = (*chain.place, "gpio")
        if chain.gpio is not None and not hooks_of(output).has_pins:
            own = "gpio" in type(output.settings).model_fields
            fix = (
                "move it to the output"
                if own
                else "remove it, or use a `dpi` output, or `serial` with `protocol: node`"
            )
            yield Problem(place, f"the output {quoted(output.name)} does not take a pin from its chains", fix)
        elif chain.gpio is not None and owners.setdefault(chain.gpio, chain.name) != chain.name:
            yield Problem(
                place, f"GPIO {chain.gpio} is also the pin of {quoted(owners[chain.gpio])}", "give each its own"
            )


def _depth_problems(output: Output[Any]) -> Iterator[Problem]:
    for chain in output.chains:
        if chain.chip.has_gain and output.far_end_reorders:
            message = f"the output {quoted(output.name)} cannot carry the brightness field of {chain.chip.name}"
            yield Problem((*chain.place, "chip"), message, "use `backend: spi`, or the chip without `-hd`")


def _conflicts(patch: Patch, outputs: list[Output[Any]]) -> Iterator[Problem]:
    owners: dict[Hashable, str] = {}
    for output in outputs:
        if output.resource is not None and owners.setdefault(output.resource, output.name) != output.name:
            message = f"uses the same device as the output {quoted(owners[output.resource])}"
            yield Problem(output.place, message, "give each output its own")
        yield from hooks_of(output).rivals(outputs)
    for kind in dict.fromkeys(type(output) for output in outputs):
        alike = [output for output in outputs if type(output) is kind]
        yield from hooks_of(alike[0]).review_together(alike)
    xlights, page = patch.settings.xlights, patch.settings.web
    if xlights and page and xlights.port == page.port:
        yield Problem(("xlights",), f"port {page.port} is also the page's", "give `web` another `port`")
    if xlights and not page and xlights.uploads == "ask":
        yield Problem(("xlights",), "uploads would wait on a page that is off", "remove `web: false`", warning=True)
    ports: dict[int, str] = {}
    for protocol in patch.universes:
        port = getattr(patch.settings.inputs, protocol).port
        if ports.setdefault(port, protocol) != protocol:
            message = f"port {port} is also the {ports[port]} input's"
            yield Problem(("inputs", protocol, "port"), message, "give each protocol its own port")
