/* What the AVR chips share. The __froth_* symbols that it reads come from targets/avr/src/memory.rs. */
ENTRY(__vectors)
EXTERN(froth_enter froth_unwind froth_service froth_machine)

SECTIONS {
    .vectors : { KEEP(*(.vectors)) *(.trampolines*) *(.progmem*) . = ALIGN(2); } > CONSTANTS
    .text : { *(.text .text.*) . = ALIGN(2); } > CODE
    /* Not .data, which avr-gcc pins to the start of RAM. */
    .variables : {
        __data_start = .;
        *(.data .data.* .rodata .rodata.*)
        __data_end = .;
    } > RAM AT > CONSTANTS
    .bss (NOLOAD) : { *(.bss .bss.* COMMON) __bss_end = .; } > RAM
    /* The assembler leaves some bytes of .avr.prop to chance. */
    /DISCARD/ : { *(.comment .note.* .avr.prop) }
}

__data_load = LOADADDR(.variables);
/* An address below the end of RAM would mean RAM. */
__froth_image = ALIGN(MAX(__data_load + SIZEOF(.variables), __froth_ram_end), 8);

ASSERT(ORIGIN(RAM) == 0x800000 + __froth_watchdog + 6, "the variables must follow the watchdog's bytes")
ASSERT(__bss_end <= 0x800000 + __froth_arguments, "the variables reach into Froth's RAM")
