; What the AVR runtime cannot say in Rust: vectors, start-up, and the switch to native code.

#include "common.h"

#define TCNT0 0x26
#define OCR0B 0x28
#define MCUSR 0x34
#define EIND 0x3C
#define WDTCSR 0x60
#define WATCHDOG_CHANGE 0x18
#define WATCHDOG_RESET 0x08
#define WATCHDOG_MARK 0x5744
#define ERR_INTERRUPT 11
#define COUNTS_PER_MILLISECOND 250

#ifdef __AVR_ATmega2560__
/* The pins of INT0 and up. */
#define EDGE_PINS 21, 20, 19, 18, 2, 3
    .set VECTORS, 57
    .set WATCHDOG, 12
    .set TIMER0_MATCH_A, 21
    .set USART0_INPUT, 25
#else
#define EDGE_PINS 2, 3
    .set VECTORS, 26
    .set WATCHDOG, 6
    .set TIMER0_MATCH_A, 14
    .set USART0_INPUT, 18
#endif

; What the watchdog library shares with the firmware, which alone can run `wdr` and change WDTCSR in
; time. It lies at the start of the variables, and start-up does not clear it.
    .set SETTING, 0         ; for WDTCSR
    .set FED, 1             ; 1 asks for `wdr` and the setting, at the next millisecond
    .set MARK, 2            ; left by a timeout, since boot loaders clear MCUSR
    .set LAST_MARK, 4       ; what the last run left
    .section .watchdog, "aw", @nobits
watchdog:
    .zero 6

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
    clr r1
    out SREG, r1
#ifdef __AVR_3_BYTE_PC__
    out EIND, r1            ; The boot loader leaves it set, and `eicall` would go astray.
#endif
    ldi r28, lo8(watchdog - 1)
    ldi r29, hi8(watchdog - 1)
    out SPH, r29
    out SPL, r28
    ; A watchdog that caused a reset is still running.
    out MCUSR, r1
    ldi r24, WATCHDOG_CHANGE
    sts WDTCSR, r24
    sts WDTCSR, r1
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
    push r24
    in r24, SREG
    push r24
    .irp byte, 0, 1, 2, 3
    lds r24, froth_millis + \byte
    inc r24
    sts froth_millis + \byte, r24
    brne 1f
    .endr
1:  lds r24, watchdog + FED
    sbrs r24, 0
    rjmp 4f
    push r25
    clr r24
    sts watchdog + FED, r24
    ldi r24, WATCHDOG_CHANGE
    lds r25, watchdog + SETTING
    wdr
    sts WDTCSR, r24
    sts WDTCSR, r25
    pop r25
4:
#ifdef EVENTS
    push r30
    lds r24, froth_millis
    lds r30, froth_alarm
    cp r24, r30
    brne 3f
    push r31
    lds r30, froth_alarm_target
    lds r31, froth_alarm_target + 1
    adiw r30, 0
    breq 2f
    ldi r24, 1
    st Z, r24
    clr r24
    sts froth_alarm_target, r24
    sts froth_alarm_target + 1, r24
2:  pop r31
3:  pop r30
#endif
    pop r24
    out SREG, r24
    pop r24
    reti
end on_millisecond

; The first timeout interrupts. The second resets the chip, and this brings it forward.
routine on_watchdog
    ldi r24, lo8(WATCHDOG_MARK)
    sts watchdog + MARK, r24
    ldi r24, hi8(WATCHDOG_MARK)
    sts watchdog + MARK + 1, r24
    ldi r24, WATCHDOG_CHANGE
    ldi r25, WATCHDOG_RESET
    sts WDTCSR, r24
    sts WDTCSR, r25
1:  rjmp 1b
end on_watchdog

#ifdef EVENTS
routine on_edge
    .irp pin, EDGE_PINS
on_edge_\pin:
    push r24
    ldi r24, \pin
    rjmp 1f
    .endr
1:  push r0
    in r0, SREG
    each push, 0, 1, 18, 19, 20, 21, 22, 23, 25, 26, 27, 30, 31
    clr r1
    call froth_on_edge
    each pop, 31, 30, 27, 26, 25, 23, 22, 21, 20, 19, 18, 1, 0
    out SREG, r0
    each pop, 0, 24
    reti
end on_edge
#endif

routine on_input
    push r0
    in r0, SREG
    each push, 0, 1, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 30, 31
    clr r1
    call froth_on_input
    each pop, 31, 30, 27, 26, 25, 24, 23, 22, 21, 20, 19, 18, 1, 0
    out SREG, r0
    pop r0
    reti
end on_input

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

; Leaves a handler on the stack: the saved registers, and a link to the handler before it.
routine froth_enter
    each push, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 28, 29
    lds r18, handler
    lds r19, handler + 1
    each push, 18, 19
    in r18, SPL
    in r19, SPH
    sts handler, r18
    sts handler + 1, r19
    call_on_arguments
leave:
    each pop, 19, 18
    sts handler, r18
    sts handler + 1, r19
    each pop, 29, 28, 17, 16, 15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2
    ret
end froth_enter

routine froth_unwind
    lds r18, handler
    lds r19, handler + 1
    cli
    out SPH, r19
    out SPL, r18
    sei
    rjmp leave
end froth_unwind

; r25:r24 over r23:r22 gives the remainder in r25:r24, and the quotient in r23:r22.
routine froth_divmod
#ifndef EVENTS
    lds r0, froth_interrupted
    sbrc r0, 0
    rjmp throw_interrupt
#endif
    jmp __divmodhi4         ; It changes r0, r21 and X besides.
end froth_divmod

#include "timing.S"

; The cell at Z, in RAM or in flash, into r25:r24. RAM ends at a multiple of 256.
routine froth_load
    cpi r31, hi8(__froth_ram_end)
    brsh 1f
    ld r24, Z+
    ld r25, Z
    ret
1:  lpm r24, Z+
    lpm r25, Z
    ret
end froth_load

; The same for a byte, into r24.
routine froth_load_byte
    cpi r31, hi8(__froth_ram_end)
    brsh 1f
    ld r24, Z
    ret
1:  lpm r24, Z
    ret
end froth_load_byte

    .lcomm handler, 2
