"""Argument types that more than one command uses."""

import argparse
import socket
from collections.abc import Callable
from typing import TypeVar

from bridge.cli.errors import CommandError
from bridge.patch import Chain, Patch
from bridge.text import quoted, suggestion

N = TypeVar("N", int, float)


def between(kind: type[N], low: N, high: N) -> Callable[[str], N]:
    def convert(text: str) -> N:
        try:
            if low <= kind(text) <= high:
                return kind(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from {low} to {high}")

    return convert


def resolve(host: str) -> str:
    try:
        return socket.gethostbyname(host)
    except (OSError, UnicodeError):
        raise CommandError(f"cannot find the host {host!r}; check the name, or give its IPv4 address") from None


def chain_named(patch: Patch, name: str) -> Chain:
    chains = {chain.name: chain for chain in patch.chains}
    if name not in chains:
        raise CommandError(f"no chain is named {quoted(name)}; {suggestion(name, chains)}")
    return chains[name]
