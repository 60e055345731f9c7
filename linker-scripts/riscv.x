/* The sections of every RISC-V firmware. A chip's script gives the regions FLASH and RAM first. */
ENTRY(froth_reset)
EXTERN(froth_enter froth_unwind froth_attend froth_service froth_machine __froth_image_end)
EXTERN(__froth_abi __froth_target __froth_layout)

SECTIONS {
    .text : {
        KEEP(*(.reset))
        . = ALIGN(4);
        KEEP(*(.start_block))
        *(.text .text.*)
    } > FLASH

    .rodata : ALIGN(4) {
        *(.srodata .srodata.* .rodata .rodata.*)
    } > FLASH

    .data : ALIGN(4) {
        __data_start = .;
        *(.sdata .sdata.* .data .data.*)
        . = ALIGN(4);
        __data_end = .;
    } > RAM AT > FLASH

    .bss (NOLOAD) : ALIGN(4) {
        __bss_start = .;
        *(.sbss .sbss.* .bss .bss.*)
        . = ALIGN(4);
        __bss_end = .;
    } > RAM AT > RAM

    .uninit (NOLOAD) : ALIGN(4) {
        *(.uninit .uninit.*)
    } > RAM AT > RAM

    /* .init and .trap are riscv-rt's start-up code, which a HAL may bring along. */
    /DISCARD/ : { *(.init .init.* .trap .trap.* .eh_frame .eh_frame_hdr) }
}

__data_source = LOADADDR(.data);
/* A program that is linked in defines this itself. */
PROVIDE(__froth_image = ALIGN(LOADADDR(.data) + SIZEOF(.data), 8));

ASSERT(__froth_stack_top == ORIGIN(RAM), "the machine stack differs from the chip description")
ASSERT(__froth_arguments == ORIGIN(RAM) + LENGTH(RAM), "RAM differs from the chip description")
