//! The Rust types that stand for numbers.

use super::MAX_VALUES;
use crate::error::{Error, Result};

/// A type that one 32-bit cell converts to and from.
pub trait Number: Sized {
    /// Whether some cells are out of its range, and give ERR.BOUNDS.
    const NARROW: bool;

    fn from_cell(cell: i32) -> Result<Self>;
    fn into_cell(self) -> i32;
}

/// No number, one, or a tuple of them, deepest first.
pub trait Numbers: Sized {
    const COUNT: usize;

    fn from_cells(cells: &[usize; MAX_VALUES]) -> Result<Self>;
    fn into_cells(self) -> [usize; MAX_VALUES];
}

macro_rules! numbers {
    (narrow: $narrow:literal, $($type:ty),*) => {$(
        impl Number for $type {
            const NARROW: bool = $narrow;

            #[inline(always)]
            fn from_cell(cell: i32) -> Result<Self> {
                if $narrow && cell as Self as i32 != cell { Err(Error::BOUNDS) } else { Ok(cell as Self) }
            }

            #[inline(always)]
            fn into_cell(self) -> i32 {
                self as i32
            }
        }
    )*};
}

numbers!(narrow: false, i32, u32, isize, usize);
numbers!(narrow: true, i8, u8, i16, u16);

impl Number for bool {
    const NARROW: bool = false;

    #[inline(always)]
    fn from_cell(cell: i32) -> Result<Self> {
        Ok(cell != 0)
    }

    #[inline(always)]
    fn into_cell(self) -> i32 {
        -i32::from(self)
    }
}

impl Numbers for () {
    const COUNT: usize = 0;

    #[inline(always)]
    fn from_cells(_: &[usize; MAX_VALUES]) -> Result {
        Ok(())
    }

    #[inline(always)]
    fn into_cells(self) -> [usize; MAX_VALUES] {
        [0; MAX_VALUES]
    }
}

impl<A: Number> Numbers for A {
    const COUNT: usize = 1;

    #[inline(always)]
    fn from_cells(cells: &[usize; MAX_VALUES]) -> Result<Self> {
        A::from_cell(cells[0] as i32)
    }

    #[inline(always)]
    fn into_cells(self) -> [usize; MAX_VALUES] {
        (self,).into_cells()
    }
}

macro_rules! tuples {
    ($(($($type:ident $index:tt),*))*) => {$(
        impl<$($type: Number),*> Numbers for ($($type,)*) {
            const COUNT: usize = [$($index),*].len();

            #[inline(always)]
            fn from_cells(cells: &[usize; MAX_VALUES]) -> Result<Self> {
                Ok(($($type::from_cell(cells[$index] as i32)?,)*))
            }

            #[inline(always)]
            fn into_cells(self) -> [usize; MAX_VALUES] {
                let mut cells = [0; MAX_VALUES];
                $(cells[$index] = self.$index.into_cell() as u32 as usize;)*
                cells
            }
        }
    )*};
}

tuples! {
    (A 0)
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7)
}
