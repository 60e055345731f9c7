/* With __global_pointer$, the linker reaches small data in one instruction, as frothc does. */
ENTRY(harness_reset)
SECTIONS {
  .text 0x80000000 : { KEEP(*(.reset)) *(.text*) *(.srodata* .rodata*) }
  .data ALIGN(4096) : { __global_pointer$ = . + 0x7F0; *(.sdata* .sbss*) *(.data* .bss*) }
  __stack_top = 0x80100000;
}
