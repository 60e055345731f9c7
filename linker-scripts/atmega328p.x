/* The Uno and the Nano. The boot loader has the last 512 bytes. */
__froth_image_end = 32K - 512;

MEMORY {
    CONSTANTS : ORIGIN = 0, LENGTH = 64K
    RAM       : ORIGIN = 0x800396, LENGTH = 0x18A
}
REGION_ALIAS("CODE", CONSTANTS)

INCLUDE avr.x
