import struct
from pathlib import Path
from typing import NamedTuple

from tests.support.packets import ramp

FOLDER = Path(__file__).parent.parent / "captures"


class Capture(NamedTuple):
    name: str
    protocol: str
    pixels: int
    seed: int

    @property
    def expected(self):
        return ramp(3 * self.pixels, self.seed)

    @property
    def source(self):
        return {"protocol": self.protocol} | {"artnet": {"universe": 0}, "sacn": {"universe": 1}, "ddp": {}}[
            self.protocol
        ]


CAPTURES = [
    Capture("qlcplus-artnet", "artnet", 200, 10),
    Capture("qlcplus-artnet-partial", "artnet", 201, 15),
    Capture("qlcplus-sacn", "sacn", 200, 20),
    Capture("ola-artnet", "artnet", 201, 30),
    Capture("ola-sacn", "sacn", 201, 40),
    Capture("pysacn", "sacn", 200, 50),
    Capture("pysacn-sync", "sacn", 200, 60),
    Capture("pysacn-priority", "sacn", 200, 65),
    Capture("pyartnet-artnet-sync", "artnet", 201, 70),
    Capture("pyartnet-sacn-sync", "sacn", 201, 80),
    Capture("ledfx-ddp", "ddp", 600, 90),
    Capture("ledfx-sacn", "sacn", 200, 100),
    Capture("ledfx-artnet", "artnet", 200, 110),
    Capture("npm-sacn", "sacn", 200, 120),
]


def read(name):
    """Each UDP payload, with the seconds since the one before."""
    data, at, previous = (FOLDER / f"{name}.pcap").read_bytes(), 24, None
    while at < len(data):
        seconds, microseconds, size, _ = struct.unpack_from("<IIII", data, at)
        ip, at = data[at + 16 + 14 : at + 16 + size], at + 16 + size
        if ip[0] >> 4 == 4 and ip[9] == 17:
            udp, time = ip[(ip[0] & 15) * 4 :], seconds + microseconds / 1e6
            yield time - (previous or time), udp[8 : int.from_bytes(udp[4:6])]
            previous = time
