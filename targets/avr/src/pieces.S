; The assembly half of the library of pieces: vectors, start-up, and the rules by which frothc links.

#define PIECES
#define EVENTS
#include "atmega.h"

; Firmware that has `reason` gets `better` wherever it would have `plain`.
.macro upgrade plain, better, reason
    .pushsection .upgrades, "", @progbits
    .word \plain, \better, \reason
    .popsection
.endm

.macro with_events plain, better
    upgrade \plain, \better, froth_every
    upgrade \plain, \better, froth_gpio_on
.endm

; A routine of one instruction, for firmware that has no `reason` to do more.
.macro stand_in name, better, reason, instruction:vararg
routine \name
    \instruction
end \name
    upgrade \name, \better, \reason
.endm

    stand_in froth_start_machine, froth_start_linked_machine, froth_machine, ret
    stand_in froth_end_line, froth_end_linked_line, froth_machine, ret
    stand_in froth_drop_input, froth_drop_linked_input, froth_input, ret
    stand_in froth_run_step, froth_run_step_and_report, froth_unwind, jmp froth_enter
    .irp pin, EDGE_PINS
    stand_in no_edge_\pin, on_edge_\pin, froth_gpio_on, reti
    .endr
    upgrade ignore_input, on_input, froth_input
    upgrade on_millisecond, on_millisecond_with_alarm, froth_every
    with_events froth_ms, froth_ms_with_events
    with_events froth_key, froth_key_with_events
    with_events froth_idle, froth_idle_with_events

; The interrupts after that of the console are never enabled.
routine __vectors
    jmp abort
    .set vector, 1
    .irp pin, EDGE_PINS
    jmp no_edge_\pin
    .set vector, vector + 1
    .endr
    .rept USART0_INPUT - vector
    .if vector == WATCHDOG
    jmp on_watchdog
    .elseif vector == TIMER0_MATCH_A
    jmp on_millisecond
    .else
    reti
    nop
    .endif
    .set vector, vector + 1
    .endr
    jmp ignore_input
end __vectors

; Clears all RAM above the machine stack, and copies in what `Header::FirstContents` leads to.
routine abort
    settle_chip
    ldi r26, lo8(__froth_stack_top)
    ldi r27, hi8(__froth_stack_top)
    out SPH, r27
    out SPL, r26
    lds r22, __froth_watchdog + MARK
    lds r23, __froth_watchdog + MARK + 1
1:  st X+, r1
    cpi r27, hi8(__froth_ram_end)
    brne 1b
    sts __froth_watchdog + LAST_MARK, r22
    sts __froth_watchdog + LAST_MARK + 1, r23
    ldi r30, lo8(__froth_image)
    ldi r31, hi8(__froth_image)
    each_load 24, 25
    copy_first_contents
    jmp main
end abort

routine on_millisecond
    count_millisecond 0
end on_millisecond

routine on_millisecond_with_alarm
    count_millisecond 1
end on_millisecond_with_alarm

routine ignore_input
    push r0
    lds r0, UDR0
    pop r0
    reti
end ignore_input

; 16 cycles a round. Getting here and back stands for the first.
routine froth_us
    unless_duration 2f
1:  sbiw r24, 1
    brlo 2f
    .rept 5
    rjmp .
    .endr
    nop
    rjmp 1b
2:  ret
end froth_us

#include "routines.S"
