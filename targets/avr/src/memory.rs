//! How RAM is divided: the machine stack, the firmware's variables, and all that is Froth's.

use crate::{CHIP, IS_2560};
use froth_runtime::layout::Layout;
use froth_runtime::value::Addr;

const STACK_BOTTOM: usize = if IS_2560 { 0x200 } else { 0x100 };
/// The machine stack lies below the watchdog's bytes, whose address the watchdog library knows.
const WATCHDOG: usize = if IS_2560 { 0xC00 } else { 0x390 };
const WATCHDOG_BYTES: usize = 6;
/// What the variables take when there is no line to hold. The linker script checks it.
const VARIABLES_WITHOUT_PROMPT: usize = if IS_2560 { 0x340 } else { 0x110 };

/// frothc learns where Froth's RAM begins from `__froth_arguments`.
pub const LAYOUT: Layout = Layout {
    ram: match (cfg!(feature = "no-interpreter"), cfg!(feature = "no-prompt")) {
        // frothc places the variables of the pieces that it links.
        (true, _) => Addr(WATCHDOG + WATCHDOG_BYTES),
        (_, true) => Addr(WATCHDOG + VARIABLES_WITHOUT_PROMPT),
        _ => CHIP.layout.ram,
    },
    ..CHIP.layout
};

core::arch::global_asm!(
    ".global __froth_stack_bottom, __froth_stack_limit, __froth_watchdog",
    ".global __froth_arguments, __froth_ram_end",
    ".set __froth_stack_bottom, {stack_bottom}",
    ".set __froth_stack_limit, {stack_limit}",
    ".set __froth_watchdog, {watchdog}",
    ".set __froth_arguments, {arguments}",
    ".set __froth_ram_end, {ram_end}",
    stack_bottom = const STACK_BOTTOM,
    stack_limit = const CHIP.stack_limit.0,
    watchdog = const WATCHDOG,
    arguments = const LAYOUT.arguments().0,
    ram_end = const LAYOUT.ram_end.0,
);
