"""A real bridge process on loopback, and the far ends of its outputs."""

import contextlib
import http.client
import itertools
import json
import os
import random
import select
import signal
import socket
import subprocess
import sys
import threading
import time
import tty

from tests.support import decoders
from tests.support.simulation import as_text

PATIENCE = 20.0
PROTOCOLS = ("artnet", "sacn", "ddp")


def wait_for(condition, what="the condition", doing=lambda: None):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what() if callable(what) else what}"
        doing()
        time.sleep(0.02)
    return result


@contextlib.contextmanager
def repeating(send, pause):
    """Calls `send` with 0, 1, 2 and so on, from a thread, until the block ends."""
    done = threading.Event()

    def run():
        for number in itertools.takewhile(lambda _: not done.wait(pause), itertools.count()):
            send(number)

    (sender := threading.Thread(target=run)).start()
    try:
        yield
    finally:
        done.set()
        sender.join()


def free_port():
    """Below the ephemeral range, and in a block of this process's own, so that nobody takes it meanwhile."""
    block = 10000 + os.getpid() % 40 * 500
    while True:
        port = block + random.SystemRandom().randrange(500)
        if port not in _given:
            with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp, contextlib.suppress(OSError):
                tcp.bind(("127.0.0.1", port))
                udp.bind(("127.0.0.1", port))
                _given[:] = [*_given[-100:], port]
                return port


_given = []


def pixelbridge(*arguments, prefix=(), **options):
    command = [*prefix, sys.executable, "-m", "bridge", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, **options)


class LiveBridge:
    """On loopback ports of its own; or, in a `host` namespace, exactly as the patch says."""

    def __init__(self, patch, folder, host=None, module="bridge", arguments=(), env=None, prefix=()):
        self.path, self._log, self.host = folder / "patch.yaml", folder / "log", host
        self.ports = {protocol: free_port() for protocol in PROTOCOLS}
        self.web_port = 8080 if host else free_port()
        self.write(patch)
        installed = os.environ.get("PIXELBRIDGE_INSTALLED")  # the Python of a bridge that pip has installed
        python = [installed, "-I"] if installed else [sys.executable]
        command = [*(host.prefix if host else prefix), *python, "-m", module, "run", self.path, *arguments]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | (env or {}))
        self._socket = socket.socket(type=socket.SOCK_DGRAM)

    def text(self, patch):
        if self.host or isinstance(patch, str):
            return as_text(patch)
        given = patch.get("inputs", {})
        inputs = {p: {"bind": "127.0.0.1", "port": self.ports[p], **given.get(p, {})} for p in PROTOCOLS}
        return as_text(patch | {"inputs": inputs, "web": {"port": self.web_port, **patch.get("web", {})}})

    def write(self, patch):
        self.path.write_text(self.text(patch))

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def wait_for_log(self, words, count=1):
        wait_for(
            lambda: self.log.count(words) >= count or self.process.poll() is not None,
            lambda: f"{words!r} in {self.log}",
        )
        assert self.log.count(words) >= count, self.log

    def send(self, protocol, *packets):
        for packet in packets:
            self._socket.sendto(packet, ("127.0.0.1", self.ports[protocol]))

    def request(self, method, path, body=None, **headers):
        with self.host.entered() if self.host else contextlib.nullcontext():
            connection = http.client.HTTPConnection("127.0.0.1", self.web_port, timeout=PATIENCE)
            connection.connect()
        with contextlib.closing(connection):
            headers = {"Content-Type": "application/json"} | {k.replace("_", "-"): v for k, v in headers.items()}
            connection.request(
                method, path, body if body is None or isinstance(body, bytes) else json.dumps(body), headers
            )
            reply = connection.getresponse()
            data = reply.read()
        return reply.status, json.loads(data) if "json" in reply.headers["Content-Type"] else data.decode()

    def status(self):
        return self.request("GET", "/api/status")[1]

    def findings(self):
        return {finding["kind"]: finding for finding in self.status()["findings"]}

    def reload(self, patch):
        before = sum(self.status()["patch"]["reloads"].values())
        self.write(patch)
        self.process.send_signal(signal.SIGHUP)
        wait_for(lambda: sum(self.status()["patch"]["reloads"].values()) > before)

    @contextlib.contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def stop(self, how=signal.SIGTERM):
        self._socket.close()
        self.process.send_signal(how)
        try:
            return self.process.wait(PATIENCE)
        finally:
            self.process.kill()


class Receiver:
    """Collects frames on a thread."""

    def __init__(self):
        self.frames = []
        self.paused = self._closed = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        while not self._closed:
            if self.paused:
                time.sleep(0.01)
            elif select.select([self._source], [], [], 0.02)[0]:
                self._read()

    def wait_for(self, frame, doing=lambda: None):
        wait_for(lambda: self.frames[-1:] == [frame], lambda: f"a frame; the last was {self.frames[-1:]}", doing)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closed = True
        self._thread.join()
        self._close()


class SerialPort(Receiver):
    """A pseudo-terminal behind a link, as under /dev/serial/by-id/."""

    def __init__(self, link, protocol="adalight"):
        self._source, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.link, self._protocol, self._data = link, protocol, bytearray()
        link.symlink_to(os.ttyname(self._slave))
        super().__init__()

    @property
    def output(self):
        return {"backend": "serial", "device": str(self.link), "protocol": self._protocol, "baud": 2_000_000}

    def _read(self):
        self._data += os.read(self._source, 65536)
        while (frame := getattr(decoders, self._protocol)(self._data)) is not None:
            self.frames.append(frame)

    def _close(self):
        self.link.unlink()
        os.close(self._source)
        os.close(self._slave)


class DdpSink(Receiver):
    def __init__(self, host=None, port=0, address="127.0.0.1"):
        with host.entered() if host else contextlib.nullcontext():
            self._source = socket.socket(type=socket.SOCK_DGRAM)
        self._source.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._source.bind((address, port))
        self.output = {"backend": "ddp", "host": address, "port": self._source.getsockname()[1]}
        self.packets, self._partial = [], bytearray()
        super().__init__()

    def _read(self):
        packet = self._source.recv(65536)
        self.packets.append(packet)
        offset, size = int.from_bytes(packet[4:8]), int.from_bytes(packet[8:10])
        self._partial[offset : offset + size] = packet[10:]
        if packet[0] & 1:
            self.frames.append(bytes(self._partial))
            self._partial.clear()

    def _close(self):
        self._source.close()


def on(receiver, patch):
    """The patch, with its output `out` sent to the receiver."""
    return patch | {"outputs": patch["outputs"] | {"out": receiver.output}}
