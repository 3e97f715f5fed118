"""The files of a Raspberry Pi, under a folder."""

import os
import shutil
import time
import uuid

from bridge.outputs.machine import Machine

PI2, PI3, PI4, PI5 = (f"Raspberry Pi {number} Model B Rev 1.1" for number in (2, 3, 4, 5))
CM4, PI400, ZERO2 = "Raspberry Pi Compute Module 4 Rev 1.0", "Raspberry Pi 400 Rev 1.0", "Raspberry Pi Zero 2 W Rev 1.0"
CONFIG, CMDLINE = "boot/firmware/config.txt", "boot/firmware/cmdline.txt"
DPI_CONFIG = "dtoverlay=vc4-kms-v3d\ndtoverlay=vc4-kms-dpi-generic,rgb888,clock-frequency=38400000\n"
DPI_CMDLINE = "rootwait drm_kms_helper.fbdev_emulation=0 plymouth.enable=0 systemd.unit=multi-user.target"


class FakePi:
    """While it exists, it is the machine that the bridge sees."""

    def __init__(self, root, monkeypatch):
        self.root, self.machine = root, Machine(root)
        monkeypatch.setattr(Machine, "path", lambda _, name: root / name.lstrip("/"))

    def write(self, name, text):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_bytes(text.encode())

    def read(self, name):
        return (self.root / name).read_bytes().decode()

    def boot(self, model=None, config=None):
        """An hour ago."""
        if model:
            self.write("proc/device-tree/model", model + "\0")
        if config is not None:
            self.write(CONFIG, config)
        self.write("proc/stat", f"cpu  1 2 3\nbtime {time.time() - 3600:.0f}\n")
        self.write("proc/sys/kernel/random/boot_id", str(uuid.uuid4()))
        for path in (*self.root.glob("boot/**/*.txt"), *self.root.glob("etc/modprobe.d/*")):
            os.utime(path, (time.time() - 7200,) * 2)
        return self

    def reboot(self, model=None, devices=(), snapshot=True):
        """With the arguments of cmdline.txt, and with only these devices."""
        self.write("proc/cmdline", self.read(CMDLINE))
        for name in (CONFIG, CMDLINE) if snapshot else ():
            self.write(f"run/pixelbridge-boot/{name.rpartition('/')[2]}", self.read(name))
        shutil.rmtree(self.root / "dev", ignore_errors=True)
        (self.root / "dev").mkdir()
        for name in devices:
            (self.root / "dev" / name).symlink_to(os.devnull)
        return self.boot(model)
