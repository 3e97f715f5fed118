"""The machine's time of day: its zone, and whether it can be believed."""

import contextlib
import datetime
import os
import time
import zoneinfo
from collections.abc import Iterator
from pathlib import Path

from bridge.findings import Finding
from bridge.outputs.machine import Machine
from bridge.player.decision import EARLIEST

_TIME_TO_SYNC = 180.0  # seconds after the boot


def follow_zone() -> None:
    """The C library looks at the zone's file again only when it is told to."""
    if tzset := getattr(time, "tzset", None):
        tzset()


def zone_name() -> str:
    """As Europe/London if that can be told, or else as GMT."""
    now, names = datetime.datetime.now().astimezone(), [os.environ.get("TZ", "").lstrip(":")]
    with contextlib.suppress(OSError):
        names.append(str(Path("/etc/localtime").readlink()).partition("zoneinfo/")[2])
    for name in filter(None, names):  # in a container, the link may not lead where it says
        with contextlib.suppress(KeyError, ValueError, OSError):
            if (there := now.astimezone(zoneinfo.ZoneInfo(name))).utcoffset() == now.utcoffset():
                return name if there.tzname() == now.tzname() else str(now.tzname())
    return str(now.tzname())


def clock_status() -> dict[str, str]:
    return {"now": datetime.datetime.now().astimezone().isoformat(timespec="seconds"), "zone": zone_name()}


def doubts(machine: Machine, now: float) -> Iterator[Finding]:
    fix = "connect the Pi to a network with a time server, or give it a clock module"
    if now < EARLIEST:
        message = f"the clock says {datetime.date.fromtimestamp(now)}, which cannot be right, so the schedule waits"
        yield Finding("wrong_clock", None, message, fix, ("player",))
    elif _has_only_guessed(machine, now):
        message = "the clock has not been set since the Pi started, so it is behind by as long as the Pi was off"
        yield Finding("wrong_clock", None, message, fix, ("player",))


def _has_only_guessed(machine: Machine, now: float) -> bool:
    """A Pi with no clock of its own goes on from when it stopped, until systemd-timesyncd hears from a server."""
    syncing = machine.path("/run/systemd/timesync")
    if not syncing.is_dir() or (syncing / "synchronized").exists() or machine.path("/sys/class/rtc/rtc0").exists():
        return False
    return now - (machine.booted_at or now) > _TIME_TO_SYNC
