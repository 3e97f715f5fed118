"""The real command on a faked Pi 4, whose display keeps time but never looks at a picture, and so costs no CPU."""

import os
import struct
import time

from tests.support import fake_drm
from tests.support.fake_pi import CONFIG, DPI_CMDLINE, DPI_CONFIG, PI4

FILES = {
    "proc/device-tree/model": PI4,
    "proc/cmdline": DPI_CMDLINE,
    "sys/class/drm/card1-DPI-1/status": "connected",
    CONFIG: DPI_CONFIG,
}
PAGE_FLIP = 0xC01864B0
FLIP_COMPLETE = struct.pack("2I24x", 2, 32)


class BlindCard(fake_drm.Card):
    def _start_scanning(self) -> None:
        self._period = self._mode["htotal"] * self._mode["vtotal"] / self._mode["khz"] / 1000
        self._began = time.monotonic()

    def ioctl(self, code: int, argument: object) -> None:
        if code != PAGE_FLIP:  # a flip skips the table of calls, which is dear with cold caches
            super().ioctl(code, argument)
            return
        time.sleep(self._period - (time.monotonic() - self._began) % self._period)
        os.write(self._events, FLIP_COMPLETE)

    def _save(self, picture: object) -> None:
        pass


if __name__ == "__main__":
    for name, text in FILES.items():
        (fake_drm.ROOT / name).parent.mkdir(parents=True, exist_ok=True)
        (fake_drm.ROOT / name).write_text(text)
    fake_drm.run(BlindCard)
