import argparse
import socket
from collections.abc import Iterator
from pathlib import Path

from bridge.engine.plan import Plan, load_plan
from bridge.inputs import sockets
from bridge.inputs.interfaces import scan
from bridge.outputs.machine import Machine
from bridge.patch import Patch, Problem
from bridge.patch.fields import PROTOCOL_TITLES
from bridge.service.listening import packets_a_frame
from bridge.text import plural, printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("patch", type=Path)


def run(args: argparse.Namespace) -> int:
    plan = load_plan(args.patch)
    findings = examine(plan, Machine())
    for finding in findings:
        print(printable(f"{plan.file}:{finding.line}: {finding.key}: {finding.message}"))
        print(printable(f"  fix: {finding.fix}"))
    print(plural(len(findings), "finding") if findings else "This machine has what the patch needs.")
    return 1 if findings else 0


def examine(plan: Plan, machine: Machine) -> list[Problem]:
    patch = plan.patch
    network = (*_ports(patch), *_buffers(patch, machine), *_addresses(patch))
    return [*plan.inspect(machine), *map(patch.document.locate, network)]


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
    if (web := patch.settings.web) and not bridge_runs:
        try:
            socket.create_server(
                (web.bind, web.port), family=socket.AF_INET6 if ":" in web.bind else socket.AF_INET
            ).close()
        except OSError as error:
            fix = f"run `sudo ss -ltnp sport = :{web.port}` and stop what it names, or change `web`"
            yield Problem(("web", "port"), f"the page cannot have TCP port {web.port}: {error.strerror}", fix)


def _buffers(patch: Patch, machine: Machine) -> Iterator[Problem]:
    limit = machine.number("/proc/sys/net/core/rmem_max")
    for protocol in patch.universes:
        needed = sockets.buffer_needed(packets_a_frame(patch, protocol))
        if limit is not None and limit < needed:
            message = f"net.core.rmem_max is {limit}, and a burst of {PROTOCOL_TITLES[protocol]} needs {needed}"
            yield Problem(("inputs", protocol), message, sockets.buffer_fix(needed))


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
