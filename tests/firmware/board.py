"""The emulated chip at the far end of a pseudo-terminal.

The chip's time stands still while it waits for the bridge. A FRAME is answered as it starts on the wire, so the next
packet always arrives during the transmission, however slow this machine is.
"""

import os
import re
import select
import tty
from importlib import resources

from tests.firmware.chip import Chip
from tests.support.live import PATIENCE

IMAGE = (resources.files("bridge") / "data/node-esp32c3.bin").read_bytes()
FRAME, DONE = 3, 0
PACKET = re.compile(b"\0[^\0]+\0")


def unstuffed(data):
    message = b""
    while data:
        message, data = message + data[1 : data[0]] + b"\0" * (data[0] < 255 and len(data) > data[0]), data[data[0] :]
    return message


class Board:
    def __init__(self, link="usb", image=IMAGE):
        self.chip, self._link, self.heard = image and Chip(image), link, b""
        self.fd, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.output = {"backend": "serial", "protocol": "node", "device": os.ttyname(self._slave)}
        self.last_frame = b""
        self.overlaps = 0  # packets that began to arrive during a transmission

    def exchange(self):
        """One packet from the bridge, and its answer."""
        while not (packet := PACKET.search(self.heard)):
            assert select.select([self.fd], [], [], PATIENCE)[0], "the bridge sends nothing"
            self.heard += os.read(self.fd, 65536)
        chip, self.heard = self.chip, self.heard[packet.end() :]
        self.overlaps += chip.is_sending
        chip.links[self._link].incoming.extend(packet[0])
        reply = chip.sent[self._link]
        assert chip.run(5e9, lambda: len(reply) > 1 and not reply[-1]), "the node does not answer"
        if (message := unstuffed(packet[0][1:-1]))[0] == FRAME and unstuffed(reply[1:-1])[2] == DONE:
            self.last_frame = message[2:-4]
        os.write(self.fd, reply)
        reply.clear()

    def serve_until(self, condition):
        for _ in range(40):
            if result := condition():
                return result
            self.exchange()
        raise AssertionError("the node was served, and it did not happen")

    def line(self, gpio):
        """All that the pin has carried, as the pixels get it."""
        levels, ended = [], 0
        for sent in (sent for sent in self.chip.transmissions if sent.gpio == gpio):
            levels += [(False, sent.start - ended), *sent.levels]
            ended = sent.end
        return [*levels, (False, 1e6)]

    def close(self):
        os.close(self.fd)
        os.close(self._slave)
