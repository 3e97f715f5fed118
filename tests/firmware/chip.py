"""An ESP32-C3 on Unicorn, which boots an image as the ROM would. Time follows from the count of instructions."""

import ctypes
import hashlib
import mmap
import random
import struct
from functools import reduce
from operator import xor

from tests.firmware import peripherals
from tests.firmware.registers import Registers, base
from tests.support import needs

DATA, CODE, RAM_SIZE = 0x3FC80000, 0x40380000, 0x60000  # two views of one memory
ROM_RAM = 0x3FCCAE00
ROM, I2C_WRITE, I2C_WRITE_BITS = 0x40000000, 0x4000195C, 0x40001960  # from ESP-IDF's esp32c3.rom.ld
BUS = 0x60000000
POWER_ON, WATCHDOG, BROWNOUT = 0x01, 0x07, 0x0F
CYCLES_AN_INSTRUCTION = 2  # most take one; branches and the peripherals' bus take more
# From ESP-IDF's clk_ll_bbpll_set_config: the PLL's registers for 480 MHz from a 40 MHz crystal.
PLL_480 = {2: 0x50, 3: 8, 4: 0x6B, 5: 0, 6: 0x63, 9: 2}


def segments(image):
    """The entry point and what to load, if the ROM would accept the image."""
    magic, count, entry, chip, has_digest = struct.unpack_from("<BBxxI4xH9xB", image)
    at, found = 24, []
    for _ in range(count):
        address, size = struct.unpack_from("<II", image, at)
        found.append((address, image[at + 8 : at + 8 + size]))
        at += 8 + size
    end = at // 16 * 16 + 16
    assert (magic, chip, image[end - 1]) == (0xE9, 5, reduce(xor, b"".join(data for _, data in found), 0xEF))
    assert not has_digest or image[end : end + 32] == hashlib.sha256(image[:end]).digest()
    return entry, found


class Chip:
    def __init__(self, image, revision=4):
        self._unicorn = needs.module("unicorn")
        self._image, self._revision = image, revision
        self.now, self.slowdown, self.transmissions, self.boots = 0.0, 1, [], 0
        self.instructions = 0
        self.sent = {"usb": bytearray(), "uart": bytearray()}
        self.boot(POWER_ON)

    def boot(self, cause):
        self.registers, self.analogue, self.boots = Registers(), {}, self.boots + 1
        self.registers["rtc_cntl.RESET_STATE"]["RESET_CAUSE_PROCPU"] = cause
        self.registers["efuse.RD_MAC_SPI_SYS_3"]["SYS_DATA_PART0_0"] = self._revision
        self.rmt, self._watchdogs = peripherals.Rmt(self), peripherals.Watchdogs(self)
        self.links = {"usb": peripherals.Usb(self), "uart": peripherals.Uart(self)}
        self._wire_up()
        self._load()
        self.run(15e6, step=2000)

    def _wire_up(self):
        registers, started_at = self.registers, self.now

        def snapshot():
            timer, conf = registers["systimer.UNIT0_OP"], registers["systimer.CONF"]
            runs = (
                conf["CLK_EN"] and conf["TIMER_UNIT0_WORK_EN"] and registers["system.PERIP_CLK_EN0"]["SYSTIMER_CLK_EN"]
            )
            timer["TIMER_UNIT0_VALUE_VALID"] = timer.take("TIMER_UNIT0_UPDATE") and runs
            # Set so that its low word overflows a few frames in.
            ticks = divmod(int((self.now - started_at) * 0.016) + 2**32 - 80_000, 2**32)
            registers["systimer.UNIT0_VALUE_HI"].value, registers["systimer.UNIT0_VALUE_LO"].value = ticks

        def switch_clock():
            clock, cpu = registers["system.SYSCLK_CONF"], registers["system.CPU_PER_CONF"]
            self.mhz = 40 / (clock["PRE_DIV_CNT"] + 1)
            if clock["SOC_CLK_SEL"]:
                pll = {register: value for (block, register), value in self.analogue.items() if block == 0x66}
                assert (clock["SOC_CLK_SEL"], cpu["PLL_FREQ_SEL"], pll) == (1, 1, PLL_480), "the PLL is not set up"
                assert (
                    registers["analogue.CONF0"]["STOP_FORCE_LOW"]
                    and not registers["rtc_cntl.OPTIONS0"]["BBPLL_FORCE_PD"]
                )
                self.mhz = (80, 160)[cpu["CPUPERIOD_SEL"]]

        enabled, enable = registers["gpio.ENABLE"], registers["gpio.ENABLE_W1TS"]
        enable.on_write = lambda: setattr(enabled, "value", enabled.value | enable.value)
        registers["systimer.UNIT0_OP"].on_write, registers["system.SYSCLK_CONF"].on_write = snapshot, switch_clock
        switch_clock()

    def _load(self):
        unicorn, (self.pc, parts) = self._unicorn, segments(self._image)
        self.ram = mmap.mmap(-1, RAM_SIZE)
        self.ram[:] = random.Random(1).randbytes(RAM_SIZE)
        for address, data in parts:
            start = address - (CODE if address >= CODE else DATA)
            assert 0 <= start <= ROM_RAM - DATA - len(data) and not address % 4
            self.ram[start : start + len(data)] = data
        self._cpu = cpu = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
        pointer = ctypes.addressof(ctypes.c_char.from_buffer(self.ram))
        cpu.mem_map_ptr(DATA, RAM_SIZE, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE, pointer)
        cpu.mem_map(CODE, RAM_SIZE, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        cpu.mem_write(CODE, bytes(self.ram))
        self._code = [(address - CODE, data) for address, data in parts if address >= CODE]
        cpu.mem_map(ROM, 0x2000, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        cpu.mem_write(I2C_WRITE, b"\x67\x80\0\0" * 2)  # ret
        cpu.hook_add(unicorn.UC_HOOK_CODE, self._rom_call, begin=I2C_WRITE, end=I2C_WRITE_BITS)
        cpu.mmio_map(BUS, 0x100000, self._read, None, self._write, None)
        self._rmt_memory = base("rmt") + peripherals.RMT_MEMORY

    def _rom_call(self, cpu, address, *_):
        first = self._unicorn.riscv_const.UC_RISCV_REG_A0
        block, _, register, *rest = (cpu.reg_read(first + number) for number in range(6))
        high, low, value = rest if address == I2C_WRITE_BITS else (7, 0, rest[0])
        assert block != 0x66 or not self.registers["analogue.CONFIG"]["BBPLL_OFF"]
        mask = (2 << high) - (1 << low)
        self.analogue[block, register] = self.analogue.get((block, register), 0) & ~mask | value << low

    def _read(self, cpu, offset, size, _):
        register = self.registers.by_address[BUS + offset]
        if register.on_read:
            register.on_read()
        return register.value

    def _write(self, cpu, offset, size, value, _):
        assert size == 4
        if 0 <= (word := (BUS + offset - self._rmt_memory) >> 2) < len(self.rmt.memory):
            self.rmt.write(word, value)
            return
        register = self.registers.by_address[BUS + offset]
        assert not value & ~register.known_bits, f"{register.name} has no such bits as in {value:#x}"
        assert not (register.locked and register.locked()), f"{register.name} is write-protected"
        register.value = value
        if register.on_write:
            register.on_write()

    def driven_pins(self):
        """The entry of the GPIO matrix for each."""
        registers = self.registers
        pins = (
            n
            for n in range(22)
            if registers["gpio.ENABLE"].value >> n & 1 and registers[f"io_mux.GPIO{n}"]["MCU_SEL"] == 1
        )
        return {pin: registers[f"gpio.FUNC{pin}_OUT_SEL_CFG"] for pin in pins}

    @property
    def is_sending(self):
        return any(channel.sending for channel in self.rmt.channels)

    def run(self, ns, until=lambda: False, step=100):
        """The hardware goes first in each step, so a word counts as written at the step's end."""
        end, pc = self.now + ns, self._unicorn.riscv_const.UC_RISCV_REG_PC
        while self.now < end and not until():
            self.now += step * CYCLES_AN_INSTRUCTION * self.slowdown * 1000 / self.mhz
            self.instructions += step
            for part in (*self.links.values(), *(channel for channel in self.rmt.channels if channel.sending)):
                part.advance(self.now)
            if self._watchdogs.bites(self.now):
                self.boot(WATCHDOG)
            self._cpu.emu_start(self.pc, 0, count=step)
            self.pc = self._cpu.reg_read(pc)
        assert all(self.ram[start : start + len(data)] == data for start, data in self._code), (
            "data has overwritten code"
        )
        return until()

    def trap(self):
        """As the processor does on an illegal instruction."""
        self.pc = self._cpu.reg_read(self._unicorn.riscv_const.UC_RISCV_REG_MTVEC) & ~0xFF
