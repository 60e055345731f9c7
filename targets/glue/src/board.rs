//! The parts of a board that are the same on each.

/// Implements the methods of `Board` for raw memory and native code. `$arch` is `froth_arm` or
/// `froth_riscv`, and the machine stack grows down from `$stack_top`.
#[macro_export]
macro_rules! processor_methods {
    ($arch:ident, $stack_top:expr) => {
        fn peek(&mut self, at: $crate::Addr, size: $crate::Access) -> $crate::Result<usize> {
            $arch::fault::peek(at, size)
        }

        fn poke(&mut self, at: $crate::Addr, size: $crate::Access, cell: usize) -> $crate::Result {
            // SAFETY: `!` exists to write anywhere; the language leaves the address to the programmer.
            unsafe { $arch::fault::poke(at, size, cell) }
        }

        #[inline(always)]
        fn admit_code(&mut self, arena: core::ops::Range<$crate::Addr>) -> $crate::Result {
            $crate::native::register_arena(arena);
            $arch::native::refetch_code();
            Ok(())
        }

        #[inline(always)]
        fn machine_stack(
            &self,
            registers: &mut $crate::SavedRegisters,
        ) -> core::ops::Range<$crate::Addr> {
            $arch::native::save_registers(registers);
            $crate::Addr(registers.as_mut_ptr().expose_provenance())..$stack_top
        }

        #[inline(always)]
        fn can_enter_native(&self) -> bool {
            $arch::native::stack_pointer() > $stack_top - $crate::native::ENTRY_STACK_BUDGET
        }

        #[inline(always)]
        fn enter_native(vm: &mut $crate::Vm<Self>, code: $crate::Addr) -> $crate::Result {
            // SAFETY: the machine takes `code` from a unit that frothc linked to this firmware.
            unsafe { $crate::native::enter(vm, code) }
        }
    };
}

/// Implements the methods of `Board` for the console and for time, by passing each to the function
/// of its name in one of two modules. `idle` is `$time::sleep`, and the board has a field `asides`.
#[macro_export]
macro_rules! console_and_time_methods {
    ($console:ident, $time:ident) => {
        fn send(&mut self, byte: u8) {
            $console::send(byte);
        }

        fn receive(&mut self) -> Option<$crate::Input> {
            self.receive_after(0)
        }

        fn receive_after(&mut self, skipped: usize) -> Option<$crate::Input> {
            $console::receive_after(skipped)
        }

        #[inline(always)]
        fn asides(&mut self) -> Option<&mut $crate::Asides> {
            Some(&mut self.asides)
        }

        fn find_aside(&mut self, before_lf: &mut Option<usize>) -> Option<usize> {
            $console::find_aside(before_lf)
        }

        #[inline(always)]
        fn interrupt_pending(&self) -> bool {
            $console::interrupt_pending()
        }

        fn clear_interrupt(&mut self) {
            $console::clear_interrupt();
        }

        fn idle(&mut self, micros: u32) {
            $time::sleep(micros);
        }

        fn micros(&mut self) -> u32 {
            $time::micros()
        }

        fn millis(&mut self) -> u32 {
            $time::millis()
        }
    };
}
