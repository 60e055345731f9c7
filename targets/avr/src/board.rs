//! An AVR, as the Froth machine sees it.

use crate::eeprom::Eeprom;
#[cfg(feature = "events")]
use crate::events;
use crate::register::Register;
use crate::{CHIP, console, gpio, memory, native, time};
use core::arch::asm;
use froth_runtime::board::{Access, Board, Input, Memory, Pin, PinMode};
use froth_runtime::error::Result;
use froth_runtime::layout::Layout;
use froth_runtime::part::{Part, Parts};
use froth_runtime::snapshot::storage::Storage;
use froth_runtime::value::Addr;
use froth_runtime::vm::Vm;

/// Without `EVENTS`, nothing is a safe point.
pub struct Avr<const EVENTS: bool = { cfg!(feature = "events") }>;

impl<const EVENTS: bool> Memory for Avr<EVENTS> {
    const LAYOUT: Layout = memory::LAYOUT;

    // Called from assembly, so that the compiler knows how few registers it changes.
    #[inline(always)]
    fn load(&self, at: Addr) -> usize {
        let cell;
        // SAFETY: it reads RAM or flash, and changes only these registers.
        unsafe {
            asm!("call froth_load", inout("Z") at.0 => _, out("r25r24") cell, options(pure, readonly));
        }
        cell
    }

    #[inline(always)]
    fn store(&mut self, at: Addr, cell: usize) {
        // SAFETY: the machine stores in its own RAM, where Rust has nothing.
        unsafe { (at.0 as *mut usize).write(cell) }
    }

    #[inline(always)]
    fn load_byte(&self, at: Addr) -> u8 {
        let byte;
        // SAFETY: as for `load`.
        unsafe {
            asm!("call froth_load_byte", in("Z") at.0, out("r24") byte, options(pure, readonly));
        }
        byte
    }

    #[inline(always)]
    fn store_byte(&mut self, at: Addr, byte: u8) {
        // SAFETY: as for `store`.
        unsafe { (at.0 as *mut u8).write(byte) }
    }
}

impl<const EVENTS: bool> Board for Avr<EVENTS> {
    const NAME: &'static str = CHIP.name;
    const PINS: usize = CHIP.pins.len();
    const OMITTED: Parts =
        if EVENTS { CHIP.omitted.without(Part::Events) } else { CHIP.omitted.with(Part::Events) };

    fn send(&mut self, byte: u8) {
        console::send(byte);
    }

    fn receive(&mut self) -> Option<Input> {
        console::receive()
    }

    #[inline(always)]
    fn idle(&mut self, micros: u32) {
        #[cfg(feature = "events")]
        let micros = micros.saturating_sub((EVENTS && events::are_expected()).into());
        time::sleep(micros);
    }

    #[inline(always)]
    fn interrupt_pending(&self) -> bool {
        console::interrupt_pending()
    }

    fn clear_interrupt(&mut self) {
        console::clear_interrupt();
    }

    #[inline(always)]
    fn micros(&mut self) -> u32 {
        time::micros()
    }

    fn millis(&mut self) -> u32 {
        time::millis()
    }

    fn pin_mode(&mut self, pin: Pin, mode: PinMode) -> Result {
        gpio::set_mode(pin, mode)
    }

    fn pin_write(&mut self, pin: Pin, high: bool) {
        gpio::write(pin, high);
    }

    fn pin_read(&mut self, pin: Pin) -> bool {
        gpio::read(pin)
    }

    #[cfg(feature = "events")]
    fn watch_pin(&mut self, pin: Pin, edges: froth_runtime::board::Edges) -> Result {
        events::watch(pin, edges)
    }

    #[cfg(feature = "events")]
    fn take_edge(&mut self) -> Option<Pin> {
        events::with_edges(|edges| edges.take())
    }

    #[cfg(feature = "events")]
    fn take_lost_edges(&mut self) -> usize {
        events::with_edges(|edges| edges.take_lost())
    }

    #[cfg(feature = "events")]
    fn attend_at(&mut self, millis: u32) -> Result {
        events::attend_at(millis);
        Ok(())
    }

    fn storage(&mut self) -> impl Storage {
        Eeprom
    }

    // A 16-bit register is read low byte first, and written high byte first.
    fn peek(&mut self, at: Addr, size: Access) -> Result<usize> {
        let low = Register(at).read();
        let high = if size == Access::Byte { 0 } else { Register(at + 1).read() };
        Ok(usize::from_le_bytes([low, high]))
    }

    fn poke(&mut self, at: Addr, size: Access, cell: usize) -> Result {
        let [low, high] = cell.to_le_bytes();
        if size != Access::Byte {
            Register(at + 1).write(high);
        }
        Register(at).write(low);
        Ok(())
    }

    #[inline(always)]
    fn has_stack_room(&self) -> bool {
        native::has_stack_room()
    }

    #[inline(always)]
    fn can_enter_native(&self) -> bool {
        native::can_enter()
    }

    #[inline(always)]
    fn enter_native(vm: &mut Vm<Self>, code: Addr) -> Result {
        // SAFETY: the machine takes `code` from the base layer, which frothc linked to this runtime.
        unsafe { native::enter(vm, code) }
    }
}
