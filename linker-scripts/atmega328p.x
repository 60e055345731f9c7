/* The Uno and the Nano. The boot loader has the last 512 bytes. */
__froth_image_end = 32K - 512;
/* The machine stack has the RAM below the variables. */
__froth_stack_bottom = 0x100;

MEMORY {
    CONSTANTS : ORIGIN = 0, LENGTH = 64K
    RAM       : ORIGIN = 0x800390, LENGTH = 0x190
}
REGION_ALIAS("CODE", CONSTANTS)

INCLUDE avr.x
