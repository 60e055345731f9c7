//! What the machine and its native code agree on.
//!
//! Addresses in Froth are offsets into one block of memory, and native code masks each to the size
//! of that block. A throw is a return with a status that is not zero. A safe point looks at the
//! signals as well as the attention cell.

use crate::board::HostBoard;
use froth_runtime::error::{Error, Result};
use froth_runtime::value::{Addr, Width};
use froth_runtime::vm::Vm;
use std::ffi::c_void;
use std::sync::atomic::AtomicU8;

/// A power of two.
pub const MEMORY_BYTES: usize = 32 << 20;
/// A request that throws if an interrupt is pending. frothc's own code uses safe points instead.
pub const POLL: u32 = 0x100;
/// The symbol of the [`Executable`] in a program's object file.
pub const EXECUTABLE_SYMBOL: &str = "froth_executable";

/// How much of the thread's stack native code may take. The rest is for the runtime that it calls.
const NATIVE_STACK_BYTES: usize = 4 << 20;
pub(crate) const THREAD_STACK_BYTES: usize = 2 * NATIVE_STACK_BYTES;

/// Runs a unit on the argument cells, and gives the code that it threw, or zero.
pub type Entry = unsafe extern "C" fn(context: *const Context, memory: *mut u8) -> u32;
/// Gives the result of `Vm::service` in the low half, or the code that it threw in the high half.
pub type Service =
    unsafe extern "C" fn(context: *const Context, a: u32, b: u32, c: u32, request: u32) -> u64;

/// What every native function is passed.
#[repr(C)]
pub struct Context {
    /// Points at a byte that is not zero while a signal waits for a safe point.
    pub signals: *const AtomicU8,
    /// The stack pointer must stay above this.
    pub stack_limit: usize,
    pub service: Service,
    /// The entries of the units.
    pub entries: *const Entry,
    /// The `Vm`, which begins with its registers.
    pub machine: *mut c_void,
}

/// A program as its object file describes it.
#[repr(C)]
pub struct Executable {
    pub base_layer: *const u8,
    pub base_layer_bytes: usize,
    pub entries: *const Entry,
    pub entry_count: usize,
}

/// The entries of a program's units. The address of a unit's code is its place here, from one.
#[derive(Clone, Copy, Default)]
pub struct Code<'a>(&'a [Entry]);

impl<'a> Code<'a> {
    /// # Safety
    /// Each entry must keep to the rules of this module.
    pub unsafe fn new(entries: &'a [Entry]) -> Self {
        Self(entries)
    }
}

/// The native code of one machine, and the stack that it runs on.
pub(crate) struct Processor<'a> {
    code: Code<'a>,
    stack_limit: usize,
}

fn stack_pointer() -> usize {
    let marker = 0_u8;
    std::ptr::from_ref(std::hint::black_box(&marker)).addr()
}

impl<'a> Processor<'a> {
    /// Must be called near the start of the machine's thread.
    pub fn new(code: Code<'a>) -> Self {
        Self { code, stack_limit: stack_pointer() - NATIVE_STACK_BYTES }
    }

    pub fn has_stack_left(&self) -> bool {
        stack_pointer() > self.stack_limit
    }
}

pub(crate) fn enter<const BITS: u32>(vm: &mut Vm<HostBoard<BITS>>, unit: Addr) -> Result {
    let Processor { code, stack_limit } = vm.board.processor;
    let entry = code.0.get(unit.0.wrapping_sub(1)).filter(|_| BITS == 32).ok_or(Error::FEATURE)?;
    let (signals, memory) = (vm.board.console.signals().as_ptr(), vm.board.arena.as_mut_ptr());
    let machine = std::ptr::from_mut(vm).cast();
    let context = Context {
        signals,
        stack_limit,
        service: service::<BITS>,
        entries: code.0.as_ptr(),
        machine,
    };
    // SAFETY: `Code::new` vouches for the entry, and the arena of a 32-bit machine covers every
    // masked access. Until it returns, `vm` is used only through `context`.
    let status = unsafe { entry(&raw const context, memory) };
    Error::check(Width::Bits32.signed(status as usize))
}

unsafe extern "C" fn service<const BITS: u32>(
    context: *const Context,
    a: u32,
    b: u32,
    c: u32,
    request: u32,
) -> u64 {
    // SAFETY: native code passes on the context that `enter` made for this machine.
    let vm = unsafe { &mut *(*context).machine.cast::<Vm<HostBoard<BITS>>>() };
    let outcome = match request {
        POLL => vm.poll().map(|()| 0),
        _ => vm.service(request as usize, [a, b, c].map(|cell| cell as usize)),
    };
    match outcome {
        Ok(result) => u64::from(result as u32),
        Err(error) => u64::from(error.code() as u32) << 32,
    }
}
