/* Just enough of a Pico for both emulators, in which the UART and the clocks need no set-up. */
#define REGISTER(address) (*(volatile unsigned *)(address))
enum { LAP_PIN = 22, FUNCTION_SIO = 5 };

extern char __data_load[], __data_start[], __data_end[], __bss_end[], __stack_top[];
void harness_main(void);

/* rp2040js sees the pin, and the in-process emulator the read of the timer's DBGPAUSE. */
void harness_lap(void) {
  REGISTER(0xD0000014) = 1 << LAP_PIN;
  REGISTER(0xD0000018) = 1 << LAP_PIN;
  REGISTER(0x4005402C);
}

void harness_put(char byte) { REGISTER(0x40034000) = byte; }

void harness_reset(void) {
  const char *from = __data_load;
  for (volatile char *to = __data_start; to < __bss_end; to++) *to = to < __data_end ? *from++ : 0;
  REGISTER(0x40014004 + 8 * LAP_PIN) = FUNCTION_SIO;
  REGISTER(0xD0000024) = 1 << LAP_PIN;
  harness_main();
}

__attribute__((section(".vectors"), used)) static void *const vectors[] = {__stack_top, harness_reset};
