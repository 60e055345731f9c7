//! The symbols that frothc links a program against.

/// Defines `install`, `froth_service`, and the symbols that tell the assembly, the linker script and frothc
/// about memory. The machine stack grows down from the second address of `stack` to the first.
#[macro_export]
macro_rules! link {
    (board: $board:ty, stack: $stack_end:expr, $stack_top:expr, image_end: $image_end:expr $(,)?) => {
        core::arch::global_asm!(
            ".global __froth_arguments, __froth_globals, __froth_image_end",
            ".global __froth_stack_limit, __froth_stack_top",
            ".set __froth_arguments, {arguments}",
            ".set __froth_globals, {globals}",
            ".set __froth_image_end, {image_end}",
            ".set __froth_stack_limit, {stack_limit}",
            ".set __froth_stack_top, {stack_top}",
            arguments = const <$board as froth_runtime::board::Memory>::LAYOUT.arguments().0,
            globals = const <$board as froth_runtime::board::Memory>::LAYOUT.globals().0,
            image_end = const $image_end.0,
            stack_limit = const $stack_end.0 + $crate::native::STACK_MARGIN,
            stack_top = const $stack_top.0,
        );

        core::arch::global_asm!(
            ".global __froth_abi, __froth_target, __froth_layout",
            ".set __froth_abi, {}",
            ".set __froth_target, {}",
            ".set __froth_layout, {}",
            const froth_runtime::foreign::abi::CONVENTIONS,
            const froth_runtime::foreign::abi::of_target(<$board as froth_runtime::board::Board>::NAME),
            const froth_runtime::foreign::abi::of_layout(&<$board as froth_runtime::board::Memory>::LAYOUT),
        );

        #[unsafe(export_name = "froth_machine")]
        static mut MACHINE: core::mem::MaybeUninit<$crate::Vm<$board>> =
            core::mem::MaybeUninit::uninit();

        /// Puts the machine where native code finds its registers.
        ///
        /// # Safety
        /// It is called only once.
        #[inline(always)]
        unsafe fn install(vm: $crate::Vm<$board>) -> &'static mut $crate::Vm<$board> {
            // SAFETY: nothing else refers to it yet.
            unsafe { (&raw mut MACHINE).as_mut_unchecked().write(vm) }
        }

        #[cfg_attr(target_arch = "arm", unsafe(export_name = "froth_serve"))]
        #[cfg_attr(not(target_arch = "arm"), unsafe(no_mangle))]
        unsafe extern "C" fn froth_service(a: usize, b: usize, c: usize, request: usize) -> usize {
            // SAFETY: only native code calls this, and the board's `enter_native` started it.
            unsafe { $crate::native::service::<$board>(request, [a, b, c]) }
        }
    };
}
