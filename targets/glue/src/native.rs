//! Entering and leaving native code.
//!
//! Each `froth_enter` leaves a handler on the machine stack: the saved registers and a link to the
//! handler before it. A throw reloads the stack pointer from the innermost one. No Rust frame but
//! that of [`service`] ever lies above it, and that one owns nothing.

use core::ops::Range;
use core::ptr::null_mut;
use core::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::Relaxed};
use froth_runtime::board::Board;
use froth_runtime::error::{Error, Result};
use froth_runtime::value::Addr;
use froth_runtime::vm::Vm;

/// What native code leaves free below its stack limit, for services and interrupt handlers.
pub const STACK_MARGIN: usize = 3 << 10;
/// The runtime enters native code only while it uses less of the machine stack than this.
pub const ENTRY_STACK_BUDGET: usize = 16 << 10;

/// The innermost handler. Only assembly uses it.
pub static HANDLER: AtomicUsize = AtomicUsize::new(0);
/// The machine whose native code is running.
pub static VM: AtomicPtr<()> = AtomicPtr::new(null_mut());
static CODE_START: AtomicUsize = AtomicUsize::new(0);
static CODE_END: AtomicUsize = AtomicUsize::new(0);
static ARENA_START: AtomicUsize = AtomicUsize::new(0);
static ARENA_END: AtomicUsize = AtomicUsize::new(0);

unsafe extern "C" {
    static __froth_image: u8;
    #[cfg_attr(target_arch = "arm", link_name = "froth_start")]
    fn froth_enter(code: usize) -> isize;
    pub fn froth_unwind(code: isize) -> !;
}

/// Where frothc puts the base layer.
pub fn image() -> Addr {
    Addr((&raw const __froth_image).addr())
}

/// Says where native code lies, so that interrupts and faults can recognise it.
pub fn register(code: Range<Addr>) {
    CODE_START.store(code.start.0, Relaxed);
    CODE_END.store(code.end.0, Relaxed);
}

/// The same for the code of patches.
#[inline(always)]
pub fn register_arena(arena: Range<Addr>) {
    ARENA_START.store(arena.start.0, Relaxed);
    ARENA_END.store(arena.end.0, Relaxed);
}

#[inline(never)]
pub fn is_native(pc: usize) -> bool {
    (CODE_START.load(Relaxed)..CODE_END.load(Relaxed)).contains(&pc)
        || (ARENA_START.load(Relaxed)..ARENA_END.load(Relaxed)).contains(&pc)
}

/// [`Board::enter_native`].
///
/// # Safety
/// `code` is a function that frothc compiled for this firmware.
#[inline(always)]
pub unsafe fn enter<B: Board>(vm: &mut Vm<B>, code: Addr) -> Result {
    const THUMB_BIT: usize = cfg!(target_arch = "arm") as usize;
    let outer = VM.load(Relaxed);
    VM.store(core::ptr::from_mut(vm).cast(), Relaxed);
    mirror_attention(vm);
    // SAFETY: compiled code keeps to the convention of `froth_enter`.
    let thrown = unsafe { froth_enter(code.0 | THUMB_BIT) };
    VM.store(outer, Relaxed);
    Error::check(thrown)
}

/// The runtime may have set the attention cell itself, and native code polls a register. On Arm
/// the way back to native code sees to this, since Rust uses that register too.
#[inline(always)]
fn mirror_attention<B: Board>(_vm: &Vm<B>) {
    // SAFETY: Rust does not use `tp`, and one instruction cannot lose a handler's write to it.
    #[cfg(target_arch = "riscv32")]
    unsafe {
        let wanted = usize::from(_vm.board.load_byte(B::LAYOUT.attention()));
        core::arch::asm!("or tp, tp, {}", in(reg) wanted, options(nostack));
    }
}

/// The body of `froth_service`.
///
/// # Safety
/// The caller is native code that runs under [`enter`] with the same `B`.
#[inline(always)]
pub unsafe fn service<B: Board>(request: usize, operands: [usize; 3]) -> usize {
    // SAFETY: `enter` lent out its machine until the native code returns.
    let vm = unsafe { &mut *VM.load(Relaxed).cast::<Vm<B>>() };
    let outcome = vm.service(request, operands);
    mirror_attention(vm);
    match outcome {
        Ok(result) => result,
        // SAFETY: `enter` made a handler, and no frame above it has a destructor.
        Err(error) => unsafe { froth_unwind(error.code()) },
    }
}
