"""Holds a process to a share of a core, as a slower machine would."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path

PERIOD = 0.1  # seconds
LEAST_QUOTA = 0.001  # that the kernel accepts
LEAST_SLEEP = 0.0002


def _own_cgroup() -> Path:
    """The one that rules this process's CPU, in either version. A group made inside it keeps its limits."""
    lines = (line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines())
    paths = {controller: path.lstrip("/") for _, names, path in lines for controller in names.split(",")}
    return Path("/sys/fs/cgroup/cpu", paths["cpu"]) if "cpu" in paths else Path("/sys/fs/cgroup", paths.get("", ""))


@contextlib.contextmanager
def by_cgroup(pid: int, share: float) -> Iterator[None]:
    """For a child of this process. Raises OSError where no such group can be had."""
    quota, period = round(share * PERIOD * 1e6), round(PERIOD * 1e6)
    if share * PERIOD < LEAST_QUOTA:
        raise OSError(f"a quota of {quota} us is too small for the kernel")
    parent = _own_cgroup()
    if not (parent / "cgroup.procs").exists():
        raise OSError(f"{parent} is not a cgroup")
    group = parent / f"pixelbridge-throttle-{pid}"
    with contextlib.ExitStack() as stack:
        group.mkdir()
        stack.callback(group.rmdir)
        if (group / "cpu.max").exists():
            (group / "cpu.max").write_text(f"{quota} {period}")
        else:
            (group / "cpu.cfs_period_us").write_text(str(period))
            (group / "cpu.cfs_quota_us").write_text(str(quota))
        (group / "cgroup.procs").write_text(str(pid))
        try:
            yield
        finally:
            for member in (group / "cgroup.procs").read_text().split():  # only an empty group can be removed
                with contextlib.suppress(ProcessLookupError):
                    (parent / "cgroup.procs").write_text(member)


@contextlib.contextmanager
def by_signals(pid: int, share: float) -> Iterator[None]:
    """Stops the process once it has used a period's quota. As in the kernel, an overrun is owed and a rest is lost."""
    done, quota, clock = threading.Event(), share * PERIOD, ~pid << 3 | 2  # the CPU of all its threads

    def police() -> None:
        with contextlib.suppress(OSError):  # the process has ended
            allowed, period_ends = time.clock_gettime(clock), time.monotonic()
            while not done.is_set():
                allowed, period_ends = min(allowed, time.clock_gettime(clock)) + quota, period_ends + PERIOD
                if allowed > time.clock_gettime(clock):
                    os.kill(pid, signal.SIGCONT)
                while (time_left := period_ends - time.monotonic()) > 0:
                    if (cpu_left := allowed - time.clock_gettime(clock)) <= 0:
                        os.kill(pid, signal.SIGSTOP)
                        time.sleep(time_left)
                    else:
                        time.sleep(min(time_left, max(cpu_left, LEAST_SLEEP)))

    thread = threading.Thread(target=police, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)


@contextlib.contextmanager
def throttled(pid: int, share: float) -> Iterator[str]:
    """By a cgroup if one can be made, and otherwise by signals. Gives the means, in words."""
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(by_cgroup(pid, share))
            means = "a cgroup"
        except OSError as error:
            stack.enter_context(by_signals(pid, share))
            means = f"SIGSTOP and SIGCONT, for want of a cgroup ({error})"
        yield means
