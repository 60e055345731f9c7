; The runtime of the ATtiny85: start-up code, and the pieces that frothc copies in when a program
; needs them. A piece may be put anywhere, so it reaches nothing outside it by a relative address.

#define PINB 0x16
#define DDRB 0x17
#define PORTB 0x18
#define CLKPR 0x26
#define OCR0A 0x29
#define TCCR0A 0x2A
#define TCNT0 0x32
#define TCCR0B 0x33
#define MCUCR 0x35
#define TIFR 0x38
#define TIMSK 0x39
#define MATCH_A 4
#define PINS 6
#define COUNTS_PER_MILLISECOND 125
#define ERR_BOUNDS 5

#include "common.h"

.macro write port, byte
    ldi r24, \byte
    out \port, r24
.endm

.macro unwind
    ldi r30, pm_lo8(froth_unwind)
    ldi r31, pm_hi8(froth_unwind)
    ijmp
.endm

; The mask of the pin in r25:r24, into r20. Throws if there is no such pin, or if the carry is clear.
.macro pin_mask
    brsh 7f
    cpi r24, PINS
    cpc r25, r1
    brlo 8f
7:  ldi r24, ERR_BOUNDS
    clr r25
    unwind
8:  ldi r20, 0x80
9:  lsl r20
    adc r20, r1
    dec r24
    brpl 9b
.endm

; Makes the bits of r20 in a port those of r22.
.macro change port
    in r0, \port
    eor r22, r0
    and r22, r20
    eor r0, r22
    out \port, r0
.endm

    .text
; The interrupts before that of the timer are never enabled, so code lies over their vectors.
routine __vectors
    clr r1
    write CLKPR, 0x80       ; 8 MHz, whatever the CKDIV8 fuse says
    out CLKPR, r1
    write SPL, lo8(handler - 1)
    out SPH, r1
    ldi r26, lo8(handler)
    clr r27
    rjmp 1f
    .org 2 * 10
    rjmp on_millisecond
1:  st X+, r1
    cpi r26, lo8(__froth_ram_end)
    ldi r24, hi8(__froth_ram_end)
    cpc r27, r24
    brne 1b
    ldi r30, lo8(__froth_image)
    ldi r31, hi8(__froth_image)
    each_load 22, 23, 24, 25
    copy_first_contents
    write TCCR0A, 2         ; clear on match
    write TCCR0B, 3         ; the clock over 64
    write OCR0A, COUNTS_PER_MILLISECOND - 1
    write TIMSK, 1 << MATCH_A
    sei
    movw r30, r22
    sbiw r30, 0
    breq 5f
    rcall under_handler
5:  cli                     ; The program has ended, or has thrown.
    write MCUCR, 0x30
    sleep
    rjmp 5b
end __vectors

; Runs the code at Z. A throw returns from this too.
routine under_handler
    in r0, SPL
    sts handler, r0
    lsr r31
    ror r30
    ijmp
end under_handler

routine froth_unwind
    lds r0, handler
    out SPL, r0
    ret
end froth_unwind

routine on_millisecond
    push r24
    in r24, SREG
    push r24
    .irp byte, 0, 1
    lds r24, millis + \byte
    inc r24
    sts millis + \byte, r24
    brne 1f
    .endr
1:  pop r24
    out SREG, r24
    pop r24
    reti
end on_millisecond

    .section .pieces, "", @progbits

; The milliseconds into r21:r20, and the counts since into r19.
.macro now
    cli
    lds r20, millis
    lds r21, millis + 1
8:  in r19, TCNT0
    cpi r19, COUNTS_PER_MILLISECOND - 1    ; Chip and emulator differ on when this count matches.
    breq 8b
    in r0, TIFR
    sei
    cpi r19, COUNTS_PER_MILLISECOND / 2
    brsh 9f
    sbrs r0, MATCH_A
    rjmp 9f
    subi r20, -1
    sbci r21, -1
9:
.endm

routine froth_ms
    unless_duration 3f
    clt
1:  now
    brts 2f
    set
    movw r26, r20
    mov r22, r19
2:  cp r19, r22
    sbc r20, r26
    sbc r21, r27
    cp r24, r20
    cpc r25, r21
    brsh 1b
3:  ret
end froth_ms

; Eight cycles a round. Getting here and back stands for the first two.
routine froth_us
    unless_duration 2f
    sbiw r24, 2
    brlo 2f
1:  rjmp .
    rjmp .
    sbiw r24, 1
    brsh 1b
2:  ret
end froth_us

routine froth_ticks_ms
    now
    movw r24, r20
    ret
end froth_ticks_ms

; Eight times the counts since power-on.
routine froth_ticks_us
    now
    mov r24, r19
    clr r25
    ldi r18, COUNTS_PER_MILLISECOND
3:  lsr r18
    brcc 4f
    add r24, r20
    adc r25, r21
4:  lsl r20
    rol r21
    tst r18
    brne 3b
    .rept 3
    lsl r24
    rol r25
    .endr
    ret
end froth_ticks_us

routine froth_pin_mode
    cpi r22, 3
    cpc r23, r1
    pin_mask
    mov r23, r22
    andi r22, 1
    neg r22
    change DDRB
    lsr r23
    brcs 1f
    mov r22, r23
    neg r22
    change PORTB
1:  ret
end froth_pin_mode

routine froth_pin_write
    sec
    pin_mask
    or r22, r23
    breq 1f
    ser r22
1:  change PORTB
    ret
end froth_pin_write

routine froth_pin_read
    sec
    pin_mask
    in r0, PINB
    clr r24
    and r0, r20
    breq 1f
    inc r24
1:  ret
end froth_pin_read

; Counts how many odd numbers can be taken away.
routine froth_sqrt
    sbrs r25, 7
    rjmp 1f
    ldi r24, ERR_BOUNDS
    clr r25
    unwind
1:  ldi r26, -1
    ldi r27, -1
2:  adiw r26, 2
    sub r24, r26
    sbc r25, r27
    brsh 2b
    lsr r27
    ror r26
    movw r24, r26
    ret
end froth_sqrt

routine froth_throw
    sbiw r24, 0
    brne 1f
    ret
1:  unwind
end froth_throw

; No error passes a `catch` here.
routine froth_caught
    ret
end froth_caught

routine froth_store_variable
    movw r26, r24
    .irp register, 22, 23, 20, 21
    st X+, r\register
    .endr
    ret
end froth_store_variable

routine froth_enter
    lds r0, handler
    each push, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 28, 29, 0
    rcall 1f
    each pop, 0, 29, 28, 17, 16, 15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2
    sts handler, r0
    ret
1:  in r0, SPL
    sts handler, r0
    call_on_arguments
    ret
end froth_enter

; r25:r24 over r23:r22 gives the remainder in r25:r24, and the quotient in r23:r22.
.macro negate_if_negative low, high, sign
    sbrs \sign, 7
    rjmp 9f
    neg \high
    neg \low
    sbc \high, r1
9:
.endm

routine froth_divmod
    mov r18, r25
    mov r19, r25
    eor r19, r23
    negate_if_negative r24, r25, r25
    negate_if_negative r22, r23, r23
    movw r26, r22
    movw r22, r24
    clr r24
    clr r25
    ldi r20, 16
1:  lsl r22
    rol r23
    rol r24
    rol r25
    cp r24, r26
    cpc r25, r27
    brlo 2f
    sub r24, r26
    sbc r25, r27
    inc r22
2:  dec r20
    brne 1b
    negate_if_negative r24, r25, r18
    negate_if_negative r22, r23, r19
    ret
end froth_divmod

; The machine stack lies below these, and below 0x100, so one byte says where a handler is.
    .set millis, __froth_arguments - 2
    .set handler, millis - 1
