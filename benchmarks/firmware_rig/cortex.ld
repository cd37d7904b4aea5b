/* Both emulated boards have flash at 0 and RAM at 0x20000000. The rig gives their sizes. */

MEMORY {
    FLASH (rx) : ORIGIN = 0, LENGTH = FLASH_BYTES
    RAM (rwx) : ORIGIN = 0x20000000, LENGTH = RAM_BYTES
}

ENTRY(on_reset)

SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH
    .data : ALIGN(4) { data_start = .; *(.data*) data_end = .; } > RAM AT > FLASH
    .bss : { bss_start = .; *(.bss*) *(COMMON) bss_end = .; } > RAM
    end = ALIGN(8);
    data_source = LOADADDR(.data);
    stack_top = ORIGIN(RAM) + LENGTH(RAM);
}
