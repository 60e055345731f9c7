//! How an ordinary Rust function becomes a primitive.
//!
//! All of this is inlined into one [`Entry`] for each primitive, where little of it is left.

use super::{EntryType, IN_REGISTERS, MAX_VALUES, Machine, Number, Numbers, Signature};
use crate::error::{Error, Result};
use crate::value::Class;
use core::cell::Cell;

/// What the interpreter and native code call, once they have checked the classes.
///
/// It takes the deepest three operands, and gives the deepest result with an error code, or zero,
/// in the upper half. Every other value is in the frame, at its place among the operands or the
/// results. Native code passes the argument cells as the frame, and only if there are such values.
pub type Entry = unsafe extern "C" fn(usize, usize, usize, *mut Frame) -> u64;

#[repr(C)]
pub struct Frame<'a> {
    pub(super) cells: [usize; MAX_VALUES],
    /// Only there for a [`EntryType::Reentrant`] primitive.
    pub(super) machine: Option<&'a mut dyn Machine>,
}

/// The bytes of a Froth string, which need not be UTF-8.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Text<'a>(pub &'a [u8]);

/// A function that can be a primitive: one with up to eight parameters, which returns
/// [`Numbers`], or a [`Result`] of them.
///
/// | parameter | operand |
/// |---|---|
/// | any [`Number`] | a number |
/// | [`Text`] | a string |
/// | `&[u8]`, `&mut [u8]`, `&[Cell<u8>]` | a buffer |
/// | `&[i32]`, `&mut [i32]`, `&[Cell<i32>]` | an array |
/// | `&mut dyn Machine` | none |
#[diagnostic::on_unimplemented(
    message = "this function cannot be a Froth primitive",
    note = "see `froth_runtime::foreign::Function` for the types that it may take and return"
)]
pub trait Function<Shape> {
    const SIGNATURE: Signature;

    /// # Safety
    /// The arguments are those of an [`Entry`], for operands of the right classes.
    #[doc(hidden)]
    unsafe fn enter(self, registers: [usize; IN_REGISTERS], frame: *mut Frame) -> u64;
}

/// How a parameter holds what it is given.
#[derive(Clone, Copy)]
pub enum Hold {
    Copied {
        narrow: bool,
    },
    /// It may change, or cannot.
    Shared(Class),
    /// Nothing may change it meanwhile.
    Frozen(Class),
    Exclusive(Class),
    Machine,
}

pub trait Parameter {
    /// The same type, borrowing for no longer than a call.
    type During<'a>;
    const HOLD: Hold;

    /// # Safety
    /// `bits` is an operand of its class that may be held so for `'a`. For the machine, `frame` is
    /// valid for that long.
    unsafe fn from_operand<'a>(bits: usize, frame: *mut Frame<'a>) -> Result<Self::During<'a>>;
}

pub trait Returned {
    type Values: Numbers;
    const FALLIBLE: bool;

    fn into_result(self) -> Result<Self::Values>;
}

impl<T: Numbers> Returned for T {
    type Values = T;
    const FALLIBLE: bool = false;

    #[inline(always)]
    fn into_result(self) -> Result<T> {
        Ok(self)
    }
}

impl<T: Numbers> Returned for Result<T> {
    type Values = T;
    const FALLIBLE: bool = true;

    #[inline(always)]
    fn into_result(self) -> Self {
        self
    }
}

macro_rules! parameters {
    ($($type:ty as $during:ty: $hold:expr, |$bits:tt, $frame:tt| $value:expr;)*) => {$(
        impl Parameter for $type {
            type During<'a> = $during;
            const HOLD: Hold = $hold;

            #[inline(always)]
            unsafe fn from_operand<'a>($bits: usize, $frame: *mut Frame<'a>) -> Result<$during> {
                // SAFETY: the caller's promise.
                unsafe { $value }
            }
        }
    )*};
}

parameters! {
    Text<'_> as Text<'a>: Hold::Shared(Class::String), |bits, _| Ok(Text(&*payload(bits)));
    &[u8] as &'a [u8]: Hold::Frozen(Class::Buffer), |bits, _| Ok(&*payload(bits));
    &[i32] as &'a [i32]: Hold::Frozen(Class::Array), |bits, _| Ok(&*payload(bits));
    &mut [u8] as &'a mut [u8]: Hold::Exclusive(Class::Buffer), |bits, _| Ok(&mut *payload(bits));
    &mut [i32] as &'a mut [i32]: Hold::Exclusive(Class::Array), |bits, _| Ok(&mut *payload(bits));
    &[Cell<u8>] as &'a [Cell<u8>]: Hold::Shared(Class::Buffer), |bits, _| Ok(&*payload(bits));
    &[Cell<i32>] as &'a [Cell<i32>]: Hold::Shared(Class::Array), |bits, _| Ok(&*payload(bits));
    &mut (dyn Machine + '_) as &'a mut dyn Machine: Hold::Machine,
        |_, frame| (*frame).machine.take().ok_or(Error::FEATURE);
}

impl<T: Number> Parameter for T {
    type During<'a> = T;
    const HOLD: Hold = Hold::Copied { narrow: T::NARROW };

    #[inline(always)]
    unsafe fn from_operand<'a>(bits: usize, _: *mut Frame<'a>) -> Result<Self::During<'a>> {
        T::from_cell(bits as i32)
    }
}

/// # Safety
/// `object` refers to an object, whose length lies in the cell before it.
#[inline(always)]
unsafe fn payload<T>(object: usize) -> *mut [T] {
    let start = core::ptr::with_exposed_provenance_mut::<usize>(object);
    // SAFETY: the caller's promise.
    core::ptr::slice_from_raw_parts_mut(start.cast(), unsafe { start.sub(1).read() })
}

impl Hold {
    const fn class(self) -> Option<Class> {
        match self {
            Self::Copied { .. } => Some(Class::Number),
            Self::Shared(class) | Self::Frozen(class) | Self::Exclusive(class) => Some(class),
            Self::Machine => None,
        }
    }

    /// Whether Rust forbids passing one object as both.
    const fn clashes_with(self, other: Self) -> bool {
        match (self, other) {
            (Self::Exclusive(a), Self::Exclusive(b) | Self::Frozen(b) | Self::Shared(b))
            | (Self::Frozen(a) | Self::Shared(a), Self::Exclusive(b))
            | (Self::Frozen(a), Self::Shared(b))
            | (Self::Shared(a), Self::Frozen(b)) => a as u8 == b as u8,
            _ => false,
        }
    }
}

/// Where a parameter finds its operand.
#[derive(Clone, Copy)]
struct Source {
    index: usize,
    /// A bit for each earlier operand that must be another object.
    distinct: u8,
}

const fn source(holds: &[Hold], parameter: usize) -> Source {
    let (mut source, mut earlier) = (Source { index: 0, distinct: 0 }, 0);
    while earlier < parameter {
        if holds[earlier].class().is_some() {
            source.distinct |=
                (holds[earlier].clashes_with(holds[parameter]) as u8) << source.index;
            source.index += 1;
        }
        earlier += 1;
    }
    source
}

const fn signature<R: Returned>(holds: &[Hold]) -> Signature {
    let mut signature = Signature::new(EntryType::Total, R::Values::COUNT);
    let (mut fallible, mut reentrant, mut borrows, mut index) = (R::FALLIBLE, false, false, 0);
    while index < holds.len() {
        match holds[index].class() {
            Some(class) => signature = signature.taking(class),
            None => reentrant = true,
        }
        borrows |= matches!(holds[index], Hold::Frozen(_) | Hold::Exclusive(_));
        fallible |= matches!(holds[index], Hold::Copied { narrow: true })
            || source(holds, index).distinct != 0;
        index += 1;
    }
    assert!(
        !(reentrant && borrows),
        "a hook may change a buffer or an array: with the machine, take `&[Cell<_>]`"
    );
    signature.role = match (reentrant, fallible) {
        (true, _) => EntryType::Reentrant,
        (_, true) => EntryType::Fallible,
        _ => EntryType::Total,
    };
    signature
}

/// The arguments of an [`Entry`].
#[derive(Clone, Copy)]
struct Call<'a> {
    registers: [usize; IN_REGISTERS],
    frame: *mut Frame<'a>,
}

impl<'a> Call<'a> {
    /// # Safety
    /// The primitive has this operand.
    #[inline(always)]
    unsafe fn operand(self, index: usize) -> usize {
        match self.registers.get(index) {
            Some(&bits) => bits,
            // SAFETY: such a primitive is given a frame.
            None => unsafe { (*self.frame).cells[index] },
        }
    }

    /// # Safety
    /// The primitive has this parameter, and `source` is its own.
    #[inline(always)]
    unsafe fn parameter<P: Parameter>(self, source: Source) -> Result<P::During<'a>> {
        // SAFETY: the caller checked the class, and nothing else runs but through the machine.
        unsafe { P::from_operand(self.bits::<P>(source), self.frame) }
    }

    /// # Safety
    /// As for [`parameter`](Self::parameter).
    #[inline(always)]
    unsafe fn bits<P: Parameter>(self, source: Source) -> usize {
        // SAFETY: every parameter but the machine has an operand.
        if const { P::HOLD.class().is_some() } { unsafe { self.operand(source.index) } } else { 0 }
    }

    /// # Safety
    /// As for [`parameter`](Self::parameter).
    #[inline(always)]
    unsafe fn check_distinct<P: Parameter>(self, source: Source) -> Result {
        let mut left = source.distinct;
        while left != 0 {
            // SAFETY: each bit stands for an earlier operand.
            if unsafe { self.operand(left.trailing_zeros() as usize) == self.bits::<P>(source) } {
                return Err(Error::TYPE);
            }
            left &= left - 1;
        }
        Ok(())
    }

    /// # Safety
    /// The primitive leaves a `T`.
    #[inline(always)]
    unsafe fn success<T: Numbers>(self, values: T) -> u64 {
        let cells = values.into_cells();
        if T::COUNT > 1 {
            // SAFETY: such a primitive is given a frame.
            unsafe {
                self.frame.cast::<usize>().copy_from_nonoverlapping(cells.as_ptr(), T::COUNT)
            };
        }
        cells[0] as u64
    }
}

#[inline(always)]
fn failure(error: Error) -> u64 {
    (error.code() as u64) << u32::BITS
}

macro_rules! functions {
    ($(($($type:ident $index:tt),*))*) => {$(
        // The first bound infers the types. The second keeps the function from holding on to them.
        impl<Body, R: Returned, $($type: Parameter),*> Function<fn($($type),*) -> R> for Body
        where
            Body: FnOnce($($type),*) -> R + for<'a> FnOnce($($type::During<'a>),*) -> R,
        {
            const SIGNATURE: Signature = signature::<R>(&[$($type::HOLD),*]);

            #[inline(always)]
            #[allow(non_snake_case, clippy::too_many_arguments, reason = "named after the types")]
            unsafe fn enter(self, registers: [usize; IN_REGISTERS], frame: *mut Frame) -> u64 {
                #[inline(always)]
                fn apply<R, $($type),*>(body: impl FnOnce($($type),*) -> R, $($type: $type),*) -> R {
                    body($($type),*)
                }
                let call = Call { registers, frame };
                // SAFETY: each parameter goes with its own source, and `R` is what it returns.
                unsafe {
                    let _sources = const {
                        let _holds = [$($type::HOLD,)* Hold::Machine];
                        ($(source(&_holds, $index),)* ())
                    };
                    $(if let Err(error) = call.check_distinct::<$type>(_sources.$index) {
                        return failure(error);
                    })*
                    $(let $type = match call.parameter::<$type>(_sources.$index) {
                        Ok(value) => value,
                        Err(error) => return failure(error),
                    };)*
                    match apply::<R, $($type::During<'_>),*>(self, $($type),*).into_result() {
                        Ok(values) => call.success(values),
                        Err(error) => failure(error),
                    }
                }
            }
        }
    )*};
}

functions! {
    ()
    (A 0)
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7)
}
