"""What the benchmark and the soak share: a private network, the programs under test, and the load."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from tests.support import ola

HERE = Path(__file__).parent
ROOT = HERE.parent
BUILD = ROOT / "build"
FIRST_SINK_PORT = 20000
CHAIN_PIXELS = 680  # four universes of 510 channels
GAMMA = 2.2

Json = dict[str, Any]


def enter_private_network() -> None:
    """Runs this program again in a network namespace of its own, which has no way out."""
    if os.environ.get("PIXELBRIDGE_PRIVATE_NETWORK") != str(os.getpid()):
        if os.geteuid() != 0:
            sys.exit("This makes a network namespace, so it needs root.")
        os.environ["PIXELBRIDGE_PRIVATE_NETWORK"] = str(os.getpid())
        os.execvp("unshare", ["unshare", "--net", *sys.orig_argv])
    # olad wants an interface that is not loopback; both ends of this one are in the namespace.
    commands = "link set lo up\nlink add v0 type veth peer name v1\naddr add 10.77.0.2/24 brd + dev v0\n"
    subprocess.run(["ip", "-batch", "-"], input=commands + "link set v0 up\nlink set v1 up\n", text=True, check=True)
    BUILD.mkdir(exist_ok=True)
    for name in ("load", "floor"):
        subprocess.run(["cc", "-O2", "-Wall", "-pthread", "-o", BUILD / name, HERE / f"{name}.c", "-lm"], check=True)


def wait_for(condition: Callable[[], object], seconds: float, what: str) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(what)
        time.sleep(0.005)


@dataclass
class Program:
    process: subprocess.Popen[bytes]
    folder: Path

    def cpu(self) -> float:
        """Seconds, of all its threads."""
        return time.clock_gettime(~self.process.pid << 3 | 2)

    def megabytes(self, field: str = "VmRSS") -> float:
        lines = Path(f"/proc/{self.process.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6

    @property
    def log(self) -> str:
        return (self.folder / "log").read_text(errors="replace")


@contextlib.contextmanager
def _started(command: list[Any], folder: Path, **options: Any) -> Iterator[Program]:
    with (folder / "log").open("wb") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, **options)
    try:
        yield Program(process, folder)
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()


def importing_from(home: Path) -> dict[str, str]:
    """An environment in which the packages in `home` come before any installed ones."""
    return os.environ | {"PYTHONPATH": os.pathsep.join((str(home), str(ROOT)))}


@contextlib.contextmanager
def bridge(patch: Json, module: str = "bridge", home: Path = ROOT) -> Iterator[Program]:
    """Runs the `bridge` package that is in `home`."""
    with tempfile.TemporaryDirectory() as name:
        path = Path(name, "patch.yaml")
        path.write_text(yaml.safe_dump(patch))
        command = [sys.executable, "-m", module, "run", path]
        env = importing_from(home) | {"PI_ROOT": str(Path(name, "pi"))}  # where a faked Pi keeps its files
        with _started(command, Path(name), cwd=home, env=env) as program:
            wait_for(
                lambda: "ready" in program.log or program.process.poll() is not None, 30, "the bridge did not start"
            )
            if program.process.poll() is not None:
                raise RuntimeError(f"the bridge ended at its start:\n{program.log}")
            time.sleep(0.1)  # for the black frame that it starts with to leave the wire
            yield program


@contextlib.contextmanager
def floor(protocol: str, *forward_bytes: int) -> Iterator[Program]:
    command = [BUILD / "floor", protocol, *map(str, forward_bytes)]
    with tempfile.TemporaryDirectory() as name, _started(command, Path(name)) as program:
        wait_for(lambda: "ready" in program.log, 5, "the floor did not start")
        yield program


@contextlib.contextmanager
def olad(universes: int) -> Iterator[Program]:
    if not shutil.which("olad"):
        sys.exit("olad is not installed: apt-get install --no-install-recommends ola")
    Path("/proc/sys/net/ipv4/igmp_max_memberships").write_text("1024")  # or it takes only 20 universes
    with tempfile.TemporaryDirectory() as name:
        command = ola.command(Path(name), "e131", f"input_ports = {universes}", "output_ports = 0")
        with _started(command, Path(name)) as program:
            wait_for(lambda: ":15C0 " in Path("/proc/net/udp").read_text(), 10, "olad did not open port 5568")
            for port in range(universes):
                subprocess.run(["ola_patch", "-d", "1", "-i", "-p", str(port), "-u", str(port + 1)], check=True)
            yield program


def rig(protocol: str, universes: int, chains_an_output: int = 1, **keys: Any) -> Json:
    """Chains of 680 pixels with gamma and any further keys, on `ddp` outputs."""
    chains = universes // 4
    starts = [{"channel": 1 + n * 2040} if protocol == "ddp" else {"universe": 1 + 4 * n} for n in range(chains)]
    return {
        "inputs": {protocol: {"bind": "127.0.0.1"}},
        "outputs": {
            f"out-{n}": {"backend": "ddp", "host": "127.0.0.1", "port": FIRST_SINK_PORT + n}
            for n in range(chains // chains_an_output)
        },
        "chains": [
            {"name": f"chain-{n}", "output": f"out-{n // chains_an_output}", "pixels": CHAIN_PIXELS, "gamma": GAMMA,
             "source": {"protocol": protocol, **starts[n]}, **keys}
            for n in range(chains)
        ],
    }  # fmt: skip


@dataclass(frozen=True)
class Load:
    """The arguments of load.c."""

    protocol: str = "sacn"
    universes: int = 512
    fps: float = 40
    seconds: float = 4
    group: int = 16
    outputs: int = 0
    output_bytes: int = 3 * CHAIN_PIXELS
    gamma: float = GAMMA
    traffic: str = "ordered"
    faulty: int = 0

    def start(self) -> subprocess.Popen[str]:
        return subprocess.Popen([BUILD / "load", *map(str, vars(self).values())], stdout=subprocess.PIPE, text=True)

    def run(self) -> Json:
        with self.start() as process:
            result: Json = json.loads(process.communicate(timeout=self.seconds + 30)[0].splitlines()[-1])
        return result


def kernel_drops() -> int:
    """UDP packets that any socket in the namespace had no room for."""
    names, values = (
        line.split() for line in Path("/proc/net/snmp").read_text().splitlines() if line.startswith("Udp:")
    )
    return int(values[names.index("RcvbufErrors")])


def stolen_seconds() -> float:
    """Since boot, the time that the host gave to others while a core here had work to do."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def status() -> Json:
    result: Json = json.loads(get("/api/status"))
    return result


def get(path: str) -> bytes:
    return request("GET", path)


def request(method: str, path: str, body: Json | None = None) -> bytes:
    data, headers = body and json.dumps(body).encode(), {"Content-Type": "application/json"}
    asking = urllib.request.Request(f"http://127.0.0.1:8080{path}", data, headers, method=method)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(asking, timeout=10) as reply:
        return bytes(reply.read())
