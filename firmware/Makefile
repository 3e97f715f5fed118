# The portable core, built without ESP-IDF. For a flashable image see docs/firmware.md.
BUILD ?= ../build/firmware
CORE := core/pb_node.c core/pb_packet.c
FLAGS := -std=c11 -Wall -Wextra -Wconversion -Werror -Icore
SANITIZE := -g -O1 -fno-sanitize-recover=all

.PHONY: host c3 fuzzer
host: $(BUILD)/host_node
c3: $(BUILD)/core_c3.o
fuzzer: $(BUILD)/fuzz_node

$(BUILD)/host_node: host/host_node.c $(CORE) $(wildcard core/*.h) | $(BUILD)
	$(CC) $(FLAGS) $(SANITIZE) -fsanitize=address,undefined -o $@ $< $(CORE)

$(BUILD)/fuzz_node: host/fuzz_node.c $(CORE) $(wildcard core/*.h) | $(BUILD)
	clang $(FLAGS) $(SANITIZE) -fsanitize=fuzzer,address,undefined -o $@ $< $(CORE)

$(BUILD)/core_c3.o: $(CORE) $(wildcard core/*.h) | $(BUILD)
	riscv64-unknown-elf-gcc $(FLAGS) -O2 --specs=picolibc.specs -march=rv32im -mabi=ilp32 -c -o $(BUILD)/node.o core/pb_node.c
	riscv64-unknown-elf-gcc $(FLAGS) -O2 --specs=picolibc.specs -march=rv32im -mabi=ilp32 -c -o $(BUILD)/packet.o core/pb_packet.c
	riscv64-unknown-elf-ld -m elf32lriscv -r -o $@ $(BUILD)/node.o $(BUILD)/packet.o
	riscv64-unknown-elf-size $@

$(BUILD):
	mkdir -p $@
