; What the ATmegas cannot say in Rust: interrupt handlers, the switch to native code, and loads.

; The first timeout interrupts. The second resets the chip, and this brings it forward.
routine on_watchdog
    ldi r24, lo8(WATCHDOG_MARK)
    sts __froth_watchdog + MARK, r24
    ldi r24, hi8(WATCHDOG_MARK)
    sts __froth_watchdog + MARK + 1, r24
    ldi r24, WATCHDOG_CHANGE
    ldi r25, WATCHDOG_RESET
    sts WDTCSR, r24
    sts WDTCSR, r25
1:  rjmp 1b
end on_watchdog

#ifdef EVENTS
    .irp pin, EDGE_PINS
routine on_edge_\pin
    push r24
    ldi r24, \pin
    reach on_edge
end on_edge_\pin
    .endr

routine on_edge
    push r0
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
    reach leave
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

    .section .bss.handler, "aw", @nobits
handler:
    .zero 2
