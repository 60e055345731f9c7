//! The copying and filling routines that the compiler calls, in a tenth of the flash of its own.

core::arch::global_asm!(
    r#"
    .macro entry names:vararg
    .irp name, \names
    .global \name
    .thumb_func
\name:
    .endr
    .endm

    .section .text.froth_move, "ax", %progbits
    @ r0: destination, r1: source, r2: bytes. Each direction is safe for the overlap it is used for.
    entry __aeabi_memcpy8, __aeabi_memmove8, __aeabi_memcpy4, __aeabi_memmove4
    entry __aeabi_memcpy, __aeabi_memmove
    movs r3, r0
    orrs r3, r1
    orrs r3, r2
    lsls r3, #30
    bne 3f
    subs r3, r0, r1
    cmp r3, r2
    blo 2f
    adds r2, r1
    cmp r1, r2
    beq 5f
1:  ldm r1!, {{r3}}
    stm r0!, {{r3}}
    cmp r1, r2
    bne 1b
    bx lr
2:  subs r2, #4
    bcc 5f
    ldr r3, [r1, r2]
    str r3, [r0, r2]
    b 2b

3:  subs r2, #1
    bcc 5f
    cmp r0, r1
    bhi 4f
    ldrb r3, [r1]
    strb r3, [r0]
    adds r0, #1
    adds r1, #1
    b 3b
4:  ldrb r3, [r1, r2]
    strb r3, [r0, r2]
    b 3b
5:  bx lr

    .section .text.froth_fill, "ax", %progbits
    @ r0: destination, r1: bytes, r2: the byte. The HAL clears registers with the first two.
    entry __aeabi_memclr8, __aeabi_memclr4
    movs r2, #0
    lsls r3, r1, #30
    bne 2f
1:  subs r1, #4
    bcc 3f
    stm r0!, {{r2}}
    b 1b

    entry __aeabi_memclr
    movs r2, #0
    entry __aeabi_memset8, __aeabi_memset4, __aeabi_memset
2:  subs r1, #1
    bcc 3f
    strb r2, [r0, r1]
    b 2b
3:  bx lr
    .purgem entry
    "#
);
