/* The ATtiny85. The figures are those of targets/src/chips/avr.rs, which a test checks. */
ENTRY(__vectors)

__froth_stack_bottom = 0x60;
__froth_arguments = 0x100;
__froth_ram_end = 0x260;
__froth_image_end = 8K;

SECTIONS {
    .text 0 : { *(.text) __froth_image = .; }
    .pieces 0 (INFO) : { *(.pieces) }
    /DISCARD/ : { *(.avr.prop) }
}
