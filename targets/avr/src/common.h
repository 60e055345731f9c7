; What the assembly of all AVR chips shares.

#define SPL 0x3D
#define SPH 0x3E
#define SREG 0x3F

; In a library of pieces each routine has a section of its own, and may lie anywhere.
.macro routine name
#ifdef PIECES
    .section .text.\name, "ax", @progbits
#endif
    .global \name
    .type \name, @function
\name:
.endm

.macro end name
    .size \name, . - \name
.endm

.macro reach label
#ifdef PIECES
    jmp \label
#else
    rjmp \label
#endif
.endm

.macro each instruction, registers:vararg
    .irp register, \registers
    \instruction r\register
    .endr
.endm

; Takes one from the time in r25:r24, and branches if there was none: see runtime/src/duration.rs.
.macro unless_duration label
    sbiw r24, 1
    cpi r25, 0xF0
    brsh \label
.endm

; From flash at Z.
.macro each_load registers:vararg
    .irp register, \registers
    lpm r\register, Z+
    .endr
.endm

; Calls the native code at r25:r24 on the argument cells, and gives zero.
.macro call_on_arguments
    movw r30, r24
    lsr r31
    ror r30
    ldi r26, lo8(__froth_arguments)
    ldi r27, hi8(__froth_arguments)
    .irp register, 24, 25, 22, 23, 20, 21, 18, 19
    ld r\register, X+
    .endr
    icall
    ldi r26, lo8(__froth_arguments)
    ldi r27, hi8(__froth_arguments)
    .irp register, 24, 25, 22, 23, 20, 21, 18, 19
    st X+, r\register
    .endr
    clr r24
    clr r25
.endm

; Copies runs of a length byte, an address and that many bytes from flash at r25:r24 to RAM.
.macro copy_first_contents
    movw r30, r24
2:  lpm r24, Z+
    tst r24
    breq 4f
    each_load 26, 27
3:  lpm r0, Z+
    st X+, r0
    dec r24
    brne 3b
    rjmp 2b
4:
.endm
