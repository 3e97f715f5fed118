"""A serial port, with its faults in the user's words."""

import contextlib
import sys
import time
from collections.abc import Iterator

from bridge.outputs.base import OutputError
from bridge.outputs.devices import explained, require_device

_LISTS = {"win32": "its name under Ports in the Device Manager", "darwin": "its name with `ls /dev/cu.*`"}
IF_MISSING = "plug the node in, and find " + _LISTS.get(
    sys.platform, "its lasting name with `ls -l /dev/serial/by-id/`"
)
BITS_A_BYTE = 10  # 8N1
USB_PACKET = 64  # bytes

# A frame is never abandoned half sent for a mere stall: WLED would take the rest for commands.
_GIVE_UP = 30.0
_SHORTEST_NAP = 0.0002


class Link:
    def __init__(self, device: str, baud: int) -> None:
        import serialx  # only now, so that planning a patch needs no serial driver

        self.device, self.baud = device, baud
        self._packet_due = 0.0
        require_device(device, "tty")
        # DTR and RTS stay asserted, on closing too: on an ESP32 board, RTS alone is the reset button.
        keep = serialx.PinState.UNDEFINED
        # Not serial_for_url: a patch names a device here, never a network address.
        self._port = serialx.Serial(  # type: ignore[abstract]
            device, baud, write_timeout=_GIVE_UP, dtr_on_close=keep, rts_on_close=keep
        )
        with self._faults():
            self._port.open()

    @contextlib.contextmanager
    def _faults(self) -> Iterator[None]:
        with explained(self.device, IF_MISSING, "dialout"):
            try:
                yield
            except TimeoutError:
                raise OutputError(f"{self.device} has stopped taking data; unplug it and plug it in again") from None
            except OSError:
                raise
            except Exception as error:
                if error.args and isinstance(error.args[0], int) and sys.platform != "win32":  # from termios
                    raise OSError(*error.args) from None
                raise OutputError(f"{self.device}: {error}; check `device` and `baud`") from None

    @property
    def resets_on_open(self) -> bool:
        """Whether the port has the control lines through which opening it reboots most boards."""
        with self._faults():
            return self._port.get_modem_pins().cts.to_bool() is not None

    def seconds(self, size: int) -> float:
        return size * BITS_A_BYTE / self.baud

    def write(self, data: bytes) -> None:
        with self._faults():
            self._port.write(data)

    def write_paced(self, data: bytes) -> None:
        """No faster than `baud`, for a port that ignores it."""
        for start in range(0, len(data), USB_PACKET):
            packet = data[start : start + USB_PACKET]
            if (early := self._packet_due - time.monotonic()) > 0:
                time.sleep(early)
            self.wait_until_sent(longest_nap=_SHORTEST_NAP)  # packets that queue in the driver leave as one burst
            self.write(packet)
            # Oversleeping is made up for, but by one packet at most.
            oldest = time.monotonic() - self.seconds(USB_PACKET)
            self._packet_due = max(self._packet_due, oldest) + self.seconds(len(packet))

    def wait_until_sent(self, longest_nap: float = 0.02) -> None:
        """So that frames cannot queue up in the driver when the link is slower than its baud rate says."""
        deadline = time.monotonic() + _GIVE_UP
        with self._faults():
            while unsent := self._port.num_unwritten_bytes():
                if time.monotonic() > deadline:
                    raise TimeoutError
                time.sleep(min(max(self.seconds(unsent), 0.0005), longest_nap))

    def read(self, timeout: float) -> bytes:
        """Whatever has come, waiting up to `timeout` for the first byte."""
        buffer = bytearray(4096)
        with self._faults():
            return bytes(buffer[: self._port.readinto(buffer, timeout=max(timeout, 0))])

    def close(self) -> None:
        with contextlib.suppress(OutputError), self._faults():
            if self._port.num_unwritten_bytes():  # or closing would wait for them, perhaps for ever
                time.sleep(min(self.seconds(self._port.num_unwritten_bytes()) + 0.005, 1))
                if self._port.num_unwritten_bytes():
                    self._port.reset_write_buffer()
        self._port.close()
