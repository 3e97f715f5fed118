"""Backends as version 0.1's `base.py` invited them. They must go on working as they are."""

from bridge.outputs import Output, Problem, Timing
from bridge.outputs.signal import Signal
from bridge.patch import Chain


class Lamp(Output):
    """Calls the helpers, and overrides none of the unlisted methods."""

    def __init__(self, name, settings, chains):
        super().__init__(name, settings, chains)
        self.pin = 17

    def review(self):
        yield from self.one_chain_only("a lamp has one line")

    def timing(self):
        return Timing(self.wire_time(self.chains[0]) + 0.01, 0)

    def open(self):
        pass

    def write(self, frame):
        print(self.name, frame.hex(), flush=True)

    def close(self):
        pass


class Strip(Output):
    def signal(self, strip: Chain):
        return super().signal(strip) or Signal(300, 900, 2000, 300_000)

    def wire_time(self, chain):
        return super().wire_time(chain) + 0.001

    def line(self, chain, data):
        yield True, 7777
        yield False, 1000
        yield from super().line(chain, data)

    def inspect(self, machine):
        yield from super().inspect(machine)
        if ("dtoverlay", "strip") not in (machine.boot_settings() or ()):
            message = f"{machine.boot_file('config.txt')} lacks the overlay"
            yield Problem(self.place, message, machine.add_boot_lines("dtoverlay=strip"), warning=True)
        yield from machine.device_problems("/dev/no-such-strip", self.place, "plug it in", "gpio")

    @classmethod
    def review_together(cls, outputs):
        yield from super().review_together(outputs)
        for output in outputs[1:]:
            yield Problem(output.place, "there is only one strip driver")

    def open(self):
        self.signal = self.line = 17

    def write(self, frame):
        print(self.name, frame.hex(), flush=True)

    def close(self):
        pass
