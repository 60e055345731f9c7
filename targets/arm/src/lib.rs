//! What every Cortex-M firmware needs to run Froth's native code. All of it is ARMv6-M.
//!
//! The firmware invokes [`link!`], defines `froth_divmod` and `froth_divmod_end`, leaves PendSV to
//! this crate, and runs on the main stack alone.
#![no_std]

mod divide;
pub mod fast;
pub mod fault;
pub mod interrupt;
mod memory;
pub mod native;

pub use froth_glue::{boot, console_and_time_methods, direct_memory, link, processor_methods};

froth_glue::shared_under!(interrupt::free);

/// The registers that the processor stacks when it takes an exception.
#[repr(C)]
pub struct Frame {
    pub r0: usize,
    r1_r2_r3_r12_lr: [usize; 5],
    pub pc: usize,
    psr: usize,
}

/// Defines the exception vector `$vector`, which calls the `extern "C" fn(&mut Frame)` `$handler`.
#[macro_export]
macro_rules! handler_with_frame {
    ($vector:ident => $handler:path) => {
        const _: extern "C" fn(&mut $crate::Frame) = $handler;

        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $vector() {
            core::arch::naked_asm!("mov r0, sp", "ldr r1, ={}", "bx r1", ".ltorg", sym $handler)
        }
    };
}
