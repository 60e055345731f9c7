//! From a board to a machine that is ready for its prompt.

/// The longest frame or line that is taken while a program runs.
pub const ASIDE_BYTES: usize = (4 << 10) + 64;

/// Boots the machine that [`link!`](crate::link) defined, and gives it with a line buffer for
/// `repl::run`, or `None` if there is no base layer. `$new_board` takes the buffer for asides, and
/// `$arch` is `froth_arm` or `froth_riscv`.
///
/// # Safety
/// It needs an `unsafe` block, in code that runs only once.
#[macro_export]
macro_rules! boot {
    ($arch:ident, $new_board:expr, line_bytes: $line_bytes:expr) => {{
        static mut LINE: [u8; $line_bytes] = [0; _];
        static mut ASIDE: [u8; $crate::start::ASIDE_BYTES] = [0; _];
        let (line, aside) = (&raw mut LINE, &raw mut ASIDE);
        // Blank at first, so that the machine is built in its place.
        let vm = install($crate::Vm::blank($new_board(&mut *aside)));
        let (image, line) = ($arch::native::image(), &mut *line);
        (froth_runtime::board::Memory::load(&vm.board, image) == froth_runtime::image::MAGIC).then(
            || {
                vm.start_from(image);
                $arch::native::register(vm.native_code());
                (vm, line)
            },
        )
    }};
}
