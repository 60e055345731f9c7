/* The suite puts the runtime's second-stage boot loader in the first 256 bytes of flash. */
MEMORY {
  FLASH : ORIGIN = 0x10000100, LENGTH = 64K
  RAM : ORIGIN = 0x20000000, LENGTH = 256K
}
ENTRY(harness_reset)
SECTIONS {
  .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH
  .data : { __data_start = .; *(.data*) __data_end = .; } > RAM AT > FLASH
  .bss : { *(.bss*) __bss_end = .; } > RAM
  __data_load = LOADADDR(.data);
  __stack_top = ORIGIN(RAM) + LENGTH(RAM);
}
