//! The interpreter's fast path in assembly, which keeps the machine in registers. With only eight
//! of those to hand, the compiled one is twice as slow and half as large again.
//!
//! It tests the attention cell alone, so the firmware sets that while an interrupt is pending.

use core::sync::atomic::{AtomicU8, Ordering::Relaxed};
use froth_runtime::control::Marker;
use froth_runtime::fast::{END, Operation, PERM, UNSETTABLE, offsets};
use froth_runtime::layout::ARGUMENT_CELLS;
use froth_runtime::native::{DESCRIPTOR_FIELDS, Descriptor, ENTRANCES, LEAVING};
use froth_runtime::object::{QUOTE_FIELDS, Spelling};
use froth_runtime::slot::Field;
use froth_runtime::value::{Addr, Class};

macro_rules! assemble {
    (operations: $($operation:ident)*; $($constant:ident = $value:expr;)*) => {
        core::arch::global_asm!(
            $(concat!(".set ", stringify!($operation), ", {", stringify!($operation), "}"),)*
            $(concat!(".set ", stringify!($constant), ", {", stringify!($constant), "}"),)*
            include_str!("fast.s"),
            machine = sym froth_glue::native::VM,
            handlers = sym HANDLERS,
            $($operation = const Operation::$operation as u8,)*
            $($constant = const $value as usize,)*
        );
    };
}

assemble! {
    operations: Literal Pattern End Invoke Add Subtract Multiply DivMod Less Greater LessOrEqual
        GreaterOrEqual And Or Xor ShiftLeft ShiftRight ShiftRightSigned Invert IsZero Equal NotEqual
        Call While Times ToAux FromAux Set StringAt BufferAt BufferPut ArrayAt ArrayPut StringLength
        Dup Swap Drop Over Rot UnRot Nip Tuck TwoDup TwoDrop If When;
    SLOT = Class::Slot;
    STRING = Class::String;
    BUFFER = Class::Buffer;
    ARRAY = Class::Array;
    UNBOUND = Class::Unbound;
    QUOTE = Class::Quote;
    END = END;
    PERM = PERM;
    NAME = Spelling::Name(0).note();
    TOKENS = 4 * QUOTE_FIELDS;
    FLAGS = 4 * Field::Flags as usize;
    SPECIAL = UNSETTABLE.0;
    WHILE_BODY = Marker::WhileBody;
    TIMES = Marker::Times;
    BOUNDARY = Marker::Boundary;
    TOP = offsets::TOP;
    FLOOR = offsets::FLOOR;
    LIMIT = offsets::LIMIT;
    AUX_TOP = offsets::AUX_TOP;
    AUX_FLOOR = offsets::AUX_FLOOR;
    AUX_LIMIT = offsets::AUX_LIMIT;
    CONTROL_TOP = offsets::CONTROL_TOP;
    ARENA = offsets::ARENA;
    ATTENTION = 4 * ARGUMENT_CELLS;
    LEAVING = LEAVING;
    UNIT_ID = 4 * ENTRANCES + 2 * Descriptor::Id as usize;
    UNIT_INPUTS = 4 * ENTRANCES + 2 * Descriptor::Inputs as usize;
    UNIT_OUTPUTS = 4 * ENTRANCES + 2 * Descriptor::Outputs as usize;
    UNIT_TAGS = 4 * ENTRANCES + 2 * DESCRIPTOR_FIELDS;
}

// What else the assembly takes for granted.
const _: () = assert!(
    Marker::WhileCondition as u8 == 0
        && Marker::WhileBody as u8 == 1
        && Marker::Times as u8 == 2
        && Field::Contract as u8 == 2
);

unsafe extern "C" {
    fn froth_fast();
    /// Operations with the places of their handlers, up to a place of zero.
    static froth_fast_handlers: [u8; 2];
}

static HANDLERS: [AtomicU8; 256] = [const { AtomicU8::new(0) }; 256];

/// [`Board::plan_fast_path`](froth_runtime::board::Board::plan_fast_path).
pub fn plan(operations: &[Operation]) {
    let mut places = [0; 256];
    let mut entry = &raw const froth_fast_handlers;
    // SAFETY: the reads stop at the end of the table.
    while let [operation, place @ 1..=u8::MAX] = unsafe { entry.read_volatile() } {
        places[usize::from(operation)] = place;
        entry = entry.wrapping_add(1);
    }
    for (handler, &operation) in HANDLERS.iter().zip(operations) {
        handler.store(places[operation as usize], Relaxed);
    }
}

/// [`Board::own_fast_path`](froth_runtime::board::Board::own_fast_path), for a chip whose flash
/// lies below its RAM.
#[inline(always)]
pub fn code() -> Addr {
    Addr(froth_fast as *const () as usize)
}
