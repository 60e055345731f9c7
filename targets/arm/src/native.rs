//! Entering and leaving native code.
//!
//! Native code takes and leaves its first four values in `r0` to `r3`, and the rest in the argument
//! cells. It finds its stack limit in `r11`.

use crate::Frame;
use froth_glue::native::{HANDLER, froth_unwind, is_native};
use froth_runtime::board::SavedRegisters;
use froth_runtime::error::Error;
use froth_runtime::value::Addr;

pub use froth_glue::native::{image, register};

core::arch::global_asm!(
    r#"
    .section .text.froth_enter, "ax", %progbits
    .global froth_enter, froth_unwind, froth_jump

    .thumb_func
froth_jump:
    adds r0, #1
    bx r0
    .size froth_jump, . - froth_jump

    .thumb_func
froth_enter:
    push {{r4-r7, lr}}
    mov r4, r8
    mov r5, r9
    mov r6, r10
    mov r7, r11
    ldr r2, ={handler}
    ldr r3, [r2]
    push {{r3-r7}}
    mov r3, sp
    str r3, [r2]
    ldr r3, =__froth_stack_limit
    mov r11, r3
    mov r4, r0
    ldr r0, =__froth_arguments
    ldm r0, {{r0-r3}}
    blx r4
    ldr r4, =__froth_arguments
    stm r4!, {{r0-r3}}
    movs r0, #0
    ldr r2, ={handler}
1:  pop {{r3-r7}}
    str r3, [r2]
    mov r8, r4
    mov r9, r5
    mov r10, r6
    mov r11, r7
    pop {{r4-r7, pc}}
    .size froth_enter, . - froth_enter

    .thumb_func
froth_unwind:
    ldr r2, ={handler}
    ldr r3, [r2]
    mov sp, r3
    b 1b
    .ltorg
    .size froth_unwind, . - froth_unwind
    "#,
    handler = sym HANDLER,
);

#[inline(always)]
pub fn stack_pointer() -> Addr {
    let sp: usize;
    // SAFETY: only reads a register.
    unsafe { core::arch::asm!("mov {}, sp", out(reg) sp, options(nomem, nostack)) };
    Addr(sp)
}

/// Makes instruction fetches see earlier stores.
#[inline(always)]
pub fn refetch_code() {
    // SAFETY: it is only a barrier.
    unsafe { core::arch::asm!("dsb", "isb", options(nostack)) };
}

/// Stores the registers that a callee must preserve.
#[inline(always)]
pub fn save_registers(registers: &mut SavedRegisters) {
    let start = registers.as_mut_ptr();
    // SAFETY: the stores stay inside `registers`.
    unsafe {
        core::arch::asm!(
            "mov r1, r8",
            "mov r2, r9",
            "mov r3, r10",
            "stm r0!, {{r1-r7}}",
            inout("r0") start => _,
            out("r1") _,
            out("r2") _,
            out("r3") _,
            options(nostack),
        );
    }
}

/// If the exception stopped native code, makes it throw `error` when it resumes.
pub(crate) fn throw_into(frame: &mut Frame, error: Error) -> bool {
    let native = is_native(frame.pc);
    if native {
        frame.r0 = error.code() as usize;
        frame.resume_at(froth_unwind as *const () as usize);
    }
    native
}
