import argparse
import contextlib
import shlex
import shutil
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from bridge.diagnosis.compiling import HOW_TO_COMPILE, NOT_COMPILED
from bridge.engine.plan import Plan, load_plan
from bridge.inputs import sockets
from bridge.inputs.interfaces import scan
from bridge.kernels import IS_COMPILED
from bridge.outputs import OutputError
from bridge.outputs.ddp import DdpOutput
from bridge.outputs.leftovers import Leftovers, Outputs
from bridge.outputs.machine import Machine
from bridge.outputs.remedies import Fixable, Remedy, edit_file, start_run
from bridge.patch import Patch, PatchError, Problem
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.service.listening import packets_a_frame
from bridge.service.sound import HOW_TO_INSTALL
from bridge.service.unit import Unit
from bridge.text import plural, printable

_ALL_IS_WELL = "This machine has what the patch needs."
_BUFFER_FILE = "/etc/sysctl.d/61-pixelbridge-buffer.conf"
_RMEM_MAX = "/proc/sys/net/core/rmem_max"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("patch", type=Path)
    parser.add_argument("--fix", action="store_true", help="make the changes to files, keeping a copy of each")


def run(args: argparse.Namespace) -> int:
    plan = load_plan(args.patch)
    if not IS_COMPILED:
        print(f"Note: {NOT_COMPILED}." + (f" To compile it, {HOW_TO_COMPILE}." if HOW_TO_COMPILE else ""))
    return _fix(plan, Machine()) if args.fix else _report(plan, Machine())


def _report(plan: Plan, machine: Machine) -> int:
    findings = [*_leftovers(plan, machine), *examine(plan, machine)]
    for finding in findings:
        _print(plan, finding)
        print(printable(f"  fix: {finding.fix}"))
    _print_costs(findings)
    count = sum(1 for remedy in map(_remedy, findings) if remedy and not remedy.is_made)
    offer = f"; `sudo pixelbridge doctor {shlex.quote(plan.file)} --fix` mends {count}" * bool(count)
    print(printable(plural(len(findings), "finding") + offer) if findings else _ALL_IS_WELL)
    return int(bool(findings))


def _fix(plan: Plan, machine: Machine) -> int:
    def findings() -> Iterator[Problem]:
        yield from _leftovers(plan, machine)
        yield from examine(plan, machine)  # only now, as what the patch lacks depends on what was taken back

    start_run()
    told = _print_costs([*_leftovers(plan, machine), *plan.inspect(machine)])
    count, fixed = 0, []
    for finding in findings():
        count += 1
        told += _print_costs([finding], told)
        _print(plan, finding)
        if (remedy := _remedy(finding)) and _applies(remedy):
            fixed.append(remedy)
        else:
            print(printable(f"  fix: {finding.fix}"))
    print(f"{len(fixed)} of {plural(count, 'finding')} mended" if count else _ALL_IS_WELL)
    steps = {remedy.then for remedy in fixed} - {""}
    for step in ["reboot"] if "reboot" in steps else sorted(steps):
        print(f"Now run: sudo {step}")
    return int(len(fixed) < count)


def _remedy(finding: Problem) -> Remedy | None:
    return finding.remedy if isinstance(finding, Fixable) and finding.remedy.apply else None


def _print(plan: Plan, finding: Problem) -> None:
    where = f"{plan.file}:{finding.line}" if finding.line else ""
    print(printable(": ".join(filter(None, [where, finding.key, finding.message]))))


def _print_costs(findings: Iterable[Problem], told: Sequence[str] = ()) -> list[str]:
    remedies = (finding.remedy for finding in findings if isinstance(finding, Fixable))
    costs = [cost for cost in dict.fromkeys(cost for remedy in remedies for cost in remedy.costs) if cost not in told]
    if costs:
        print("With these changes, from the next boot:", *(f"  {cost}" for cost in costs), sep="\n", flush=True)
    return costs


def _applies(remedy: Remedy) -> bool:
    assert remedy.apply
    try:
        print(printable(f"  {remedy.apply() or 'the change is already made'}"))
    except OSError as error:
        print(f"  cannot make the change: {error.strerror}" + "; use sudo" * isinstance(error, PermissionError))
        return False
    return True


def _leftovers(plan: Plan, machine: Machine) -> Iterator[Problem]:
    if board := machine.board:
        yield from Leftovers(machine, board, list(plan.outputs.values()), _served_outputs(plan, machine)).problems()


def _served_outputs(plan: Plan, machine: Machine) -> Outputs | None:
    """Those of the service's patch, if that is another one; None if it cannot be read."""
    unit = Unit(machine)
    try:
        if unit.patch_that_is(Path(plan.file)) or not unit.patch or not unit.patch.exists():
            return []
        return list(load_plan(unit.patch).outputs.values())
    except (OSError, PatchError):
        return None


def examine(plan: Plan, machine: Machine) -> list[Problem]:
    patch, unit = plan.patch, Unit(machine)
    served = unit.patch_that_is(Path(plan.file))
    others = (*_ports(patch), *_buffers(patch, machine), *_addresses(patch), *_controllers(plan), *_sound(patch))
    return [
        *plan.inspect(machine),
        *map(patch.document.locate, (*others, *(unit.problems(plan, served) if served else ()))),
    ]


def _ports(patch: Patch) -> Iterator[Problem]:
    bridge_runs = False
    for protocol in patch.universes:
        settings, place = getattr(patch.settings.inputs, protocol), ("inputs", protocol, "port")
        port = f"UDP port {settings.port} ({PROTOCOL_TITLES[protocol]})"
        if sockets.is_claimed(settings.bind, settings.port):
            bridge_runs = True
            print(f"A pixelbridge is running here, and has {port}.")
        elif not sockets.is_free(settings.bind, settings.port):
            yield Problem(
                place,
                f"{port} is in use",
                f"run `sudo ss -lunp sport = :{settings.port}`, and stop what it names",
            )
    if (web := patch.settings.web) and not bridge_runs and (why := sockets.why_not_servable(web.bind, web.port)):
        fix = f"run `sudo ss -ltnp sport = :{web.port}` and stop what it names, or change `web`"
        yield Problem(("web", "port"), f"the page cannot have TCP port {web.port}: {why}", fix)


def _controllers(plan: Plan) -> Iterator[Problem]:
    """Opening one looks up its name and route, and sends nothing."""
    for output in (output for output in plan.outputs.values() if isinstance(output, DdpOutput)):
        try:
            with contextlib.closing(output):
                output.open()
        except OutputError as error:
            message, _, fix = str(error).partition("; ")
            yield Problem((*output.place, "host"), message, fix)


def _sound(patch: Patch) -> Iterator[Problem]:
    if (player := patch.settings.player) and player.sound and not shutil.which("mpv"):
        yield Problem(("player", "sound"), "mpv, which plays the songs, is not installed", HOW_TO_INSTALL)


def _buffers(patch: Patch, machine: Machine) -> Iterator[Problem]:
    limit = machine.number(_RMEM_MAX)
    needs = {protocol: sockets.buffer_needed(packets_a_frame(patch, protocol)) for protocol in patch.universes}
    protocol = max(needs, key=needs.__getitem__, default=None)
    if protocol and limit is not None and limit < (needed := needs[protocol]):
        message = f"net.core.rmem_max is {limit}, and a burst of {PROTOCOL_TITLES[protocol]} needs {needed}"
        apply = partial(_raise_buffer, machine, max(needed, sockets.GENEROUS_BUFFER))
        remedy = Remedy(sockets.buffer_fix(needed), apply, then="systemctl restart pixelbridge")
        yield remedy.of(("inputs", protocol), message)


def _raise_buffer(machine: Machine, size: int) -> str | None:
    machine.path(_RMEM_MAX).write_text(str(size))
    return edit_file(machine.path(_BUFFER_FILE), lambda _: f"net.core.rmem_max = {size}\n")


def _addresses(patch: Patch) -> Iterator[Problem]:
    interfaces, inputs = scan(), patch.settings.inputs
    for protocol in patch.universes:
        bind = getattr(inputs, protocol).bind
        if bind != sockets.ANY and not bind.startswith("127.") and not any(i.has(bind) for i in interfaces):
            yield Problem(
                ("inputs", protocol, "bind"),
                f"no interface has {bind}",
                "run `ip -brief address`, and use one of those",
            )
    for name in inputs.sacn.interfaces:
        if not any(interface.is_called(name) for interface in interfaces):
            message = f"the interface {name} is not up, or has no address"
            yield Problem(("inputs", "sacn", "interfaces"), message, "run `ip -brief address`, and use one of those")
