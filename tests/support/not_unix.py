"""The real command, in a Python that lacks what Windows lacks. Libraries keep it, as they have their own way there."""

import asyncio
import builtins
import os
import signal
import socket
import sys

import aiohttp.web  # noqa: F401
import asyncio_dgram
import ifaddr  # noqa: F401
import numpy  # noqa: F401
import prometheus_client  # noqa: F401
import pydantic  # noqa: F401
import serialx  # noqa: F401

MODULES = {"fcntl", "termios", "tty", "pty", "resource", "pwd", "grp", "uvloop"}
NAMES = {
    os: ("fchmod", "fchown", "chown", "major", "minor", "geteuid", "getuid", "getgrouplist"),
    signal: ("SIGHUP",),
    socket: ("AF_UNIX", "MSG_DONTWAIT", "SO_BINDTODEVICE", "SO_PEERCRED"),
}
real_import = builtins.__import__


class OurSys:
    """`sys`, as the bridge's own modules see it."""

    platform = "win32"

    def __getattr__(self, name):
        return getattr(sys, name)


def without_unix(name, scope=None, *arguments, **keywords):
    if (scope or {}).get("__name__", "").startswith("bridge"):
        if name in MODULES:
            raise ModuleNotFoundError(f"No module named {name!r}")
        if name == "sys":
            return OurSys()
    return real_import(name, scope, *arguments, **keywords)


def not_implemented(*_):
    raise NotImplementedError


socket.socketpair = lambda pair=socket.socketpair, family=socket.AF_UNIX: pair(family)
for module, names in NAMES.items():
    for name in names:
        delattr(module, name)
socket.socket.sendmsg = asyncio.new_event_loop = asyncio.SelectorEventLoop.add_signal_handler = not_implemented
asyncio_dgram.aio._windows = True
builtins.__import__ = without_unix
sys.exit(__import__("bridge.cli").cli.main())
