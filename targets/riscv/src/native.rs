//! Entering and leaving native code.
//!
//! Native code takes and leaves its first eight values in `a0` to `a7`, and the rest in the
//! argument cells. It preserves `s0` to `s11`, finds its stack limit in `s11`, and reaches
//! variables from `gp`. Its safe points test `tp`, which mirrors the attention cell.

use froth_glue::native::HANDLER;
use froth_runtime::board::SavedRegisters;
use froth_runtime::native::Service;
use froth_runtime::value::Addr;

pub use froth_glue::native::{image, register};

core::arch::global_asm!(
    r#"
    .macro callee_saved access
    .irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11
    \access s\n, 8 + 4 * \n(sp)
    .endr
    \access ra, 4(sp)
    .endm

    .macro arguments access
    la t0, __froth_arguments
    .irp n, 0, 1, 2, 3, 4, 5, 6, 7
    \access a\n, 4 * \n(t0)
    .endr
    .endm

    .section .text.froth_enter, "ax", @progbits
    .global froth_enter, froth_unwind, froth_attend
    .type froth_enter, @function
    .type froth_unwind, @function
    .type froth_attend, @function

    # It takes its operand in t1 and returns through t0, and keeps every other register.
    .macro kept_by_attend access
    .set .Loffset, 0
    .irp register, ra, t0, t2, t3, t4, t5, t6, a0, a1, a2, a3, a4, a5, a6, a7
    \access \register, .Loffset(sp)
    .set .Loffset, .Loffset + 4
    .endr
    .endm

froth_attend:
    addi sp, sp, -64
    kept_by_attend sw
    li tp, 0
    mv a0, t1
    li a3, {attend}
    call froth_service
    kept_by_attend lw
    addi sp, sp, 64
    jr t0
    .size froth_attend, . - froth_attend

froth_enter:
    addi sp, sp, -64
    callee_saved sw
    lui a1, %hi({handler})
    lw a2, %lo({handler})(a1)
    sw a2, 0(sp)
    sw sp, %lo({handler})(a1)
    la s11, __froth_stack_limit
    mv t1, a0
    arguments lw
    jalr t1
    arguments sw
    lw s11, 8 + 4 * 11(sp)
    li a0, 0
    lui a1, %hi({handler})
1:  lw a2, 0(sp)
    sw a2, %lo({handler})(a1)
    lw ra, 4(sp)
    addi sp, sp, 64
    ret
    .size froth_enter, . - froth_enter

froth_unwind:
    lui a1, %hi({handler})
    lw sp, %lo({handler})(a1)
    callee_saved lw
    j 1b
    .size froth_unwind, . - froth_unwind
    "#,
    handler = sym HANDLER,
    attend = const Service::Attend as u8,
);

/// Tells native code that the attention cell has just been set.
#[inline(always)]
pub fn alert() {
    // SAFETY: Rust does not use `tp`, and no trap restores it.
    unsafe { core::arch::asm!("li tp, 1", options(nostack)) };
}

#[inline(always)]
pub fn stack_pointer() -> Addr {
    let sp: usize;
    // SAFETY: only reads a register.
    unsafe { core::arch::asm!("mv {}, sp", out(reg) sp, options(nomem, nostack)) };
    Addr(sp)
}

/// Makes instruction fetches see earlier stores.
#[inline(always)]
pub fn refetch_code() {
    // SAFETY: it is only a barrier.
    unsafe { core::arch::asm!(".insn i 0x0F, 1, x0, x0, 0 # fence.i", options(nostack)) };
}

/// Stores the registers that a callee must preserve.
#[inline(always)]
pub fn save_registers(registers: &mut SavedRegisters) {
    let start = registers.as_mut_ptr();
    // SAFETY: the stores stay inside `registers`.
    unsafe {
        core::arch::asm!(
            ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11",
            r"sw s\n, 4 * \n(a0)",
            ".endr",
            in("a0") start,
            options(nostack),
        );
    }
}
