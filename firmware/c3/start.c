/* From the ROM's jump to C. */
#include "board.h"
#include "string.h"

/* The C3 has only vectored traps, in a table that is aligned to 256 bytes. Each waits for the watchdog. */
__asm__(".section .text.vectors, \"ax\"\n"
        ".option push\n"
        ".option norvc\n"
        ".balign 256\n"
        "vectors:\n"
        ".rept 32\n"
        "j .\n"
        ".endr\n"
        ".option pop\n"
        ".global start\n"
        "start:\n"
        "csrci mstatus, 8\n"
        "la t0, vectors + 1\n"
        "csrw mtvec, t0\n"
        "la sp, stack_top\n"
        "j clear_and_run\n"
        ".text\n");

extern uint8_t bss_start[], bss_end[];

__attribute__((used)) void clear_and_run(void)
{
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    node_main();
}

__attribute__((used)) void *memcpy(void *restrict to, const void *restrict from, size_t size)
{
    for (size_t i = 0; i < size; i++) ((uint8_t *)to)[i] = ((const uint8_t *)from)[i];
    return to;
}

__attribute__((used)) void *memset(void *to, int value, size_t size)
{
    for (size_t i = 0; i < size; i++) ((uint8_t *)to)[i] = (uint8_t)value;
    return to;
}
