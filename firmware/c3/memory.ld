/* The ROM copies the image into RAM and jumps to it. Code and data see the same RAM, 0x700000 apart, so the code's
 * 32 KiB end where the data begins. The ROM's own buffers and stack begin at 0x3FCCAE00. */
MEMORY {
    code (rx) : ORIGIN = 0x40380000, LENGTH = 32K
    data (rw) : ORIGIN = 0x3FC88000, LENGTH = 128K
}
ENTRY(start)
SECTIONS {
    .text : { KEEP(*(.text.vectors)) *(.text .text.*) . = ALIGN(4); } > code
    .data : { *(.rodata .rodata.* .srodata .srodata.* .data .data.* .sdata .sdata.*) . = ALIGN(4); } > data
    .bss (NOLOAD) : { bss_start = .; *(.sbss .sbss.* .bss .bss.* COMMON) . = ALIGN(4); bss_end = .; } > data
    stack_top = ORIGIN(data) + LENGTH(data);
    ASSERT(stack_top - bss_end >= 8K, "no room for the stack")
    /DISCARD/ : { *(.eh_frame .comment) }
}
