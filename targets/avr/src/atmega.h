; What the assembly of the ATmegas shares, whether it is linked whole or in pieces.

#include "common.h"

#define TIFR0 0x15
#define TCNT0 0x26
#define OCR0B 0x28
#define MCUSR 0x34
#define EIND 0x3C
#define WDTCSR 0x60
#define UDR0 0xC6
#define MATCH_A 1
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
; The first instructions after a reset.
.macro settle_chip
    clr r1
    out SREG, r1
#ifdef __AVR_3_BYTE_PC__
    out EIND, r1            ; The boot loader leaves it set, and `eicall` would go astray.
#endif
    ; A watchdog that caused a reset is still running.
    out MCUSR, r1
    ldi r24, WATCHDOG_CHANGE
    sts WDTCSR, r24
    sts WDTCSR, r1
.endm

; The handler of match A, which may also sound the alarm for `every`.
.macro count_millisecond has_alarm
    push r24
    in r24, SREG
    push r24
    .irp byte, 0, 1, 2, 3
    lds r24, froth_millis + \byte
    inc r24
    sts froth_millis + \byte, r24
    brne 1f
    .endr
1:  lds r24, __froth_watchdog + FED
    sbrs r24, 0
    rjmp 4f
    push r25
    clr r24
    sts __froth_watchdog + FED, r24
    ldi r24, WATCHDOG_CHANGE
    lds r25, __froth_watchdog + SETTING
    wdr
    sts WDTCSR, r24
    sts WDTCSR, r25
    pop r25
4:
    .if \has_alarm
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
    .endif
    pop r24
    out SREG, r24
    pop r24
    reti
.endm
