/* Just enough of QEMU's virt machine. The laps follow the result, on its line. */
#define UART (*(volatile char *)0x10000000)

void harness_main(void);

static unsigned laps[4], lap_count;

void harness_lap(void) {
  unsigned retired;
  /* csrr retired, minstret */
  __asm__ volatile(".insn i SYSTEM, 2, %0, zero, 0xB02 - 0x1000" : "=r"(retired));
  laps[lap_count++] = retired;
}

void harness_put(char byte) {
  for (unsigned lap = 0; byte == '\n' && lap < lap_count; lap++) {
    UART = ' ';
    for (int shift = 28; shift >= 0; shift -= 4) UART = "0123456789abcdef"[laps[lap] >> shift & 15];
  }
  UART = byte;
}

/* QEMU loads the data in place, and its RAM starts as zeros. */
__asm__(
    ".section .reset, \"ax\"\n"
    ".global harness_reset\n"
    "harness_reset:\n"
    ".option push\n"
    ".option norelax\n"
    "  la gp, __global_pointer$\n"
    ".option pop\n"
    "  la sp, __stack_top\n"
    "  j harness_main\n"
    ".text");
