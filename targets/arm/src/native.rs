//! Entering and leaving native code.
//!
//! Native code takes and leaves its first four values in `r0` to `r3`, and the rest in the argument
//! cells. It finds its stack limit in `r11`, whose top bit mirrors the attention cell, so that
//! `cmp sp, r11` is both its safe point and its check of the stack.
//!
//! Other code uses `r11` freely. So PendSV raises the bit only when it has stopped native code or
//! the *gate*: the routines through which all else returns to native code, and which look at the
//! cell on the way.

use cortex_m::peripheral::{SCB, scb::SystemHandler};
use froth_glue::native::{HANDLER, is_native};
use froth_runtime::board::SavedRegisters;
use froth_runtime::layout::ARGUMENT_CELLS;
use froth_runtime::native::Service;
use froth_runtime::value::Addr;

pub use froth_glue::native::image;

core::arch::global_asm!(
    r#"
    .section .text.froth_enter, "ax", %progbits
    .global froth_start, froth_enter, froth_unwind, froth_launch, froth_service, froth_attend
    .global froth_gate, froth_gate_end, PendSV

    .macro lower_flag scratch
    ldr \scratch, =__froth_stack_limit
    mov r11, \scratch
    .endm

    .macro raise_flag scratch
    ldr \scratch, =__froth_stack_limit + 0x80000000
    mov r11, \scratch
    .endm

    .macro test_attention scratch
    ldr \scratch, =__froth_arguments + {attention}
    ldrb \scratch, [\scratch]
    cmp \scratch, #0
    .endm

    .thumb_func
PendSV:
    ldr r0, [sp, #24]           @ the program counter
    push {{r0, lr}}
    bl {keeps_flag}
    cmp r0, #0
    beq 1f
    raise_flag r0
1:  pop {{r0, pc}}
    .size PendSV, . - PendSV

    @ `froth_enter` for Rust, whose r8-r11 native code does not keep.
    .thumb_func
froth_start:
    mov r1, r8
    mov r2, r9
    mov r3, r10
    push {{r1-r4, r7, lr}}
    mov r4, r11
    bl 2f
    mov r11, r4
    pop {{r1-r3}}
    mov r8, r1
    mov r9, r2
    mov r10, r3
    pop {{r4, r7, pc}}
    .size froth_start, . - froth_start

froth_gate:
2:  lower_flag r1
    test_attention r1
    beq froth_enter
    raise_flag r1

    .thumb_func
froth_enter:
    ldr r2, ={handler}
    ldr r3, [r2]
    push {{r3-r7, lr}}
    mov r3, sp
    str r3, [r2]
    movs r4, r0
    ldr r0, =__froth_arguments
    ldm r0, {{r0-r3}}
    blx r4
    ldr r4, =__froth_arguments
    stm r4!, {{r0-r3}}
    movs r0, #0
    ldr r2, ={handler}
1:  pop {{r3}}
    str r3, [r2]
    pop {{r4-r7, pc}}
    .size froth_enter, . - froth_enter

    .thumb_func
froth_unwind:
    ldr r2, ={handler}
    ldr r3, [r2]
    mov sp, r3
    lower_flag r1
    test_attention r1
    beq 1b
    raise_flag r1
    b 1b
    .size froth_unwind, . - froth_unwind

    @ Goes to the code at r7, with the argument cells at r5.
    .thumb_func
froth_launch:
    lower_flag r0
    test_attention r0
    beq 1f
    raise_flag r0
1:  movs r0, r5
    ldm r0, {{r0-r3}}
    bx r7
    .size froth_launch, . - froth_launch

    .thumb_func
froth_service:
    push {{r3, lr}}
    bl froth_serve
    test_attention r1
    bne 1f
    pop {{r3, pc}}
1:  raise_flag r1
    pop {{r3, pc}}
    .size froth_service, . - froth_service

    @ The caller has pushed r0 and lr, and may have left sp at any multiple of four.
    .thumb_func
froth_attend:
    push {{r1-r5, lr}}
    mov r5, r12
    mov r4, sp
    lsrs r1, r4, #3
    lsls r1, #3
    mov sp, r1
    lower_flag r1
    movs r3, #{attend}
    bl froth_service
    mov sp, r4
    mov r12, r5
    ldr r0, [sp, #28]
    mov lr, r0
    ldr r0, [sp, #20]
    str r0, [sp, #28]
    pop {{r1-r5}}
    add sp, #4
    pop {{r0, pc}}
    .size froth_attend, . - froth_attend
froth_gate_end:
    .ltorg
    "#,
    handler = sym HANDLER,
    keeps_flag = sym keeps_flag,
    attention = const 4 * ARGUMENT_CELLS,
    attend = const Service::Attend as u8,
);

unsafe extern "C" {
    static froth_gate: u8;
    static froth_gate_end: u8;
    fn froth_divmod();
    static froth_divmod_end: u8;
}

/// Whether the code at `pc` has the stack limit and the flag in `r11`.
extern "C" fn keeps_flag(pc: usize) -> bool {
    let gate = (&raw const froth_gate).addr()..(&raw const froth_gate_end).addr();
    let division = froth_divmod as *const () as usize & !1..(&raw const froth_divmod_end).addr();
    is_native(pc) || gate.contains(&pc) || division.contains(&pc)
}

/// Says where native code lies, so that interrupts and faults can recognise it.
pub fn register(code: core::ops::Range<Addr>) {
    froth_glue::native::register(code);
    // SAFETY: nothing relies on the priority of PendSV but its own handler, which must stop the
    // program and never another handler.
    unsafe { cortex_m::Peripherals::steal().SCB.set_priority(SystemHandler::PendSV, u8::MAX) };
}

/// Tells native code that the attention cell has just been set.
#[inline(always)]
pub fn alert() {
    SCB::set_pendsv();
}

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
