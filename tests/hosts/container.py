"""Real systemd as the first process of a container, in a network namespace of the tests' own."""

import os
import signal
import subprocess
import uuid
from pathlib import Path

from tests.support import needs
from tests.support.live import wait_for

PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin"


def descendants(pid):
    children = [int(word) for path in Path(f"/proc/{pid}/task").glob("*/children") for word in path.read_text().split()]
    return children + [grandchild for child in children for grandchild in descendants(child)]


def _own_cgroups():
    """The folders of this process in the hierarchies that systemd wants for itself."""
    paths = dict(line.split(":", 2)[1:] for line in Path("/proc/self/cgroup").read_text().splitlines())
    top = Path("/sys/fs/cgroup")
    mounts = {"": top} if (top / "cgroup.procs").exists() else {"": top / "unified", "name=systemd": top / "systemd"}
    return [mount / paths[key].lstrip("/") for key, mount in mounts.items() if key in paths]


class Container:
    def __init__(self, root, host):
        needs.programs("systemd-nspawn", "nsenter")
        self.root, self.host = root, host
        self._cgroups = [folder / f"pixelbridge-{uuid.uuid4().hex[:8]}" for folder in _own_cgroups()]

    def boot(self):
        for cgroup in self._cgroups:
            cgroup.mkdir()
        script = "".join(f"echo $$ > {cgroup}/cgroup.procs; " for cgroup in self._cgroups)
        script += 'mount -t tmpfs tmpfs /run; exec systemd-nspawn --boot --directory "$0" --register=no --keep-unit'
        script += " --resolv-conf=off --link-journal=no --console=passive --quiet"
        outside = ["nsenter", f"--net=/run/netns/{self.host.name}", "unshare", "--mount"]
        self._nspawn = subprocess.Popen(
            [*outside, "sh", "-ec", script, self.root], stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL
        )

        def init():
            assert self._nspawn.poll() is None, "the container did not start"
            return [
                pid for pid in descendants(self._nspawn.pid)[:1] if Path(f"/proc/{pid}/comm").read_text() == "systemd\n"
            ]

        (self._init,) = wait_for(init)
        wait_for(lambda: self.attempt("systemctl is-system-running --wait").stdout.strip() in ("running", "degraded"))

    def attempt(self, script):
        command = ["nsenter", "--target", str(self._init), "--all", "--root", "--wd", "bash", "-ec", script]
        return subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, env={"PATH": PATH}, timeout=600
        )

    def run(self, script):
        result = self.attempt(script)
        assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
        return result.stdout.strip()

    def power_off(self):
        self._nspawn.terminate()
        try:
            self._nspawn.wait(60)
        except subprocess.TimeoutExpired:
            os.kill(self._init, signal.SIGKILL)
            self._nspawn.wait()
        for cgroup in self._cgroups:
            for folder, _, _ in os.walk(cgroup, topdown=False):
                Path(folder).rmdir()
