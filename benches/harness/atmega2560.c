/* Just enough of an Arduino Mega. avr-libc has the start-up code. */
#include <avr/io.h>

void harness_main(void);

/* The emulator notes the cycle of each write to this register. */
void harness_lap(void) { GPIOR2 = 0; }

void harness_put(char byte) {
  loop_until_bit_is_set(UCSR0A, UDRE0);
  UDR0 = byte;
}

int main(void) {
  UCSR0B = _BV(TXEN0);
  harness_main();
}
