; The vectors and the start-up of firmware that holds the whole machine.

#include "atmega.h"

    .section .vectors, "ax", @progbits
routine __vectors
    jmp reset
    .set vector, 1
#ifdef EVENTS
    .irp pin, EDGE_PINS
    jmp on_edge_\pin
    .set vector, vector + 1
    .endr
#endif
    .rept VECTORS - vector
    .if vector == WATCHDOG
    jmp on_watchdog
    .elseif vector == TIMER0_MATCH_A
    jmp on_millisecond
#ifndef EVENTS
    .elseif vector == TIMER0_MATCH_A + 1
    jmp on_chase
#endif
    .elseif vector == USART0_INPUT
    jmp on_input
    .else
    reti
    nop
    .endif
    .set vector, vector + 1
    .endr
end __vectors

    .text
routine reset
routine abort
    settle_chip
    ldi r28, lo8(__froth_watchdog - 1)
    ldi r29, hi8(__froth_watchdog - 1)
    out SPH, r29
    out SPL, r28
    std Y + 1 + SETTING, r1
    std Y + 1 + FED, r1
    .irp byte, 0, 1
    ldd r24, Y + 1 + MARK + \byte
    std Y + 1 + LAST_MARK + \byte, r24
    std Y + 1 + MARK + \byte, r1
    .endr
    ldi r26, lo8(__data_start)
    ldi r27, hi8(__data_start)
    ldi r30, lo8(__data_load)
    ldi r31, hi8(__data_load)
1:  lpm r0, Z+
    cpi r26, lo8(__data_end)
    ldi r24, hi8(__data_end)
    cpc r27, r24
    brlo 2f
    clr r0
2:  st X+, r0
    cpi r26, lo8(__bss_end)
    ldi r24, hi8(__bss_end)
    cpc r27, r24
    brlo 1b
    jmp main
end reset

routine on_millisecond
#ifdef EVENTS
    count_millisecond 1
#else
    count_millisecond 0
#endif
end on_millisecond

#ifndef EVENTS
; Runs every 60 us while an interrupt is pending. Native code has no safe points, so this makes it throw.
; It spares a store, which may be the second half of a cell or of a value.
routine on_chase
    push r24
    in r24, SREG
    each push, 24, 25, 30, 31
    in r24, TCNT0
    subi r24, COUNTS_PER_MILLISECOND - 15
    brsh 1f
    subi r24, -COUNTS_PER_MILLISECOND
1:  out OCR0B, r24
    in r30, SPL
    in r31, SPH
#ifdef __AVR_3_BYTE_PC__
    ldd r24, Z+6
    tst r24
    brne 3f
    adiw r30, 1
#endif
    ldd r25, Z+6
    ldd r30, Z+7
    lsl r30
    rol r25
    brcs 3f
    mov r31, r25
    lds r24, froth_native_code
    lds r25, froth_native_code + 1
    cp r30, r24
    cpc r31, r25
    brlo 3f
    lds r24, froth_native_code + 2
    lds r25, froth_native_code + 3
    cp r30, r24
    cpc r31, r25
    brsh 3f
    adiw r30, 1
    lpm r24, Z
    andi r24, 0xC2          ; st, std, sts and push are 10xx xx1x
    cpi r24, 0x82
    breq 3f
throw_interrupt:
    clr r1
    ldi r24, ERR_INTERRUPT
    clr r25
    rjmp froth_unwind
3:  each pop, 31, 30, 25, 24
    out SREG, r24
    pop r24
    reti
end on_chase
#endif

; Where native code brings its requests. The machine takes 30 us to answer one, so it gets only the
; others, and errors, and any while an interrupt is pending.
routine froth_service
    cpi r18, lo8(__froth_request_us)
    brne 2f
    ; 16 cycles a round. Getting here and back stands for the first.
    unless_duration 3f
1:  sbiw r24, 1
    brlo 3f
    .rept 4
    rjmp .
    .endr
    lds r0, froth_interrupted
    sbrs r0, 0
    rjmp 1b
2:  lds r0, froth_interrupted
    sbrc r0, 0
    rjmp 5f
    cpi r18, lo8(__froth_request_ticks_us)
    brne 4f
    rcall froth_micros
    movw r24, r22
3:  ret
4:  cpi r24, lo8(__froth_pins)
    cpc r25, r1
    brsh 5f
    cpi r18, lo8(__froth_request_pin_read)
    breq 6f
    cpi r18, lo8(__froth_request_pin_write)
    breq 7f
5:  jmp froth_serve
6:  jmp froth_pin_read
7:  jmp froth_pin_write
end froth_service

#include "routines.S"
