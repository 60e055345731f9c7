//! The two ways into the firmware: reset and traps.
//!
//! riscv-rt is of no help here, since its trap frame leaves out the program counter and its
//! linker script has no place for a boot ROM's header.

core::arch::global_asm!(
    r#"
    .section .reset, "ax", @progbits
    .global froth_reset
    .type froth_reset, @function
froth_reset:
    csrci mstatus, 8            # MIE
    csrw mie, zero
    la t0, trap_entry
    csrw mtvec, t0
    # Rust uses neither gp nor tp, so native code can rely on them.
    la gp, __froth_globals
    li tp, 0
    la sp, __froth_stack_top

    la a0, __data_start
    la a1, __data_end
    la a2, __data_source
    j 2f
1:  lw a3, 0(a2)
    sw a3, 0(a0)
    addi a0, a0, 4
    addi a2, a2, 4
2:  bltu a0, a1, 1b
    la a0, __bss_start
    la a1, __bss_end
    j 2f
1:  sw zero, 0(a0)
    addi a0, a0, 4
2:  bltu a0, a1, 1b
    fence.i                     # .data may hold code.
    tail froth_main
    .size froth_reset, . - froth_reset

    .macro caller_saved access
    \access a0, 0(sp)
    .set .Loffset, 8
    .irp register, ra, t0, t1, t2, t3, t4, t5, t6, a1, a2, a3, a4, a5, a6, a7
    \access \register, .Loffset(sp)
    .set .Loffset, .Loffset + 4
    .endr
    .endm

    .section .text.trap_entry, "ax", @progbits
    .balign 4
trap_entry:
    addi sp, sp, -{frame}
    caller_saved sw
    csrr a0, mepc
    sw a0, 4(sp)
    mv a0, sp
    call froth_trap
    lw a0, 4(sp)
    csrw mepc, a0
    caller_saved lw
    addi sp, sp, {frame}
    mret
    "#,
    frame = const size_of::<crate::Frame>().next_multiple_of(16),
);
