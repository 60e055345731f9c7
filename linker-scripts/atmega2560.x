/* The Mega. A cell addresses only the first 64 KB, so the runtime's code leaves those to the program. */
__froth_image_end = 64K - 8;
/* The machine stack has the RAM below the variables. */
__froth_stack_bottom = 0x200;

MEMORY {
    CONSTANTS : ORIGIN = 0, LENGTH = 64K
    CODE      : ORIGIN = 64K, LENGTH = 184K
    RAM       : ORIGIN = 0x800C00, LENGTH = 0x600
}

INCLUDE avr.x
