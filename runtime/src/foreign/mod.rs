//! Primitives that a firmware adds in Rust or C, and the Froth words that they call back.
//!
//! [`primitives!`](crate::primitives) makes a table of both. frothc reads it from the linked
//! firmware, and gives its entries the slots from [`FIRST_SLOT`] on, in order.

pub mod abi;
mod function;
mod machine;
mod number;
mod signature;

pub use function::{Entry, Frame, Function, Text};
pub use machine::{Hook, MAX_HOOK_DEPTH, Machine};
pub use number::{Number, Numbers};
#[doc(hidden)]
pub use signature::EntryType as Role;
pub use signature::{EntryType, IN_REGISTERS, MAX_VALUES, Signature};

use crate::stdlib::FIXED_SLOTS;
use crate::value::SlotId;

pub const FIRST_SLOT: SlotId = SlotId(FIXED_SLOTS as u16);

/// One entry of the table. frothc reads these fields in this order.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Foreign {
    /// Its name, and then the name of the symbol of `entry`. A NUL ends each.
    names: Option<&'static u8>,
    entry: Option<Entry>,
    signature: Signature,
}

/// What the symbol `froth_primitives` holds.
#[repr(C)]
pub struct Table {
    first: *const Foreign,
    count: usize,
}

// SAFETY: it stands for a `&'static [Foreign]`.
unsafe impl Sync for Table {}

impl Foreign {
    /// An entry that can be reasoned about, and not called.
    pub const fn declared(signature: Signature) -> Self {
        Self { names: None, entry: None, signature }
    }

    /// # Safety
    /// `entry` is [`Function::enter`] of a function that has this signature.
    #[doc(hidden)]
    pub const unsafe fn new(
        names: &'static str,
        entry: Option<Entry>,
        signature: Signature,
    ) -> Self {
        Self { names: names.as_bytes().first(), entry, signature }
    }
}

impl Table {
    #[doc(hidden)]
    pub const fn new(entries: &'static [Foreign]) -> Self {
        Self { first: entries.as_ptr(), count: entries.len() }
    }
}

/// The table that [`primitives!`](crate::primitives) made, for `Board::primitives`. Link-time
/// optimisation sees when it is empty, and leaves out all the code that would use it.
///
/// # Safety
/// The addresses of the board's `Memory` are those of the processor, and its cells are words.
#[inline(always)]
pub unsafe fn registered() -> &'static [Foreign] {
    unsafe extern "C" {
        safe static froth_primitives: Table;
    }
    // SAFETY: `Table::new` took these from a slice.
    unsafe { core::slice::from_raw_parts(froth_primitives.first, froth_primitives.count) }
}

/// Registers the primitives and the hooks of a firmware. It is invoked once, in the binary.
///
/// ```ignore
/// froth_runtime::primitives! {
///     "crc8" => crc8,
///     "midi.feed" => midi_feed,
///     hook "on-note" => ON_NOTE: (u8, u8) => (),
/// }
/// ```
///
/// The type of each [`Function`] gives its stack effect. Each `hook` defines a [`Hook`] constant.
#[macro_export]
macro_rules! primitives {
    (
        $($name:literal => $function:ident,)*
        $(hook $hook_name:literal => $hook:ident: $inputs:ty => $outputs:ty,)*
    ) => {
        const FROTH_NAMES: &[&str] = &[$($name,)* $($hook_name,)*];

        const FROTH_ENTRIES: &[$crate::foreign::Foreign] = &[
            $({
                #[unsafe(export_name = concat!("froth_primitive_", stringify!($function)))]
                unsafe extern "C" fn froth_entry(
                    a: usize,
                    b: usize,
                    c: usize,
                    frame: *mut $crate::foreign::Frame,
                ) -> u64 {
                    // SAFETY: the caller keeps to the convention of an `Entry`.
                    unsafe { $crate::foreign::Function::enter($function, [a, b, c], frame) }
                }
                let names = concat!($name, "\0froth_primitive_", stringify!($function), "\0");
                let signature = $crate::foreign::Signature::of(&$function);
                // SAFETY: both come from one function.
                unsafe { $crate::foreign::Foreign::new(names, Some(froth_entry), signature) }
            },)*
            // SAFETY: a hook has no entry.
            $(unsafe {
                $crate::foreign::Foreign::new(concat!($hook_name, "\0\0"), None, $hook.signature())
            },)*
        ];

        $(const $hook: $crate::foreign::Hook<$inputs, $outputs> =
            $crate::foreign::Hook::among(FROTH_NAMES, $hook_name);)*

        #[used]
        #[unsafe(export_name = "froth_primitives")]
        static FROTH_TABLE: $crate::foreign::Table = $crate::foreign::Table::new(FROTH_ENTRIES);

        core::arch::global_asm!(
            ".global __froth_primitives_sum",
            ".set __froth_primitives_sum, {}",
            const $crate::foreign::abi::of_table(FROTH_NAMES, FROTH_ENTRIES),
        );
    };
}
