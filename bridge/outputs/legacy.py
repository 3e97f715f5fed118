"""Keeps backends working that use the unlisted methods which `Output` and `Machine` had in version 0.1."""

import inspect
import re
import types
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from bridge.outputs import devices
from bridge.outputs.base import Output, Timing
from bridge.outputs.boot import BootConfig, Settings
from bridge.outputs.built_in import Hooks
from bridge.outputs.machine import Machine
from bridge.outputs.remedies import Remedy
from bridge.patch import Chain, Place, Problem
from bridge.wire.signal import Level, Signal

# Each method's parameters, with their types.
_SIGNATURES = {
    "signal": {"chain": "Chain"},
    "line": {"chain": "Chain", "data": "bytes"},
    "wire_time": {"chain": "Chain"},
    "inspect": {"machine": "Machine"},
    "review_together": {"outputs": "Sequence"},
}


@cache
def _override(kind: type, name: str) -> Any:
    """The class's method of that name, unless its parameters show that it means something else."""
    found, old = inspect.getattr_static(kind, name, None), _SIGNATURES[name]
    if not hasattr(type(found), "__get__"):
        return None
    try:
        parameters = list(inspect.signature(getattr(found, "__func__", found)).parameters.values())
        parameters = parameters if isinstance(found, staticmethod) else parameters[1:]
        inspect.Signature(parameters).bind(*old)
    except (TypeError, ValueError):
        return None
    alike = (
        given.name.strip("_") in (word, "") or re.search(rf"\b{annotation}\b", str(given.annotation))
        for given, (word, annotation) in zip(parameters, old.items(), strict=False)
    )
    return found if all(alike) else None


class ForeignHooks(Hooks):
    """The defaults, but for the old methods that the output overrides. A result of another type is not meant for us."""

    def __init__(self, output: Any) -> None:
        self.name, self.chains, self._output = output.name, output.chains, output

    def _call(self, name: str, *arguments: Any) -> Any:
        kind: type = type(self._output)
        method = _override(kind, name)  # from the class, since an attribute of the output may hide it
        return method.__get__(self._output, kind)(*arguments) if method else None

    def signal(self, chain: Chain) -> Signal | None:
        return found if isinstance(found := self._call("signal", chain), Signal) else None

    def line(self, chain: Chain, data: bytes) -> Iterable[Level]:
        found = self._call("line", chain, data)
        return (
            found if isinstance(found, Iterable) and not isinstance(found, str | bytes) else super().line(chain, data)
        )

    def wire_time(self, chain: Chain) -> float:
        return found if isinstance(found := self._call("wire_time", chain), int | float) else super().wire_time(chain)

    def inspect(self, machine: Machine) -> Iterable[Problem]:
        return _problems(self._call("inspect", _OldMachine(machine.root)))

    def review_together(self, outputs: Sequence[Any]) -> Iterable[Problem]:
        return _problems(self._call("review_together", outputs))


def _problems(found: object) -> list[Problem]:
    return [item for item in found if isinstance(item, Problem)] if isinstance(found, Iterable) else []


class _OldHelpers:
    """Last among a backend's bases, so that it hides none of their names."""

    def one_chain_only(self, why: str) -> Iterable[Problem]:
        return ForeignHooks(self).one_chain_only(why)

    def wire_time(self, chain: Chain) -> float:
        return Hooks.wire_time(ForeignHooks(self), chain)


class _OldDefaults(_OldHelpers):
    """What `super()` finds."""

    def signal(self, chain: Chain) -> Signal | None:
        return None

    def line(self, chain: Chain, data: bytes) -> Iterable[Level]:
        return Hooks.line(ForeignHooks(self), chain, data)

    def inspect(self, machine: Machine) -> Iterable[Problem]:
        return ()

    @classmethod
    def review_together(cls, outputs: Sequence[Any]) -> Iterable[Problem]:
        return ()


class _OldTiming(Output[Any]):
    def timing(self) -> Timing:
        return ForeignHooks(self).timing()


@cache
def with_old_methods(kind: type[Output[Any]]) -> type[Output[Any]]:
    """A subclass of another package's backend. Only one that overrides an old method gets more than the helpers."""
    is_old = any(_override(kind, name) for name in _SIGNATURES)
    bases = (kind, _OldTiming, _OldDefaults) if is_old else (kind, _OldHelpers)
    return types.new_class(kind.__name__, bases, exec_body=lambda names: names.update(__module__=kind.__module__))


class _OldMachine(Machine):
    def boot_file(self, name: str) -> str:
        return BootConfig(self).beside(name)

    def boot_settings(self) -> Settings | None:
        return config.next_boot() if (config := BootConfig(self)).is_readable else None

    def add_boot_lines(self, *lines: str) -> str:
        return BootConfig(self).adding(*lines).advice

    def device_problems(self, device: str, place: Place, if_missing: str, group: str) -> Iterable[Problem]:
        return devices.device_problems(self, device, place, Remedy(if_missing), group)
