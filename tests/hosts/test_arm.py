"""`make arm-test`: the installer and the bridge on arm64 and armhf, under QEMU's user emulation.

The packages are unpacked but not configured, so apt-get is a stand-in that checks that they are there.
"""

import contextlib
import itertools
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.hosts import debian
from tests.hosts.container import PATH
from tests.support import live, packets
from tests.support.live import DdpSink, wait_for
from tests.support.packets import ramp
from tests.support.simulation import as_text

pytestmark = pytest.mark.host

DEBIANS_OWN = (
    "python3-numpy",
    "python3-uvloop",
    "python3-yaml",
    "python3-zeroconf",
    "python3-zstandard",
    "libopenblas0",
)
ARCHITECTURES = {"arm64": ("aarch64", "aarch64", ()), "armhf": ("arm", "armv7l", DEBIANS_OWN)}
APT_GET = """#!/bin/sh
for word; do
    case $word in update|install|-*) ;; *) ls /var/cache/apt/archives/"$word"_* >/dev/null || exit 100;; esac
done
"""
PORTS = {"sacn": 5568, "artnet": 6454, "ddp": 4048}
PIXELS = 40 * 170


@pytest.fixture(scope="module")
def emulators(tmp_path_factory):
    """Unpacked, not installed, so that nothing is registered with this machine's kernel."""
    folder = tmp_path_factory.mktemp("qemu")
    debian.run("apt-get", "download", "qemu-user-static", cwd=folder)
    debian.run("dpkg", "-x", next(folder.glob("*.deb")), folder)
    yield folder
    shutil.rmtree(folder)


def unpacked(architecture, folder):
    _, machine, packages = ARCHITECTURES[architecture]
    root = debian.root(architecture, (*debian.BASE, *packages), folder, "--foreign", f"--arch={architecture}")
    unpack = (
        'for deb in var/cache/apt/archives/*.deb; do dpkg --fsys-tarfile "$deb" | tar x --keep-directory-symlink; done'
    )
    if (root / "proc").is_symlink():  # as debootstrap leaves it when it runs in a container
        (root / "proc").unlink()
    debian.run("sh", "-ec", unpack, cwd=root)
    for name in ("passwd", "group"):
        shutil.copy(root / f"usr/share/base-passwd/{name}.master", root / "etc" / name)
    for name in ("usr/local/bin", "opt"):
        (root / name).mkdir(parents=True, exist_ok=True)
    (root / "usr/local/bin/apt-get").write_text(APT_GET)
    (root / "usr/local/bin/apt-get").chmod(0o755)
    platforms = [f"{tag}_{machine}" for tag in ("manylinux2014", "manylinux_2_17", "manylinux_2_28", "manylinux_2_31")]
    debian.provide(root, platforms, without=("numpy", "uvloop", "pyyaml", "zeroconf", "zstandard") if packages else ())
    return root


@contextlib.contextmanager
def emulated(root, emulators, emulator, host, script):
    """A user namespace has a binfmt_misc of its own, from Linux 6.7."""
    rule = (emulators / f"usr/lib/binfmt.d/qemu-{emulator}.conf").read_text().strip().split(":")
    rule[-2:] = str(emulators / f"usr/bin/qemu-{emulator}-static"), "F"
    libraries = ":".join(f"/{path.relative_to(root)}" for path in root.glob("usr/lib/*/openblas-pthread"))
    inside = """
        mount -t binfmt_misc none /proc/sys/fs/binfmt_misc; printf %s "$1" > /proc/sys/fs/binfmt_misc/register
        mount --rbind /proc "$0/proc"; mount --rbind /dev "$0/dev"; exec chroot "$0" bash -ec "$2"
    """
    command = ["nsenter", f"--net=/run/netns/{host.name}", "unshare", "--user", "--mount"]
    command += ["sh", "-c", 'read -r _; exec "$@"', "sh", "sh", "-ec", inside, root, ":".join(rule), script]
    with subprocess.Popen(command, stdin=subprocess.PIPE, env={"PATH": PATH, "LD_LIBRARY_PATH": libraries}) as process:
        try:
            wait_for(lambda: not Path(f"/proc/{process.pid}/uid_map").read_text())
            for name in ("uid_map", "gid_map"):
                Path(f"/proc/{process.pid}/{name}").write_text("0 0 65536")
            process.stdin.close()
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_it_installs_and_passes_packets(architecture, emulators, network, tmp_path, monkeypatch):
    monkeypatch.setattr(live, "PATIENCE", 300)
    root, host, numbers = unpacked(architecture, tmp_path / "root"), network.host(None), itertools.count(1)
    where = root, emulators, ARCHITECTURES[architecture][0], host
    with contextlib.ExitStack() as stack:
        sinks, sender = {name: stack.enter_context(DdpSink(host)) for name in PORTS}, stack.enter_context(host.socket())
        keys = {"pixels": PIXELS, "reverse": True, "order": "BGR", "max_amps": 1000}
        chains = [
            {"name": p, "output": p, "source": {"protocol": p} | ({} if p == "ddp" else {"universe": 1}), **keys}
            for p in PORTS
        ]
        (root / "patch.yaml").write_text(
            as_text({"outputs": {p: s.output for p, s in sinks.items()}, "chains": chains})
        )
        with emulated(*where, "/src/deploy/install.sh --patch /patch.yaml") as installer:
            assert installer.wait(1800) == 0
        bridge = stack.enter_context(emulated(*where, "exec pixelbridge run /etc/pixelbridge/patch.yaml"))
        for seed, (protocol, sink) in itertools.product(range(3), sinks.items()):

            def send(protocol=protocol, seed=seed):
                assert bridge.poll() is None
                for packet in packets.frame(protocol, ramp(3 * PIXELS, seed), next(numbers)):
                    sender.sendto(packet, ("127.0.0.1", PORTS[protocol]))

            sink.wait_for(ramp(3 * PIXELS, seed)[::-1], doing=send)
        bridge.terminate()
        assert bridge.wait(60) == 0
    shutil.rmtree(root)
