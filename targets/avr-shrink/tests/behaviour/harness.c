/* Calls a generated program on several inputs, and prints a digest of all that it did with each. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <stdint.h>

uint16_t entry(uint16_t a, uint16_t b);

uint8_t memory[128];
static uint32_t digest;

void note(uint16_t value) { digest = digest * 33 + value; }

static void put(char letter) {
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = letter;
}

int main(void) {
    UCSR0B = _BV(TXEN0);
    /* The counters live in the registers that a callee must save. */
    for (uint16_t round = 0, input = 0; round < 16; round++, input = input * 5 + round) {
        note(entry(input, round));
        for (uint8_t index = 0; index < sizeof memory; index++) note(memory[index]);
        put('=');
        for (uint8_t shift = 0; shift < 32; shift += 4) put('a' + (digest >> shift & 15));
        put('\n');
    }
    /* At this simavr ends. */
    cli();
    sleep_mode();
}
