"""The installed systemd unit: what its sandbox would keep from a patch that works in a shell."""

import os
import re
import shlex
import stat
import sys
from collections.abc import Iterator
from pathlib import Path

from bridge.engine.plan import Plan
from bridge.outputs.dpi.setup import card_with
from bridge.outputs.machine import Machine
from bridge.outputs.remedies import Remedy, edit_file, with_line
from bridge.patch import Place, Problem

UNIT = "/etc/systemd/system/pixelbridge.service"
_DEVICES = f"{UNIT}.d/devices.conf"
_RESTART = "systemctl daemon-reload && sudo systemctl restart pixelbridge"
_HIDDEN = {"ProtectHome": ("/home", "/root", "/run/user"), "PrivateTmp": ("/tmp", "/var/tmp")}
_MOST_LINKS = 40

_RULES, _ADDED_RULES = "/etc/udev/rules.d/60-pixelbridge.rules", "/etc/udev/rules.d/61-pixelbridge-late.rules"
_EARLY_DRIVERS = {f"char-{name}" for name in ("spi", "drm", "ttyUSB", "ttyACM", "ttyAMA", "ttyS", "pts")}
_PI5_DEVICE = 'SUBSYSTEM=="ws2812-pio-rp1", ENV{MINOR}=="0"'
_SOUND_CARD = 'SUBSYSTEM=="sound", KERNEL=="controlC*"'


def late_rule(device: str) -> str:
    """For udev. systemd looks up DeviceAllow when a unit starts, and again on a reload, which stops nothing."""
    is_started = 'PROGRAM="/usr/bin/systemctl show --value -p ControlGroup pixelbridge.service", RESULT=="/*"'
    return f'ACTION=="add", {device}, {is_started}, RUN+="/usr/bin/systemctl daemon-reload"'


def hops(path: Path) -> Iterator[Path]:
    """The path, and each place that its links lead through."""
    path = path.absolute()
    for _ in range(_MOST_LINKS):
        yield path
        yield (path := path.parent.resolve() / path.name)
        if not path.is_symlink():
            return
        path = path.parent / path.readlink()


class Unit:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._settings: dict[str, list[str]] = {}
        drop_ins = sorted(machine.path(f"{UNIT}.d").glob("*.conf"))
        for name in (UNIT, *(f"{UNIT}.d/{path.name}" for path in drop_ins)):
            for key, value in re.findall(r"^\s*(\w+)[ \t]*=[ \t]*(.*?)\s*$", machine.read(name) or "", re.MULTILINE):
                self._settings[key] = [*self._settings.get(key, ()), value] if value else []

    def _last(self, key: str) -> str:
        return next(reversed(self._settings.get(key, [])), "")

    def _words(self, key: str) -> list[str]:
        return [word for value in self._settings.get(key, ()) for word in value.split()]

    @property
    def _paths(self) -> list[Path]:
        return [self._machine.path(word) for word in self._words("ExecStart")[2:] if word.startswith("/")]

    @property
    def patch(self) -> Path | None:
        return next(iter(self._paths), None)

    def patch_that_is(self, path: Path) -> Path | None:
        """The service's name for this file, if it is the service's patch."""
        return next((name for name in self._paths if name.resolve() == path.resolve()), None)

    def problems(self, plan: Plan, patch: Path) -> Iterator[Problem]:
        yield from self._patch_problems(patch, saves=plan.patch.settings.web is not None)
        for output in plan.outputs.values():
            connector = getattr(output.settings, "connector", None)
            if device := card_with(self._machine, connector) if connector else getattr(output.settings, "device", None):
                yield from self._device_problems(device, (*output.place, "device"))
            if output.settings.backend == "pi5":
                yield from self._lateness(_PI5_DEVICE, (*output.place, "device"))
            if output.settings.backend == "rpi_ws281x" and self._last("User") not in ("", "root"):
                message = "rpi_ws281x needs root, which the service does not have"
                yield Problem(output.place, message, "run `sudo deploy/install.sh --pwm` from the checkout")
        if (player := plan.patch.settings.player) and player.sound:
            yield from self._sound_problems(("player", "sound"))
        web = plan.patch.settings.web
        first_open = self._machine.number("/proc/sys/net/ipv4/ip_unprivileged_port_start")
        if web and web.port < (first_open or 0) and "CAP_NET_BIND_SERVICE" not in self._words("CapabilityBoundingSet"):
            yield Problem(("web", "port"), f"the service may not use a port below {first_open}", "use 8080")

    def _hiding(self, path: Path) -> str | None:
        """Why the service cannot see it."""
        for key, folders in _HIDDEN.items():
            for folder in folders if self._last(key) in ("yes", "true", "tmpfs") else ():
                if any(hop.is_relative_to(self._machine.path(folder)) for hop in hops(path)):
                    return f"leads into {folder}, which the service's sandbox hides ({key})"
        return None

    def _patch_problems(self, patch: Path, saves: bool) -> Iterator[Problem]:
        real, user = patch.resolve(), self._last("User")
        move = f"put the file itself there: `sudo cp --remove-destination {shlex.quote(str(real))} {patch}`"
        writable = [self._machine.path(word.lstrip("-")) for word in self._words("ReadWritePaths")]
        if why := self._hiding(patch):
            yield Problem((), f"{patch} {why}", move)
        elif not self._may(real.stat(), stat.S_IROTH):
            yield Problem((), f"the service's user, {user}, may not read {real}", f"run `sudo chown {user}: {real}`")
        elif saves and self._last("ProtectSystem") == "strict" and not any(map(real.is_relative_to, writable)):
            yield Problem((), f"the page cannot save {real}, which the service's sandbox keeps read-only", move)

    def _device_problems(self, device: str, place: Place) -> Iterator[Problem]:
        path = self._machine.path(device)
        if why := self._hiding(path):
            yield Problem(place, f"{device} {why}", "name it by a path under /dev")
        if sys.platform != "linux" or not path.is_char_device():
            return
        status = path.stat()
        listed = (self._machine.read("/proc/devices") or "").partition("Block devices")[0]
        kinds = [f"char-{name}" for name in re.findall(rf"^\s*{os.major(status.st_rdev)} (\S+)", listed, re.MULTILINE)]
        allowed = [value.split()[0] for value in self._settings.get("DeviceAllow", ())] + ["char-pts"]
        is_allowed = any(name in kinds or self._machine.path(name).resolve() == path.resolve() for name in allowed)
        if self._is_closed and not is_allowed:
            # By its driver where that is one of its own, since the number of a replugged device can change.
            line = f"DeviceAllow={kinds[0] if len(kinds) == 1 and 'tty' in kinds[0] else device} rw"
            yield self._adding(line).of(place, f"the service's sandbox does not allow {device}")
        name = path.resolve().name
        if kinds and not {*_EARLY_DRIVERS, "char-ws2812-pio-rp1"} & set(kinds) and re.fullmatch(r"[\w.-]+", name):
            yield from self._lateness(f'KERNEL=="{name}"', place)
        if not self._may(status, stat.S_IROTH | stat.S_IWOTH):
            user, group = self._last("User"), _group_name(status.st_gid)
            fix = f"run `sudo usermod -aG {group} {user}`" if status.st_gid else "give it a group with a udev rule"
            yield Problem(place, f"the service's user, {user}, may not open {device}", f"{fix}, and restart it")

    def _sound_problems(self, place: Place) -> Iterator[Problem]:
        """Whether or not a card is plugged in now."""
        if self._is_closed and "char-alsa" not in self._words("DeviceAllow"):
            yield self._adding("DeviceAllow=char-alsa rw").of(place, "the service's sandbox does not allow sound cards")
        yield from self._lateness(_SOUND_CARD, place)
        if (account := self._account()) and "audio" not in account[1]:
            message = f"the service's user, {self._last('User')}, is not in the group audio"
            yield self._adding("SupplementaryGroups=audio").of(place, message)

    def _adding(self, line: str) -> Remedy:
        def add(text: str) -> str:
            return text if line in text else (text or "[Service]\n") + line + "\n"

        advice = f"run `sudo systemctl edit pixelbridge`, add {line} under [Service], and restart it"
        return Remedy(advice, lambda: edit_file(self._machine.path(_DEVICES), add), then=_RESTART)

    @property
    def _is_closed(self) -> bool:
        return self._last("DevicePolicy") in ("closed", "strict")

    def _lateness(self, device: str, place: Place) -> Iterator[Problem]:
        rule, machine = late_rule(device), self._machine
        if self._is_closed and not any(rule in (machine.read(name) or "") for name in (_RULES, _ADDED_RULES)):
            advice = f"run `echo '{rule}' | sudo tee -a {_ADDED_RULES}`, and restart the service"
            remedy = Remedy(advice, lambda: edit_file(machine.path(_ADDED_RULES), with_line(rule)), then=_RESTART)
            yield remedy.of(place, "the service's sandbox would shut the device out if its driver came late at boot")

    def _account(self) -> tuple[int, set[str]] | None:
        """The number and the groups of the service's user, unless that is root or unknown."""
        if sys.platform != "linux" or self._last("User") in ("", "root"):
            return None
        import pwd

        try:
            user = pwd.getpwnam(self._last("User"))
        except KeyError:
            return None
        groups = {*map(_group_name, os.getgrouplist(user.pw_name, user.pw_gid)), *self._words("SupplementaryGroups")}
        return user.pw_uid, groups

    def _may(self, status: os.stat_result, rights: int) -> bool:
        """`rights` are given as the bits of others."""
        if not (account := self._account()):
            return True
        user, groups = account
        shift = 6 if status.st_uid == user else 3 if _group_name(status.st_gid) in groups else 0
        return status.st_mode >> shift & rights == rights


def _group_name(number: int) -> str:
    if sys.platform != "linux":
        return str(number)
    import grp

    try:
        return grp.getgrgid(number).gr_name
    except KeyError:
        return str(number)
