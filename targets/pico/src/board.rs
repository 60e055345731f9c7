//! The Pico, as the Froth machine sees it.

use crate::arch;
use crate::{STACK_TOP, chip, console, events, gpio, restart, time, usb};
use froth_runtime::board::{Board, Edges, LastRun, Pin, PinMode, Restart};
use froth_runtime::console::Asides;
use froth_runtime::error::Result;
use froth_runtime::foreign::{self, Foreign};
use froth_runtime::snapshot::storage::{Paged, Storage};

pub struct Pico {
    asides: Asides,
    banks: Paged<crate::flash::Banks, { crate::flash::PAGE }>,
}

impl Pico {
    pub fn new(aside_buffer: &'static mut [u8]) -> Self {
        Self { asides: Asides::new(aside_buffer), banks: Paged::new(crate::flash::Banks::new()) }
    }
}

arch::direct_memory!(Pico, chip::LAYOUT);

impl Board for Pico {
    const NAME: &'static str = chip::NAME;
    const PINS: usize = chip::PINS;

    arch::processor_methods!(arch, STACK_TOP);
    arch::console_and_time_methods!(console, time);

    fn take_attached(&mut self) -> bool {
        usb::take_attached()
    }

    fn address_newcomer(&mut self, alone: bool) {
        console::address_newcomer(alone);
    }

    fn last_run(&mut self) -> Option<LastRun> {
        Some(restart::last_run())
    }

    fn restart(&mut self, into: Restart) -> Result {
        match into {
            Restart::Firmware => restart::into_firmware(),
            Restart::BootLoader => restart::into_boot_loader(),
        }
    }

    fn pin_mode(&mut self, pin: Pin, mode: PinMode) -> Result {
        gpio::set_mode(pin, mode);
        Ok(())
    }

    fn pin_write(&mut self, pin: Pin, high: bool) {
        gpio::write(pin, high);
    }

    fn pin_read(&mut self, pin: Pin) -> bool {
        gpio::read(pin)
    }

    fn watch_pin(&mut self, pin: Pin, edges: Edges) -> Result {
        events::watch(pin, edges);
        Ok(())
    }

    fn take_edge(&mut self) -> Option<Pin> {
        events::EDGES.with(|edges| edges.take())
    }

    fn take_lost_edges(&mut self) -> usize {
        events::EDGES.with(|edges| edges.take_lost())
    }

    fn attend_at(&mut self, millis: u32) -> Result {
        events::attend_at(millis);
        Ok(())
    }

    fn storage(&mut self) -> impl Storage {
        &mut self.banks
    }

    #[cfg(target_arch = "arm")]
    fn plan_fast_path(&mut self, operations: &[froth_runtime::fast::Operation]) {
        arch::fast::plan(operations);
    }

    #[cfg(target_arch = "arm")]
    #[inline(always)]
    fn own_fast_path(&self) -> Option<froth_runtime::value::Addr> {
        Some(arch::fast::code())
    }

    #[inline(always)]
    fn primitives(&self) -> &[Foreign] {
        // SAFETY: this board has direct memory.
        unsafe { foreign::registered() }
    }
}
