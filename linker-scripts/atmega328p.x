/* The Uno and the Nano. The boot loader has the last 512 bytes. */
__froth_image_end = 32K - 512;

MEMORY {
    CONSTANTS : ORIGIN = 0, LENGTH = 64K
    RAM       : ORIGIN = 0x800100, LENGTH = 2K
}
REGION_ALIAS("CODE", CONSTANTS)

INCLUDE avr.x
