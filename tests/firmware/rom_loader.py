"""The serial loader in an ESP32's ROM, from Espressif's description of its protocol."""

import hashlib
import os
import re
import select
import struct

SYNC, WRITE_REG, READ_REG, BEGIN, DATA, MD5, SECURITY_INFO = 0x08, 0x09, 0x0A, 0x02, 0x03, 0x13, 0x14
REQUEST = re.compile(b"\xc0(\0[^\xc0]{7,})\xc0")
SPI_W0, FLASH_ID = 0x60002058, 0x164020  # a 4 MB part
CHIP_IDS = {"esp32c3": 5, "esp32s3": 9, "esp32c6": 13}
# From the manuals of the C3 and the S3: the fuses' registers, and the RTC watchdog's.
FUSES = {"esp32c3": 0x60008800, "esp32s3": 0x60007000, "esp32c6": 0x600B0800}
LOCKS = {"secure boot": (0x38, 1 << 20), "flash encryption": (0x34, 1 << 18)}
WATCHDOGS = {"esp32c3": (0x60008090, 0x600080A8), "esp32s3": (0x60008098, 0x600080B0)}  # WDTCONFIG0, WDTWPROTECT
WATCHDOG_KEY, WATCHDOG_ON = 0x50D83AA1, 1 << 31
SECURE_BOOT_FLAG, SECURE_DOWNLOAD_FLAG = 1, 4
INVALID = b"\1\5\0\0"


class RomLoader:
    """A pseudo-terminal has no reset line, so this stays until its watchdog bites, as it does after "hold BOOT"."""

    def __init__(self, fd, chip="esp32c3", lock=None):
        self._fd, self._chip_id, self._heard = fd, CHIP_IDS[chip], b""
        self.flash, self.last_command = bytearray(b"old firmware".ljust(0x10000, b"\xff")), None
        self._registers, self._watchdog = {SPI_W0: FLASH_ID}, WATCHDOGS.get(chip, (None, None))
        self._flags = {"secure boot": SECURE_BOOT_FLAG, "secure download mode": SECURE_DOWNLOAD_FLAG}.get(lock, 0)
        if lock in LOCKS:
            self._registers[FUSES[chip] + LOCKS[lock][0]] = LOCKS[lock][1]
        self._watchdog_is_open = self._watchdog_is_on = self.has_left = False

    def serve(self):
        """Answers what has come. Returns what is left over and is not for the loader."""
        if select.select([self._fd], [], [], 0.02)[0]:
            self._heard += os.read(self._fd, 65536)
        while not self.has_left and (packet := REQUEST.search(self._heard)):
            self._heard = self._heard[packet.end() :]
            self._answer(packet[1].replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb"))
        return b"" if self._heard[:1] == b"\xc0" else self._heard

    def _answer(self, packet):
        command, body, value, data = packet[1], packet[8:], 0, b""
        words = struct.unpack_from("<4I", body.ljust(16, b"\0"))
        status = bytes(4)
        if command in (READ_REG, WRITE_REG) and self._flags & SECURE_DOWNLOAD_FLAG:
            status = INVALID
        elif command == SYNC:
            value = 0x20120707
        elif command == READ_REG:
            value = self._registers.get(words[0], 0)
        elif command == WRITE_REG:
            self._write(*words[:2])
        elif command == SECURITY_INFO:
            data = struct.pack("<I8xII", self._flags, self._chip_id, 3)
        elif command == BEGIN:
            self._at = words[3]
        elif command == DATA:
            piece = body[16:]
            self.flash[self._at : self._at + len(piece)], self._at = piece, self._at + len(piece)
        elif command == MD5:
            data = hashlib.md5(self.flash[words[0] : words[0] + words[1]]).hexdigest().encode()
        reply = struct.pack("<BBHI", 1, command, len(data) + 4, value) + data + status
        escaped = reply.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc")
        os.write(self._fd, (b"\xc0" + escaped + b"\xc0") * (8 if command == SYNC else 1))
        self.last_command = command

    def _write(self, address, value):
        config, protection = self._watchdog
        if address == config and self._watchdog_is_open:
            self._watchdog_is_on = bool(value & WATCHDOG_ON)
        elif address == protection:
            self._watchdog_is_open, self.has_left = value == WATCHDOG_KEY, self._watchdog_is_on
