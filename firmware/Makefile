# What needs no ESP-IDF: the core for a PC, and the ESP32-C3 image. docs/firmware.md has the rest.
BUILD ?= ../build/firmware
CORE := core/pb_node.c core/pb_packet.c
FLAGS := -std=c11 -Wall -Wextra -Wconversion -Werror -Icore
SANITIZE := -g -O1 -fno-sanitize-recover=all

ESPTOOL ?= ../.venv/bin/python -m esptool

.PHONY: host c3 image fuzzer
host: $(BUILD)/host_node
c3: $(BUILD)/node-esp32c3.elf
image: $(BUILD)/node-esp32c3.bin
fuzzer: $(BUILD)/fuzz_node

$(BUILD)/host_node: host/host_node.c $(CORE) $(wildcard core/*.h) | $(BUILD)
	$(CC) $(FLAGS) $(SANITIZE) -fsanitize=address,undefined -o $@ $< $(CORE)

$(BUILD)/fuzz_node: host/fuzz_node.c $(CORE) $(wildcard core/*.h) | $(BUILD)
	clang $(FLAGS) $(SANITIZE) -fsanitize=fuzzer,address,undefined -o $@ $< $(CORE)

# No library is linked, not even the compiler's. The ISA version is the one that has CSR instructions in its base.
$(BUILD)/node-esp32c3.elf: $(wildcard c3/* core/*) Makefile | $(BUILD)
	riscv64-unknown-elf-gcc $(FLAGS) -Ic3 -O2 -flto -misa-spec=2.2 -march=rv32imc -mabi=ilp32 -ffreestanding -nostdlib \
		-fno-tree-loop-distribute-patterns -T c3/memory.ld -Wl,--gc-sections -o $@ $(sort $(wildcard c3/*.c)) $(CORE)

$(BUILD)/node-esp32c3.bin: $(BUILD)/node-esp32c3.elf
	$(ESPTOOL) --chip esp32c3 elf2image --flash-mode dio --flash-freq 40m --flash-size 2MB --output $@ $<

$(BUILD):
	mkdir -p $@
