//! Entering, leaving and interrupting native code.
//!
//! Each `froth_enter` leaves a handler on the machine stack: the saved registers and a link to the
//! handler before it. A throw reloads the stack pointer from the innermost one. No Rust frame but
//! that of [`service`] ever lies above it, and that one owns nothing.

use crate::Frame;
use core::ops::Range;
use core::ptr::null_mut;
use core::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::Relaxed};
use froth_runtime::board::Board;
use froth_runtime::error::{Error, Result};
use froth_runtime::value::Addr;
use froth_runtime::vm::Vm;

/// What native code leaves free below `r11`, for services and interrupt handlers.
pub const STACK_MARGIN: usize = 3 << 10;
/// The runtime enters native code only while it uses less of the machine stack than this.
const ENTRY_STACK_BUDGET: usize = 16 << 10;

static HANDLER: AtomicUsize = AtomicUsize::new(0);
static VM: AtomicPtr<()> = AtomicPtr::new(null_mut());
static CODE_START: AtomicUsize = AtomicUsize::new(0);
static CODE_END: AtomicUsize = AtomicUsize::new(0);

core::arch::global_asm!(
    r#"
    .section .text.froth_enter, "ax", %progbits
    .global froth_enter, froth_unwind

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

unsafe extern "C" {
    fn froth_enter(code: usize) -> isize;
    fn froth_unwind(code: isize) -> !;
}

/// Says where native code lies, so that interrupts and faults can recognise it.
pub fn register(code: Range<Addr>) {
    CODE_START.store(code.start.0, Relaxed);
    CODE_END.store(code.end.0, Relaxed);
}

/// [`Board::can_enter_native`], for a machine stack that grows down from `stack_top`.
#[inline(always)]
pub fn can_enter(stack_top: Addr) -> bool {
    let sp: usize;
    // SAFETY: only reads a register.
    unsafe { core::arch::asm!("mov {}, sp", out(reg) sp, options(nomem, nostack)) };
    sp > stack_top.0 - ENTRY_STACK_BUDGET
}

/// [`Board::enter_native`].
///
/// # Safety
/// `code` is a function that frothc compiled for this firmware.
#[inline(always)]
pub unsafe fn enter<B: Board>(vm: &mut Vm<B>, code: Addr) -> Result {
    let outer = VM.load(Relaxed);
    VM.store(core::ptr::from_mut(vm).cast(), Relaxed);
    // SAFETY: compiled code keeps to the convention of `froth_enter`.
    let thrown = unsafe { froth_enter(code.0 | 1) };
    VM.store(outer, Relaxed);
    Error::check(thrown)
}

/// The body of `froth_service`.
///
/// # Safety
/// The caller is native code that runs under [`enter`] with the same `B`.
#[inline(always)]
pub unsafe fn service<B: Board>(request: usize, operands: [usize; 3]) -> usize {
    // SAFETY: `enter` lent out its machine until the native code returns.
    let vm = unsafe { &mut *VM.load(Relaxed).cast::<Vm<B>>() };
    match vm.service(request, operands) {
        Ok(result) => result,
        // SAFETY: `enter` made a handler, and no frame above it has a destructor.
        Err(error) => unsafe { froth_unwind(error.code()) },
    }
}

/// If the exception stopped native code, makes it throw `error` when it resumes.
pub(crate) fn throw_into(frame: &mut Frame, error: Error) -> bool {
    let native = is_native(frame);
    if native {
        frame.r0 = error.code() as usize;
        frame.resume_at(froth_unwind as *const () as usize);
    }
    native
}

fn is_native(frame: &Frame) -> bool {
    (CODE_START.load(Relaxed)..CODE_END.load(Relaxed)).contains(&frame.pc)
}

/// Delivers a pending interrupt if the exception stopped native code, which has no polls. The
/// firmware calls this again and again until the machine has cleared the interrupt.
pub fn interrupt(frame: &mut Frame) {
    const OPCODE: u16 = 0xF800;
    const STM: u16 = 0xC000;
    // The processor may have abandoned an `stm` half way, meaning to start it again. Letting it
    // finish gives native code a way to write a value and its class together.
    // SAFETY: the address lies in native code, and is that of an instruction.
    if is_native(frame) && unsafe { (frame.pc as *const u16).read() } & OPCODE != STM {
        throw_into(frame, Error::INTERRUPT);
    }
}
