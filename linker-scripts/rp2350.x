/* The memory map that cortex-m-rt's link.x includes. The __froth_* symbols that it reads come
   from targets/src/chips/rp2350.rs. */
MEMORY {
    FLASH : ORIGIN = 0x10000000, LENGTH = 256K
    RAM   : ORIGIN = 0x20017800, LENGTH = 42K
}

/* The stack lies below everything else, so an overflow faults and damages nothing. */
_stack_end = 0x20000000;
_stack_start = ORIGIN(RAM);

/* A program that is linked in defines this itself. */
PROVIDE(__froth_image = ALIGN(__veneer_limit, 8));

EXTERN(froth_enter froth_unwind froth_attend froth_service froth_machine froth_divmod __froth_image_end)
EXTERN(froth_board froth_safe_boot __froth_abi __froth_target __froth_layout)

SECTIONS {
    .start_block : ALIGN(4) { KEEP(*(.start_block)) } > FLASH
} INSERT AFTER .vector_table;

_stext = ADDR(.start_block) + SIZEOF(.start_block);

ASSERT(__froth_stack_top == _stack_start, "the machine stack differs from the chip description")
ASSERT(__froth_arguments == ORIGIN(RAM) + LENGTH(RAM), "RAM differs from the chip description")
ASSERT(__froth_image >= __sidata + (__edata - __sdata), "the base layer overlaps the runtime")
