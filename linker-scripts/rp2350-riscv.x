/* The RP2350's RISC-V cores, which the boot ROM starts at the first byte of flash. */
MEMORY {
    FLASH (rx)  : ORIGIN = 0x10000000, LENGTH = 256K
    RAM   (rwx) : ORIGIN = 0x20017800, LENGTH = 42K
}

EXTERN(froth_board froth_safe_boot)

INCLUDE riscv.x
