/* The Mega. A cell addresses only the first 64 KB, so the runtime's code leaves most of those to the
   program. It ends below 128 KB, an address that avr8js cannot return to. */
__froth_image_end = 56K - 8;

MEMORY {
    CONSTANTS : ORIGIN = 0, LENGTH = 56K
    CODE      : ORIGIN = 56K, LENGTH = 72K
    RAM       : ORIGIN = 0x800C06, LENGTH = 0x5FA
}

INCLUDE avr.x
