"""The serial loader in an ESP32's ROM, from Espressif's description of its protocol."""

import hashlib
import os
import select
import struct

SYNC, WRITE_REG, READ_REG, BEGIN, DATA, MD5, SECURITY_INFO = 0x08, 0x09, 0x0A, 0x02, 0x03, 0x13, 0x14
SPI_W0, FLASH_ID = 0x60002058, 0x164020  # a 4 MB part
CHIP_IDS = {"esp32c3": 5, "esp32s3": 9, "esp32c6": 13}


class RomLoader:
    def __init__(self, fd, chip="esp32c3"):
        self._fd, self._chip_id, self._heard = fd, CHIP_IDS[chip], b""
        self.flash, self.last_command = bytearray(b"old firmware".ljust(0x10000, b"\xff")), None

    def serve(self):
        """Answers what has come. Returns what is left over and is not for the loader."""
        if select.select([self._fd], [], [], 0.02)[0]:
            self._heard += os.read(self._fd, 65536)
        while self._heard[:1] == b"\xc0" and (end := self._heard.find(b"\xc0", 1)) > 0:
            packet, self._heard = self._heard[1:end], self._heard[end + 1 :]
            self._answer(packet.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb"))
        return b"" if self._heard[:1] == b"\xc0" else self._heard

    def _answer(self, packet):
        command, body, value, data = packet[1], packet[8:], 0, b""
        words = struct.unpack_from("<4I", body.ljust(16, b"\0"))
        if command == SYNC:
            value = 0x20120707
        elif command == READ_REG:
            value = FLASH_ID if words[0] == SPI_W0 else 0
        elif command == SECURITY_INFO:
            data = struct.pack("<I8xII", 0, self._chip_id, 3)
        elif command == BEGIN:
            self._at = words[3]
        elif command == DATA:
            piece = body[16:]
            self.flash[self._at : self._at + len(piece)], self._at = piece, self._at + len(piece)
        elif command == MD5:
            data = hashlib.md5(self.flash[words[0] : words[0] + words[1]]).hexdigest().encode()
        reply = struct.pack("<BBHI", 1, command, len(data) + 4, value) + data + bytes(4)
        escaped = reply.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc")
        os.write(self._fd, (b"\xc0" + escaped + b"\xc0") * (8 if command == SYNC else 1))
        self.last_command = command
