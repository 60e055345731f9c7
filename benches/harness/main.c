/* Runs one C twin. The suite defines BENCH, CELL, SETUP and N; a platform's file has the rest.
 * The first two laps measure what a lap itself costs. */
#include <stdint.h>

CELL BENCH(CELL n);
void SETUP(void) __attribute__((weak));
void harness_lap(void);
void harness_put(char byte);

static void print(unsigned number) {
  if (number >= 10) print(number / 10);
  harness_put('0' + number % 10);
}

void harness_main(void) {
  if (SETUP) SETUP();
  harness_lap();
  harness_lap();
  harness_lap();
  int result = BENCH(N);
  harness_lap();
  print(result);
  harness_put('\n');
  for (;;) {}
}
