"""Backends that give the names of the bridge's unlisted hooks meanings of their own."""

from bridge.outputs import Output
from bridge.outputs.built_in import Hooks

NAMES = {name for name in vars(Hooks) if not name.startswith("__")} - {"timing"}


class Printing(Output):
    def open(self):
        pass

    def write(self, frame):
        print(self.name, frame.hex(), flush=True)

    def close(self):
        pass


class Attributes(Printing):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        assert not hasattr(self, "line") and not hasattr(self, "signal")
        vars(self).update(dict.fromkeys(NAMES, 17))


def not_for_the_bridge(self, level=0, other=0):
    raise SystemExit("the bridge has used a name that is the backend's own")


class Properties(Printing):
    blocking = False


class Methods(Printing):
    pass


for name in NAMES:
    setattr(Properties, name, property(not_for_the_bridge))
    setattr(Methods, name, not_for_the_bridge)


class Lookalikes(Printing):
    def inspect(self):
        raise SystemExit("this is not inspect(machine)")

    def signal(self, chain):
        return "strong"

    def wire_time(self, chain):
        return "short"


class Gpio:
    pin, line, wire_time = 17, 4, 5


class MixedIn(Printing, Gpio):
    def open(self):
        assert (self.pin, self.line, self.wire_time) == (17, 4, 5)
