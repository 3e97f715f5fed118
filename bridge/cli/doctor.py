import argparse
import contextlib
import shlex
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from bridge.diagnosis.compiling import HOW_TO_COMPILE, NOT_COMPILED
from bridge.engine.plan import Plan, load_plan
from bridge.inputs import sockets
from bridge.inputs.interfaces import scan
from bridge.kernels import IS_COMPILED
from bridge.outputs import OutputError
from bridge.outputs.ddp import DdpOutput
from bridge.outputs.machine import Machine
from bridge.outputs.remedies import Fixable, Remedy, edit_file
from bridge.patch import Patch, Problem
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.service.listening import packets_a_frame
from bridge.service.unit import Unit
from bridge.text import plural, printable

_BUFFER_FILE = "/etc/sysctl.d/61-pixelbridge-buffer.conf"
_RMEM_MAX = "/proc/sys/net/core/rmem_max"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("patch", type=Path)
    parser.add_argument("--fix", action="store_true", help="make the changes to files, keeping a copy of each")


def run(args: argparse.Namespace) -> int:
    plan = load_plan(args.patch)
    if not IS_COMPILED:
        print(f"Note: {NOT_COMPILED}." + (f" To compile it, {HOW_TO_COMPILE}." if HOW_TO_COMPILE else ""))
    findings = examine(plan, Machine())
    remedies = [f.remedy if isinstance(f, Fixable) and f.remedy.apply else None for f in findings]
    fixed: list[Remedy] = []
    for finding, remedy in zip(findings, remedies, strict=True):
        print(printable(": ".join(filter(None, [f"{plan.file}:{finding.line}", finding.key, finding.message]))))
        if args.fix and remedy and _applies(remedy):
            fixed.append(remedy)
        else:
            print(printable(f"  fix: {finding.fix}"))
    if not findings:
        print("This machine has what the patch needs.")
    elif args.fix:
        print(f"{len(fixed)} of {plural(len(findings), 'finding')} mended")
        steps = {remedy.then for remedy in fixed} - {""}
        for step in ["reboot"] if "reboot" in steps else sorted(steps):
            print(f"Now run: sudo {step}")
    else:
        count = sum(1 for remedy in remedies if remedy and not remedy.is_made)
        offer = f"; `sudo pixelbridge doctor {shlex.quote(plan.file)} --fix` mends {count}" * bool(count)
        print(printable(plural(len(findings), "finding") + offer))
    return int(len(fixed) < len(findings))


def _applies(remedy: Remedy) -> bool:
    assert remedy.apply
    try:
        print(printable(f"  {remedy.apply() or 'the change is already made'}"))
    except OSError as error:
        print(f"  cannot make the change: {error.strerror}" + "; use sudo" * isinstance(error, PermissionError))
        return False
    return True


def examine(plan: Plan, machine: Machine) -> list[Problem]:
    patch, unit = plan.patch, Unit(machine)
    served = unit.patch_that_is(Path(plan.file))
    others = (*_ports(patch), *_buffers(patch, machine), *_addresses(patch), *_controllers(plan))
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
