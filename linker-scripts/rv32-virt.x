/* QEMU's virt machine. The start of its RAM stands in for flash. */
MEMORY {
    FLASH (rx) : ORIGIN = 0x80000000, LENGTH = 256K
    RAM   (rw) : ORIGIN = 0x80220000, LENGTH = 128K
}

INCLUDE riscv.x
