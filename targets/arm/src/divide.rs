//! Division for the firmware's own use, in a fraction of the flash of the compiler's routines.
//! It leaves the RP2040's divider alone, so handlers may divide.

core::arch::global_asm!(
    r#"
    .section .text.froth_divide, "ax", %progbits
    .global __aeabi_uidiv, __aeabi_uidivmod, __aeabi_idiv, __aeabi_idivmod
    @ r0 by r1, which is not zero. The quotient goes to r0 and the remainder to r1.
    .thumb_func
__aeabi_uidiv:
    .thumb_func
__aeabi_uidivmod:
    movs r2, r0
    movs r0, #0
    movs r3, #0
1:  adds r3, #1             @ Doubles the divisor until it reaches the dividend or the top bit.
    cmp r1, r2
    bhs 2f
    cmp r1, #0
    ble 2f
    lsls r1, #1
    b 1b
2:  cmp r2, r1
    blo 3f
    subs r2, r1
3:  adcs r0, r0
    lsrs r1, #1
    subs r3, #1
    bne 2b
    movs r1, r2
    bx lr

    .thumb_func
__aeabi_idiv:
    .thumb_func
__aeabi_idivmod:
    push {{r4, r5, lr}}
    asrs r4, r0, #31
    eors r0, r4
    subs r0, r4
    asrs r5, r1, #31
    eors r1, r5
    subs r1, r5
    bl __aeabi_uidivmod
    eors r5, r4
    eors r0, r5
    subs r0, r5
    eors r1, r4
    subs r1, r4
    pop {{r4, r5, pc}}
    "#
);
