; What the timing of a program depends on, in assembly since its cycles count.

#define TIFR0 0x15
#define MATCH_A 1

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

; The microseconds since power-on, in r25 to r22: four for each count of the timer.
routine froth_micros
    in r0, SREG
    cli
    ldi r30, lo8(froth_millis)
    ldi r31, hi8(froth_millis)
    .irp register, 18, 19, 20, 21
    ld r\register, Z+
    .endr
    ; Waits out the last count, at whose start avr8js raises the flag, and at whose end the chip does.
1:  in r26, TCNT0
    cpi r26, COUNTS_PER_MILLISECOND - 1
    breq 1b
    in r30, TIFR0
    out SREG, r0
    ; The flag rises as the count returns to zero, which may have been after the count was read.
    clr r27
    cpi r26, COUNTS_PER_MILLISECOND / 2
    brsh 2f
    sbrs r30, MATCH_A
    rjmp 2f
    subi r26, lo8(-COUNTS_PER_MILLISECOND)
    sbci r27, hi8(-COUNTS_PER_MILLISECOND)
2:  ldi r30, COUNTS_PER_MILLISECOND
    mul r18, r30
    movw r22, r0
    mul r20, r30
    movw r24, r0
    mul r21, r30
    mov r21, r0
    mul r19, r30
    add r23, r0
    adc r24, r1
    adc r25, r21
    clr r1
    add r22, r26
    adc r23, r27
    adc r24, r1
    adc r25, r1
    rcall 3f
3:  lsl r22
    each rol, 23, 24, 25
    ret
end froth_micros
