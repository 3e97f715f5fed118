"""`make vm-test`: the installed service on a real kernel's spidev, USB serial and KMS drivers, under QEMU.

The bus is a bit-banged parallel port, so bytes can be counted but timing means nothing.
"""

import json
import shutil
import socket
import subprocess
import time

import numpy as np
import pytest

from tests.hosts import debian
from tests.hosts.container import Container
from tests.support import decoders, needs
from tests.support.fake_pi import DPI_CMDLINE
from tests.support.netns import Network
from tests.support.pixel_chain import dpi_line, latched
from tests.support.simulation import as_text, one_chain

pytestmark = pytest.mark.host

PATIENCE = 900
AGENT = """
import json, subprocess
port = open("/dev/virtio-ports/agent", "r+b", buffering=0)
while True:
    if line := port.readline():
        done = subprocess.run(["bash", "-ec", json.loads(line)], capture_output=True, text=True)
        port.write(json.dumps([done.returncode, done.stdout, done.stderr[-2000:]]).encode() + b"\\n")
"""
AGENT_UNIT = "[Service]\nExecStart=/usr/bin/python3 /agent.py\nRestart=always\nRestartSec=2\n"
GET_STATUS = "curl --silent --fail http://127.0.0.1:8080/api/status"
PLUG_IN = "usb-serial,id=wled,serial=1,chardev=wled,always-plugged=on"


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.5)
    return result


class Vm:
    def __init__(self, folder):
        self.folder = folder
        self._agent, self._monitor = self._connect("agent"), self._connect("monitor")

    def _connect(self, name):
        sock = socket.socket(socket.AF_UNIX)
        until(lambda: sock.connect_ex(str(self.folder / name)) == 0)
        sock.settimeout(PATIENCE)
        return sock.makefile("rw")

    def attempt(self, script):
        print(json.dumps(script), file=self._agent, flush=True)
        return json.loads(self._agent.readline())

    def run(self, script):
        status, output, errors = self.attempt(script)
        assert status == 0, output + errors
        return output.strip()

    def tell_qemu(self, command):
        print(command, file=self._monitor, flush=True)

    def screen(self):
        """As 24-bit words."""
        (file := self.folder / "screen.ppm").unlink(missing_ok=True)
        self.tell_qemu(f"screendump {file}")

        def whole():
            _, size, _, pixels = [*(file.read_bytes() if file.exists() else b"").split(b"\n", 3), b"", b"", b""][:4]
            shape = [*map(int, size.split()[::-1]), 3]
            return len(pixels) == np.prod(shape) and [np.frombuffer(pixels, np.uint8).reshape(shape)]

        return until(whole)[0] @ [1 << 16, 1 << 8, 1]

    def load(self, output, pixels=8, **keys):
        patch = as_text(one_chain("ddp", pixels, {"outputs": {"out": output}}, **keys))
        self.run(f"cat > /etc/pixelbridge/patch.yaml <<'END'\n{patch}\nEND\nsystemctl reload pixelbridge")

    def output(self):
        status, text, _ = self.attempt(GET_STATUS)
        return json.loads(text)["outputs"][0] if status == 0 else {"state": None, "error": None}

    def send(self, colour):
        self.run(f"pixelbridge send 127.0.0.1 --protocol ddp --pixels 8 --colour {colour} --seconds 1")


@pytest.fixture(scope="module")
def vm(tmp_path_factory):
    needs.programs("qemu-system-x86_64", "mke2fs")
    folder = tmp_path_factory.mktemp("vm")
    root = debian.root("vm", (*debian.SYSTEMD, "curl", "udev", "kmod", "linux-image-amd64"), folder / "root")
    debian.provide(root)
    (root / "agent.py").write_text(AGENT)
    (root / "etc/systemd/system/agent.service").write_text(AGENT_UNIT)
    with Network() as network:  # installing under emulation would take many minutes
        container = Container(root, network.host(None))
        container.boot()
        try:
            container.run("/src/deploy/install.sh; systemctl add-wants multi-user.target agent")
        finally:
            container.power_off()
    debian.run("mke2fs", "-q", "-t", "ext4", "-d", root, folder / "disk", "3G")
    command = [
        "qemu-system-x86_64", "-accel", "tcg", "-cpu", "max", "-smp", "1", "-m", "1024", "-nic", "none",
        "-display", "none", "-vga", "none", "-device", "VGA,vgamem_mb=64",
        "-serial", f"file:{folder}/console", "-parallel", "null",
        "-kernel", next(root.glob("boot/vmlinuz-*")), "-initrd", next(root.glob("boot/initrd.img-*")),
        "-append", f"root=/dev/vda rw console=ttyS0 quiet {DPI_CMDLINE}",
        "-drive", f"file={folder}/disk,format=raw,if=virtio",
        "-monitor", f"unix:{folder}/monitor,server=on,wait=off", "-device", "virtio-serial",
        "-chardev", f"socket,id=agent,path={folder}/agent,server=on,wait=off",
        "-device", "virtserialport,chardev=agent,name=agent",
        "-device", "qemu-xhci", "-chardev", f"file,id=wled,path={folder}/wled",
    ]  # fmt: skip
    with subprocess.Popen(command) as qemu:
        try:
            machine = Vm(folder)
            until(lambda: machine.output()["state"] == "up")
            yield machine
        finally:
            qemu.kill()
    shutil.rmtree(folder)


def test_spidev_takes_whole_frames_from_the_services_user_and_refuses_one_over_its_bufsiz(vm):
    spi = {"backend": "spi", "device": "/dev/spidev42.1", "board": "pi4"}
    vm.load(spi)
    until(lambda: "does not exist" in (vm.output()["error"] or ""))
    vm.run("""
        modprobe parport_pc; modprobe spi-butterfly; modprobe spidev
        echo spidev > /sys/bus/spi/devices/spi42.1/driver_override; echo spi42.1 > /sys/bus/spi/drivers/spidev/bind
    """)
    until(lambda: vm.output()["state"] == "up")
    vm.load(spi, pixels=1024)
    until(lambda: "bufsiz of 4096" in (vm.output()["error"] or ""))
    transfers, sent = map(int, vm.run("cd /sys/bus/spi/devices/spi42.1/statistics; cat transfers bytes_tx").split())
    # A ws2811 bit is four slots of 316 to 380 ns, with 280 us of idle and a margin at each end.
    assert transfers and sent % transfers == 0 and 96 + 2 * 92 <= sent // transfers <= 96 + 2 * 125


def test_a_usb_adapter_that_is_plugged_in_later_and_again_gets_the_current_frame(vm):
    def frames():
        data = bytearray((vm.folder / "wled").read_bytes().replace(b"v", b""))
        return list(iter(lambda: decoders.adalight(data), None))

    vm.tell_qemu(f"device_add {PLUG_IN}")
    device = until(lambda: vm.attempt("ls /dev/serial/by-id/*")[1].strip())
    vm.load({"backend": "serial", "device": device})
    vm.send("102030")
    until(lambda: frames()[-1:] == [b"\x10\x20\x30" * 8])
    vm.tell_qemu("device_del wled")
    until(lambda: vm.output()["state"] == "down")
    vm.send("405060")
    vm.tell_qemu(f"chardev-add file,id=again,path={vm.folder}/wled")
    vm.tell_qemu(f"device_add {PLUG_IN.replace('chardev=wled', 'chardev=again')}")
    until(lambda: frames()[-1:] == [b"\x40\x50\x60" * 8])


def test_an_espressif_port_is_kept_from_modem_manager_and_a_port_outside_the_sandbox_is_named_and_added(vm):
    vm.run("modprobe dummy_hcd; modprobe g_serial idVendor=0x303a")
    until(lambda: "ID_MM_DEVICE_IGNORE=1" in vm.attempt("udevadm info /dev/ttyACM0")[1])
    vm.load({"backend": "serial", "device": "/dev/ttyGS0"})
    assert "sandbox does not allow /dev/ttyGS0" in until(lambda: vm.output()["error"])
    vm.run(
        "pixelbridge doctor /etc/pixelbridge/patch.yaml --fix; systemctl daemon-reload; systemctl restart pixelbridge"
    )
    until(lambda: vm.output()["state"] == "up")
    assert "Ada" in vm.run("stty -F /dev/ttyACM0 raw -echo; head -c 100 /dev/ttyACM0 | tr -d '\\0'")


def test_a_driver_that_comes_after_the_service_is_let_in_without_a_restart(vm):
    """A USB gadget's port stands in for the Pi 5's device: its driver, too, has no number until it is loaded."""
    late = "modprobe dummy_hcd; modprobe g_serial; udevadm settle"
    unload = """
        systemctl stop pixelbridge; modprobe -r g_serial usb_f_acm u_serial
        if grep ttyGS /proc/devices; then exit 1; fi
        systemctl daemon-reload; udevadm control --reload; systemctl start pixelbridge
    """
    vm.load({"backend": "serial", "device": "/dev/ttyGS0"})
    vm.run("""
        mkdir -p /etc/systemd/system/pixelbridge.service.d; rm -f /etc/udev/rules.d/61-pixelbridge-late.rules
        echo '[Service]\nDeviceAllow=char-ttyGS rw' > /etc/systemd/system/pixelbridge.service.d/late.conf
    """)
    vm.run(unload + late)
    until(lambda: "sandbox does not allow" in (vm.output()["error"] or ""))
    vm.run(
        """sed -i 's/SUBSYSTEM=="ws2812-pio-rp1", ENV/KERNEL=="ttyGS*", ENV/' /etc/udev/rules.d/60-pixelbridge.rules"""
    )
    pid = vm.run(unload + "systemctl show --value -p MainPID pixelbridge")
    vm.run(late)
    until(lambda: vm.output()["state"] == "up")
    assert vm.run("systemctl show --value -p MainPID pixelbridge") == pid


@pytest.mark.parametrize(("gpio", "pixels"), [(4, 8), (27, 800)])
def test_dpi_sets_its_mode_and_flips_pages_and_after_a_crash_nothing_is_shown(vm, gpio, pixels):
    def shown():
        screen = vm.screen()
        is_ours = screen.shape[1] == 1920 and set(np.unique(screen)) == {0, 1 << gpio - 4}
        return is_ours and latched("ws2811", 8, dpi_line([screen], gpio, 38_400, 1921, len(screen) + 6))

    vm.run("systemctl restart pixelbridge")
    vm.load({"backend": "dpi", "connector": "Virtual-1"}, pixels, gpio=gpio)
    for colour in ("102030", "fe0180", "405060"):
        vm.send(colour)
        until(lambda colour=colour: shown() == [bytes.fromhex(colour) * 8])
    assert vm.output()["faults"] == 0
    vm.run("""
        mkdir -p /etc/systemd/system/pixelbridge.service.d
        echo '[Service]\nRestart=no' > /etc/systemd/system/pixelbridge.service.d/once.conf; systemctl daemon-reload
        systemctl kill --signal KILL pixelbridge; while systemctl is-active --quiet pixelbridge; do sleep 0.1; done
        echo text > /dev/tty1; rm /etc/systemd/system/pixelbridge.service.d/once.conf; systemctl daemon-reload
    """)
    assert not vm.screen().any()
