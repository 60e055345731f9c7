//! The `virt` machine, as the Froth machine sees it.

use crate::{STACK_TOP, chip, console, power, time};
use froth_riscv::{fault, native};
use froth_runtime::board::{Access, Board, Input, Pin, PinMode, Restart};
use froth_runtime::error::{Error, Result};
use froth_runtime::value::Addr;
use froth_runtime::vm::Vm;

/// The simulated pins, one bit for each. Nothing is wired to them.
#[derive(Default)]
pub struct Virt {
    outputs: u32,
    pulled_up: u32,
    written: u32,
}

fn assign(bits: &mut u32, pin: Pin, set: bool) {
    *bits = *bits & !(1 << pin.0) | u32::from(set) << pin.0;
}

froth_riscv::direct_memory!(Virt, chip::LAYOUT);

impl Board for Virt {
    const NAME: &'static str = chip::NAME;
    const PINS: usize = chip::PINS;

    fn send(&mut self, byte: u8) {
        console::send(byte);
    }

    fn receive(&mut self) -> Option<Input> {
        console::receive()
    }

    fn idle(&mut self, micros: u32) {
        time::sleep(micros);
    }

    #[inline(always)]
    fn interrupt_pending(&self) -> bool {
        console::interrupt_pending()
    }

    fn clear_interrupt(&mut self) {
        console::clear_interrupt();
    }

    fn restart(&mut self, into: Restart) -> Result {
        match into {
            Restart::Firmware => power::reset(),
            Restart::BootLoader => Err(Error::FEATURE),
        }
    }

    fn micros(&mut self) -> u32 {
        time::micros()
    }

    fn millis(&mut self) -> u32 {
        time::millis()
    }

    fn pin_mode(&mut self, pin: Pin, mode: PinMode) -> Result {
        assign(&mut self.outputs, pin, mode == PinMode::Output);
        assign(&mut self.pulled_up, pin, mode == PinMode::PullUp);
        Ok(())
    }

    fn pin_write(&mut self, pin: Pin, high: bool) {
        assign(&mut self.written, pin, high);
    }

    fn pin_read(&mut self, pin: Pin) -> bool {
        (self.written & self.outputs | self.pulled_up) >> pin.0 & 1 != 0
    }

    fn peek(&mut self, at: Addr, size: Access) -> Result<usize> {
        fault::peek(at, size)
    }

    fn poke(&mut self, at: Addr, size: Access, cell: usize) -> Result {
        // SAFETY: `!` exists to write anywhere; the language leaves the address to the programmer.
        unsafe { fault::poke(at, size, cell) }
    }

    #[inline(always)]
    fn can_enter_native(&self) -> bool {
        native::can_enter(STACK_TOP)
    }

    #[inline(always)]
    fn enter_native(vm: &mut Vm<Self>, code: Addr) -> Result {
        // SAFETY: the machine takes `code` from the base layer, which frothc linked to this runtime.
        unsafe { native::enter(vm, code) }
    }
}
