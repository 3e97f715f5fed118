"""How the C3's peripherals behave, after its manual. Times are in ns."""

from collections import deque
from dataclasses import dataclass, field

CRYSTAL_NS = 25
RMT_MEMORY, RMT_BLOCK = 0x400, 48  # from RMT's base; in words
RMT_SIGNALS = (51, 52)  # in the GPIO matrix


@dataclass
class Transmission:
    gpio: int
    inverted: bool
    start: float
    end: float = 0
    levels: list = field(default_factory=list)  # each with its time, before any inversion
    stale: int = 0  # words that were sent without having been written again
    slack: float = float("inf")  # the least time by which a refill was early


class Channel:
    def __init__(self, chip, rmt, number):
        self._chip, self._rmt, self._number, self.sending = chip, rmt, number, None
        self._conf, self._limit = chip.registers[f"rmt.CH{number}_TX_CONF0"], chip.registers[f"rmt.CH{number}_TX_LIM"]
        self._conf.on_write, self._latched, self._position = self._configured, None, 0

    def _configured(self):
        conf, registers = self._conf, self._chip.registers
        if conf["MEM_RD_RST"]:
            self._position = 0
        if conf.take("CONF_UPDATE"):
            self._latched = conf.value
        if not conf.take("TX_START"):
            return
        clock, system = registers["rmt.SYS_CONF"], registers["system.PERIP_CLK_EN0"]
        assert self.sending is None and self._latched == conf.value, "the settings were not latched"
        assert system["RMT_CLK_EN"] and not registers["system.PERIP_RST_EN0"]["RMT_RST"]
        assert (clock["SCLK_ACTIVE"], clock["SCLK_SEL"], clock["APB_FIFO_MASK"], clock["MEM_FORCE_PD"]) == (1, 3, 1, 0)
        assert (conf["CARRIER_EN"], conf["TX_CONTI_MODE"], conf["MEM_TX_WRAP_EN"], conf["MEM_RD_RST"]) == (0, 0, 1, 0)
        assert (conf["IDLE_OUT_EN"], conf["IDLE_OUT_LV"]) == (1, 0)
        self._tick = CRYSTAL_NS * (clock["SCLK_DIV_NUM"] + 1) * (conf["DIV_CNT"] or 256)
        self.words = range(self._number * RMT_BLOCK, (self._number + conf["MEM_SIZE"]) * RMT_BLOCK)
        others = (other for other in self._rmt.channels if other.sending)
        assert self.words.stop <= 4 * RMT_BLOCK and not any(set(other.words) & set(self.words) for other in others)
        (gpio,) = [
            pin for pin, route in self._chip.driven_pins().items() if route["OUT_SEL"] == RMT_SIGNALS[self._number]
        ]
        self.sending = Transmission(gpio, bool(self._chip.driven_pins()[gpio]["INV_SEL"]), self._chip.now)
        self._due, self._count = self._chip.now, 0

    def advance(self, now):
        """A word is fetched as the one before it begins."""
        rmt, sending, events = self._rmt, self.sending, self._chip.registers["rmt.INT_RAW"]
        while self._due - 1250 <= now:
            at = self.words[self._position]
            word, written_at = rmt.memory[at], rmt.written_at[at]
            if not word & 0x7FFF:
                if self._due > now:
                    return
                sending.end, self.sending, events[f"CH{self._number}_TX_END"] = self._due, None, 1
                self._chip.transmissions.append(sending)
                return
            if written_at is None:
                sending.stale += 1
            elif written_at > sending.start:
                sending.slack = min(sending.slack, self._due - written_at)
            first, second = (word & 0x7FFF) * self._tick, (word >> 16 & 0x7FFF) * self._tick
            sending.levels += (bool(word >> 15 & 1), first), (bool(word >> 31), second)
            rmt.written_at[at], self._due, self._count = None, self._due + first + second, self._count + 1
            self._position = (self._position + 1) % len(self.words)
            if self._count % self._limit["TX_LIM"] == 0:
                events[f"CH{self._number}_TX_THR_EVENT"] = 1


class Rmt:
    def __init__(self, chip):
        self.memory, self.written_at = [0x1234_5678] * 4 * RMT_BLOCK, [None] * 4 * RMT_BLOCK
        self.channels = [Channel(chip, self, number) for number in range(2)]
        events, clear = chip.registers["rmt.INT_RAW"], chip.registers["rmt.INT_CLR"]
        clear.on_write = lambda: setattr(events, "value", events.value & ~clear.value)
        self._chip, self._tended_at, events.on_read = chip, 0, self._polled
        self.longest_run = 0  # of instructions that neither write a word nor look at the events, while a channel sends

    def write(self, word, value):
        self.memory[word], self.written_at[word], self._tended_at = value, self._chip.now, self._chip.instructions

    def _polled(self):
        if any(channel.sending for channel in self.channels):
            self.longest_run = max(self.longest_run, self._chip.instructions - self._tended_at)
        self._tended_at = self._chip.instructions


class Usb:
    """One packet of 64 bytes each way. The host sends the next only once the last has been read."""

    PACKET_NS = 60_000

    def __init__(self, chip):
        self._chip, self.incoming, self._packet, self._reply, self._free_at = chip, deque(), deque(), bytearray(), 0
        self._data, self._conf = chip.registers["usb_device.EP1"], chip.registers["usb_device.EP1_CONF"]
        self._data.on_read, self._data.on_write, self._conf.on_write = self._read, self._write, self._flush

    def advance(self, now):
        if self.incoming and not self._packet and now >= self._free_at:
            self._packet.extend(self.incoming.popleft() for _ in range(min(64, len(self.incoming))))
            self._conf["SERIAL_OUT_EP_DATA_AVAIL"] = 1

    def _read(self):
        self._data.value = self._packet.popleft()
        if not self._packet:
            self._conf["SERIAL_OUT_EP_DATA_AVAIL"], self._free_at = 0, self._chip.now + self.PACKET_NS

    def _write(self):
        self._reply.append(self._data.value)
        assert len(self._reply) < 64, "a host waits for more after a full packet"

    def _flush(self):
        if self._conf.take("WR_DONE"):
            self._chip.sent["usb"] += self._reply
            self._reply.clear()
        self._conf["SERIAL_IN_EP_DATA_FREE"], self._conf["SERIAL_OUT_EP_DATA_AVAIL"] = 1, bool(self._packet)


class Uart:
    """At the far end is an adapter at 921600 baud, which does not wait."""

    BYTE_NS = 10e9 / 921_600

    def __init__(self, chip):
        self._chip, self.incoming, self._fifo, self._due = chip, deque(), deque(b"noise"), 0
        self._data, self._status, conf = (chip.registers[f"uart0.{name}"] for name in ("FIFO", "STATUS", "CONF0"))
        self._data.on_read, self._data.on_write = self._read, self._write
        self._status.on_read = lambda: self._status.__setitem__("RXFIFO_CNT", len(self._fifo))
        conf.on_write = lambda: conf["RXFIFO_RST"] and self._fifo.clear()

    def _check_settings(self):
        clock, divider, conf = (self._chip.registers[f"uart0.{name}"] for name in ("CLK_CONF", "CLKDIV", "CONF0"))
        bit = CRYSTAL_NS * (clock["SCLK_DIV_NUM"] + 1) * (divider["CLKDIV"] + divider["FRAG"] / 16)
        assert (clock["SCLK_SEL"], clock["SCLK_EN"], clock["RX_SCLK_EN"], clock["TX_SCLK_EN"]) == (3, 1, 1, 1)
        assert abs(10 * bit / self.BYTE_NS - 1) < 0.01 and (conf["BIT_NUM"], conf["RXFIFO_RST"]) == (3, 0)

    def advance(self, now):
        if not self.incoming:
            self._due = now + self.BYTE_NS
        while self.incoming and self._due <= now:
            self._due, byte = self._due + self.BYTE_NS, self.incoming.popleft()
            if len(self._fifo) < 128:
                self._fifo.append(byte)

    def _read(self):
        self._data.value = self._fifo.popleft()

    def _write(self):
        self._check_settings()
        self._chip.sent["uart"].append(self._data.value)


class Watchdogs:
    """Timer group 0's counts as it is set. The RTC's two bite soon unless they have been dealt with."""

    KEY, SUPER_KEY = 0x50D83AA1, 0x8F1D312A
    GRACE_NS = 50e6

    def __init__(self, chip):
        self._chip, self._started_at, self._fed_at, self._bites_after = chip, chip.now, chip.now, self.GRACE_NS
        registers = chip.registers
        for prefix, lock, key in (
            ("timg0.WDT", "timg0.WDTWPROTECT", self.KEY),
            ("rtc_cntl.WDT", "rtc_cntl.WDTWPROTECT", self.KEY),
            ("rtc_cntl.SWD_", "rtc_cntl.SWD_WPROTECT", self.SUPER_KEY),
        ):
            registers[lock].value = 0
            for name in (name for name in registers if name.startswith(prefix) and name != lock):
                registers[name].locked = lambda lock=lock, key=key: registers[lock].value != key
        registers["timg0.WDTCONFIG0"].on_write = self._configured
        registers["timg0.WDTFEED"].on_write = lambda: setattr(self, "_fed_at", chip.now)

    def _configured(self):
        conf, prescale, hold = (self._chip.registers[f"timg0.WDTCONFIG{number}"] for number in range(3))
        if conf.take("WDT_CONF_UPDATE_EN") and not conf["WDT_FLASHBOOT_MOD_EN"]:
            tick = (CRYSTAL_NS if conf["WDT_USE_XTAL"] else 12.5) * prescale["WDT_CLK_PRESCALE"]
            self._bites_after = tick * hold.value if conf["WDT_EN"] and conf["WDT_STG0"] == 3 else float("inf")

    def bites(self, now):
        if now - self._started_at > self.GRACE_NS:
            rtc, super_watchdog = (self._chip.registers[f"rtc_cntl.{name}"] for name in ("WDTCONFIG0", "SWD_CONF"))
            assert not rtc["WDT_EN"] and not rtc["WDT_FLASHBOOT_MOD_EN"] and super_watchdog["SWD_AUTO_FEED_EN"]
            self._started_at = float("inf")
        return now - self._fed_at > self._bites_after
